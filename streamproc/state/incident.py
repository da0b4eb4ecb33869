"""What the validator stores about the incident of one stream."""

from dataclasses import dataclass

from streamproc.events import Cause, Concern, Level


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
    level: Level | None
    """None unless the labels show the whole stream outside its usual range."""
    partitions: tuple[int, ...]
    causes: tuple[Cause, ...]
    """Those that it has had, the present one last."""
    events: int = 0
    concerns: tuple[Concern, ...] = ()
    """It lasts as long as one of these, or its level."""
    has_paged: bool = False
    is_measured: bool = False
    """Whether it has had a level."""

    @property
    def pages(self) -> bool:
        is_harmful = self.level is not None and self.level.harmful
        return self.has_paged or is_harmful or any(concern.pages for concern in self.concerns)


@dataclass(frozen=True)
class IncidentState:
    finding: Finding | None = None
    remedy: str | None = None
    undecided_at: int | None = None
    """The offset of the latest look, while it has no outcome."""
    open: OpenIncident | None = None
    repaired: OpenIncident | None = None
    """The latest broken feed that was resolved before the labels showed its harm."""
