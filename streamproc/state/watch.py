"""What `watch` has read and reported, as one message so that the parts always agree."""

from dataclasses import dataclass, field
from typing import ClassVar

from streamproc.events import Direction, Offset
from streamproc.state.envelope import Migrations, only_adds_defaults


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
class Announced:
    since: float
    """When the event that made it page was published, in seconds."""
    latest: str
    """The JSON of its latest event."""


@dataclass
class Incidents:
    announced: dict[str, Announced] = field(default_factory=dict)
    """By `incident_id`, those that the receiver takes to be open."""
    resolved: list[str] = field(default_factory=list)
    """The latest to be resolved, so that a repeat of an opening cannot reopen one."""


@dataclass
class WatchProgress:
    MIGRATIONS: ClassVar[Migrations] = (only_adds_defaults, only_adds_defaults)

    positions: dict[str, dict[int, Offset]]
    """The next offset to read, by topic and partition."""
    changes: Changes = field(default_factory=Changes)
    floods: Floods = field(default_factory=Floods)
    incidents: Incidents = field(default_factory=Incidents)
    topic_ids: dict[str, str] = field(default_factory=dict)
    """Kafka's id of each topic that `positions` are in."""
