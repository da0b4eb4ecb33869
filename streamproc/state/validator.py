"""What the validator stores: two entries for each stream, and one with its position in the candidates."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Strict, with_config

from streamproc.events import Offset
from streamproc.state.envelope import BINARY_AS_BASE64, Migrations, only_adds_defaults

POSITION_KEY, STREAM_PREFIX, REFERENCE_PREFIX = "@position", "stream/", "reference/"
POOLED_PREFIX = "pooled-"
_STAMP = re.compile(rb"([0-9]{1,19}) ")


@dataclass(frozen=True)
class Remembered:
    event_id: str | None
    document: dict[str, Any]
    """In the model format, which has a version of its own."""
    quality: float
    """On held-out records of its own concept."""
    records: int = 0


@dataclass(frozen=True)
class Entrant:
    """A model under test, before it is published or after."""

    document: dict[str, Any]
    method: Literal["adapted", "recalled", "fresh"]
    parent_id: str | None
    concept_returned: bool
    training_records: int
    trained_to_offset: int
    """Only later records can speak for it."""
    version: str | None = None
    drift_id: str | None = None
    """These two are set once it is published as better."""


@dataclass
class Lineage:
    drift_id: str | None = None
    detected_offset: int | None = None
    """Of the change that is being learnt. None while nothing may be."""
    published: int = 0
    """Models since that drift."""
    trained_to_offset: int = -1
    models: list[Remembered] = field(default_factory=list)
    """The latest model of each concept, the newest first."""
    trained: int = 0
    """Rounds of training since that drift, whether or not their models were published."""
    challengers: list[Entrant] = field(default_factory=list)
    standing: Entrant | None = None
    """The latest better model, unless it was withdrawn."""
    own_rule: dict[str, Any] | None = None
    """The team's own model as a rule on its score, in the model format."""
    usual_quality: float | None = None
    """Of what was served before the change."""


def _without_incidents(document: Any) -> Any:
    """Incidents have moved to the pool. An open one's remedy must not be told twice, and may yet be withdrawn."""
    document.pop("latest_concern", None)
    if (incident := document.get("incident")) and incident.get("open"):
        document |= {"remedied_incident": incident["open"]["incident_id"], "remedy": incident.get("remedy")}
    return document


@dataclass
class ValidatorState:
    MIGRATIONS: ClassVar[Migrations] = (only_adds_defaults, only_adds_defaults, _without_incidents)

    latest_issued_offset: int = -1
    latest_ids: list[str] = field(default_factory=list)
    """The candidates issued at that offset. These and all earlier ones have been handled."""
    outcomes: dict[int, str] = field(default_factory=dict)
    """The type of each recent outcome, by its `detected_offset`."""
    latest_change_offset: int | None = None
    lineage: Lineage = field(default_factory=Lineage)
    latest_cause: str | None = None
    incident: dict[str, Any] | None = None
    """As version 3 left it. Only the pool reads it, to carry an open incident over an upgrade."""
    latest_segment: int | None = None
    """The `detected_offset` of the latest segment's suspicion that has its outcome."""
    remedied_incident: str | None = None
    remedy: str | None = None
    """The id of the latest incident that was told of a better model, and the version last told."""


@with_config(BINARY_AS_BASE64)
@dataclass(frozen=True)
class Reference:
    """An entry of its own, since it is large and seldom changes."""

    MIGRATIONS: ClassVar[Migrations] = ()

    first_offset: int = 0
    last_offset: int = 0
    rows: bytes = b""
    """JSON under zlib: a list of features, label, prediction and score for each row. Empty where none is held."""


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
