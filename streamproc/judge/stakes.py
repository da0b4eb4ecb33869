"""How large a loss must be to matter, in each measure. All follow from one number: points of accuracy."""

from typing import NamedTuple

from streamproc.judge.past import Past
from streamproc.signals.outcomes import ERROR_RATE, USUAL_LOSS
from streamproc.signals.table import COUNT, SUM
from streamproc.state.judge import JudgeState

# In times the points. A rare class or a small segment is noisy and few. The other three are judgements from the drills.
_PART, _AUC, _LOG_LOSS, _CALIBRATION = 5, 5, 15, 10
_LEAST_SCALE = 0.005  # A model that never errs would otherwise page for one error in a million.
_MANY_CLASSES = 0.4  # What stands for the rarer outcome's share there.


class Stakes(NamedTuple):
    points: float
    scale: float
    """A loss other than the share of errors matters in proportion to its usual size."""
    rarer_share: float

    @property
    def loss(self) -> float:
        return self.points * self.scale

    @property
    def recall(self) -> float:
        return min(_PART * self.points, 0.5)

    @property
    def part(self) -> float:
        return self.recall * self.scale

    @property
    def auc(self) -> float:
        return _AUC * self.points

    @property
    def log_loss(self) -> float:
        """As a share of its usual level."""
        return _LOG_LOSS * self.points

    @property
    def calibration(self) -> float:
        return _CALIBRATION * self.points * self.rarer_share


def stakes_of(points: float, state: JudgeState, past: Past) -> Stakes:
    """To two digits, so that they seldom change."""
    scale, counts = 1.0, state.label_counts
    if state.reference.measure.name != ERROR_RATE and (columns := past.columns("loss")):
        moments = past.state.baseline[:, columns[0]]
        moments = moments if moments[COUNT] else past.state.moments[:, :, columns[0]].sum(axis=0)
        scale = max(moments[SUM] / moments[COUNT] / USUAL_LOSS, _LEAST_SCALE) if moments[COUNT] else 1.0
    rarer = _MANY_CLASSES if state.classes > 2 else (sum(counts) - max(counts, default=0) + 1) / (sum(counts) + 2)
    return Stakes(points, float(f"{scale:.2g}"), float(f"{rarer:.2g}"))
