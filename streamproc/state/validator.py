"""What the validator stores: one entry for each stream, and one with its position in the candidates."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

from pydantic import Strict

from streamproc.events import Offset
from streamproc.state.envelope import Migrations

POSITION_KEY, STREAM_PREFIX = "@position", "stream/"
_STAMP = re.compile(rb"([0-9]{1,19}) ")


@dataclass(frozen=True)
class Remembered:
    event_id: str | None
    document: dict[str, Any]
    """In the model format, which has a version of its own."""
    quality: float
    """On held-out records of its own concept."""


@dataclass
class Lineage:
    drift_id: str | None = None
    detected_offset: int | None = None
    published: int = 0
    """Models since that drift."""
    trained_to_offset: int = -1
    models: list[Remembered] = field(default_factory=list)
    """The latest model of each concept, the newest first."""


@dataclass
class ValidatorState:
    MIGRATIONS: ClassVar[Migrations] = ()

    latest_issued_offset: int = -1
    latest_ids: list[str] = field(default_factory=list)
    """The candidates issued at that offset. These and all earlier ones have been handled."""
    outcomes: dict[int, str] = field(default_factory=dict)
    """The type of each recent outcome, by its `detected_offset`."""
    latest_change_offset: int | None = None
    lineage: Lineage = field(default_factory=Lineage)


@dataclass
class Position:
    MIGRATIONS: ClassVar[Migrations] = ()

    next_offset: Annotated[Offset, Strict()]
    written_at: dict[str, Annotated[Offset, Strict()]] = field(default_factory=dict)
    """The stamp that each stream's entry should have."""


def stamped(position: int, entry: bytes) -> bytes:
    """In the changelog, a stream's entry begins with the position at which it was written."""
    return b"%d %s" % (position, entry)


def split_stamp(stored: bytes) -> tuple[int, bytes]:
    match = _STAMP.match(stored)
    return (int(match[1]), stored[match.end() :]) if match else (0, stored)
