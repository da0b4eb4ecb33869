"""What the pool stores for the checks of one model."""

from dataclasses import dataclass, field

from streamproc.state.estimate import EstimateState
from streamproc.state.health import HealthState
from streamproc.state.segments import SegmentsState


@dataclass
class ChecksState:
    features: list[str] = field(default_factory=list)
    segment_by: list[str] = field(default_factory=list)
    """The names that are watched, in the order in which they came."""
    awaited: int = 0
    """Records that came without a label, less the labelled ones that were taken for them."""
    concerns: int = 0
    """Those sent so far."""
    estimate: EstimateState = field(default_factory=EstimateState)
    segments: SegmentsState = field(default_factory=SegmentsState)
    health: HealthState = field(default_factory=HealthState)
