"""All that the monitor stores about one stream."""

from dataclasses import dataclass, field

from streamproc.monitor.history import History
from streamproc.monitor.suspicion import Suspicion
from streamproc.monitor.versions import Versions
from streamproc.records import Label

KEPT_BREAKS = 64


@dataclass
class Change:
    """The latest change that fresh records confirmed."""

    first: Suspicion
    latest_detected: int
    """Later than the first's when the change is gradual, and Layer I has fired on it again."""
    next_refinement: int | None


@dataclass
class StreamState:
    decays: tuple[float, ...]
    next_offset: int = 0
    classes: list[Label] = field(default_factory=list)
    classes_seen: int = 0
    """Up to the current record. `classes` may already hold those of later records in the batch."""
    primed: int = 0
    """Records at the start of the history that Layer I did not watch."""
    history: History = field(default_factory=History)
    versions: Versions = field(default_factory=Versions)
    open: list[Suspicion] = field(default_factory=list)
    detected_times: dict[int, str | None] = field(default_factory=dict)
    """Of the open suspicions, by their `detected_offset`."""
    change: Change | None = None
    breaks: list[int] = field(default_factory=list)
    """Positions at which the rates are known to have changed."""

    def note_break(self, position: int) -> None:
        self.breaks = sorted({*self.breaks, position})[-KEPT_BREAKS:]
