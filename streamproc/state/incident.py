"""What the validator stores about the incident of one stream."""

from dataclasses import dataclass

from streamproc.events import Cause, Level


@dataclass(frozen=True)
class Finding:
    """What the latest confirmed change for the worse was put down to."""

    offset: int
    cause: Cause
    evidence: str
    features: tuple[str, ...]


@dataclass(frozen=True)
class OpenIncident:
    incident_id: str
    level: Level
    partitions: tuple[int, ...]
    causes: tuple[Cause, ...]
    """Those that it has had, the present one last."""
    events: int = 0


@dataclass(frozen=True)
class IncidentState:
    finding: Finding | None = None
    remedy: str | None = None
    undecided_at: int | None = None
    """The offset of the latest look, while it has no outcome."""
    open: OpenIncident | None = None
