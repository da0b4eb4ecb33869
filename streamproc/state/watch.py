"""What `watch` has read and reported, as one message so that the parts always agree."""

from dataclasses import dataclass, field
from typing import ClassVar

from streamproc.events import Direction, Offset
from streamproc.state.envelope import Migrations


@dataclass
class Change:
    """It happened between `began` and `confirmed`: the times, in seconds, of two records of its first outcome."""

    model: str
    direction: Direction
    began: float
    confirmed: float
    outcomes: dict[int, str]
    """The id of the event from each partition that has shown it."""


@dataclass
class Changes:
    known: list[Change] = field(default_factory=list)


@dataclass
class Floods:
    letters_by_minute: dict[int, int] = field(default_factory=dict)
    known: list[tuple[int, int]] = field(default_factory=list)
    """The first and the last minute of each flood."""


@dataclass
class WatchProgress:
    MIGRATIONS: ClassVar[Migrations] = ()

    positions: dict[str, dict[int, Offset]]
    """The next offset to read, by topic and partition."""
    changes: Changes = field(default_factory=Changes)
    floods: Floods = field(default_factory=Floods)
