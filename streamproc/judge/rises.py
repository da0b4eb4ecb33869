"""Which signals are beyond their past, by how much, and since when."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.judge import rule
from streamproc.judge.past import Past, widened
from streamproc.judge.stakes import Stakes
from streamproc.signals.table import COUNT, OF_RESIDUALS, SQUARES, SUM
from streamproc.state.judge import LEVEL, RECORDS, SPREADS, VARIANCE, WINDOWS, OpenIncident
from streamproc.support.compiled import Floats, Ints, compiled

_BOUNDS_SLACK = 20  # The bound overstates a chance tenfold at these levels, and overlapping windows count once.
_ALL_THE_WAY = (1e-4, 0.98, -0.98)  # Of the rise that would leave every record alike.
_LEAST_RISES: dict[str, tuple[float, ...]] = {
    # One of five producers, less what sampling may take off.
    **dict.fromkeys(("missing", "out_of_range", "unseen", "piled_up"), (0.15, 0, 0)),
    "stuck": (0.15, *_ALL_THE_WAY[1:]),
    "labels_alike": _ALL_THE_WAY,
    "predictions_alike": _ALL_THE_WAY,
    # From the drills: traffic alone seldom moves these so far.
    "mimic_error": (0.025, 0, 0.3),
    "mimic_bias": (0.05, 0, 0),
    "decision_rule": (0.01, 0, 0),
    "unanswered": (0.05, 0, 0),
    "out_of_step": (0.1, 0, -0.6),
}
"""As `rule.least_rise` takes them. A signal that is not here, and is no loss, only describes."""


PARTS_OF_THE_LOSS = ("expected_loss", *OF_RESIDUALS)


class Rise(NamedTuple):
    column: int
    blocks: int
    level: float


class Sizes:
    """For each column: the least rise that matters, and its part of the budget."""

    def __init__(self, past: Past, stakes: Stakes) -> None:
        self.width, self.whole, self.stakes = past.width, next(iter(past.columns("excess_loss")), 0), stakes
        losses: dict[str, tuple[float, ...]] = dict.fromkeys(
            ("loss", "excess_loss", *PARTS_OF_THE_LOSS), (stakes.loss,)
        )
        losses |= {"rare_loss": (stakes.recall,), "segment_loss": (stakes.part, 0, 0, stakes.loss)}
        losses |= {"log_loss": (0, 0, stakes.log_loss), "ranking": (stakes.auc,), "calibration": (stakes.calibration,)}
        self.table, self.tries = np.zeros((4, past.width)), np.zeros(past.width)
        self.table[rule.FIXED] = np.inf
        for signal, size in (judged := _LEAST_RISES | losses).items():
            columns = past.columns(signal)
            self.table[: len(size), columns] = np.array(size)[:, None]
            self.tries[columns] = math.log(max(len(columns), 1) * len(judged) * len(WINDOWS) / _BOUNDS_SLACK)

    def least(self, counts: Floats, levels: Floats) -> Floats:
        return _least_rises(self.table, levels, counts / max(counts[self.whole], 1))


@compiled
def _least_rises(sizes: Floats, levels: Floats, shares: Floats) -> Floats:
    return np.array([rule.least_rise(sizes, column, levels[column], shares[column]) for column in range(len(levels))])


def rises_of(past: Past, sizes: Sizes, claims: Ints, budget: float) -> list[Rise]:
    """The most surprising first. `budget` is in blocks for each false one, and the signals share it equally."""
    needed = (sizes.tries + math.log(budget)) * past.copies
    surprises, windows, levels = rule.beyond(past.for_the_rule(claims), sizes.table, sizes.whole, needed)
    columns = sorted(np.flatnonzero(surprises > 1).tolist(), key=lambda column: -surprises[column])
    return [Rise(n, WINDOWS[int(windows[n])], levels[n]) for n in columns]


class Shift:
    """How some blocks differ from what was usual before them, in every column."""

    def __init__(self, past: Past, sizes: Sizes, incident: OpenIncident) -> None:
        tally, usual, seasonal = (
            widened(each, past.width) for each in (incident.tally, incident.usual, incident.seasonal)
        )
        blocks = incident.blocks
        self._past, self.counts, self.usual, self.blocks = past, tally[COUNT], usual, blocks
        self.levels, self.means = usual[LEVEL], tally[SUM] / np.maximum(self.counts, 1e-9)
        self.is_known = (self.counts > 0) & (usual[RECORDS] > 0)
        self.sizes = (self.means - self.levels) * self.is_known
        # Where all records have got worse, a segment strays more by chance too.
        variances, usual = tally[SQUARES] / np.maximum(self.counts, 1e-9) - self.means**2, usual.copy()
        usual[VARIANCE] = np.maximum(usual[VARIANCE], (usual[VARIANCE] + variances) / 2)
        for column in past.columns("excess_loss"):
            segments = past.columns("segment_loss")
            usual[VARIANCE, segments] = np.maximum(usual[VARIANCE, segments], 0.7 * variances[column])
        chance = past.copies * usual[VARIANCE] * (1 / self.counts.clip(1e-9) + 1 / usual[RECORDS].clip(1e-9)) + 1e-12
        window = min(max(blocks, 1).bit_length(), len(WINDOWS)) - 1
        self.errors = np.sqrt(chance + usual[SPREADS + window] ** 2)
        self.scores, self.least = self.sizes / self.errors, sizes.least(self.counts, self.levels)
        seasonal = seasonal / self.counts.clip(1e-9)
        self.levels, self.means = self.levels + seasonal, self.means + seasonal
        """As they are at these hours."""
        self.usual_counts = usual[RECORDS]
        self.chance_errors = np.sqrt(chance)
        self.chance_scores = self.sizes / self.chance_errors
        """Without the past's spells: whether it has moved at all, unusually or not."""

    @property
    def versions(self) -> Sequence[int]:
        return self._past.versions

    def columns_of(self, signal: str) -> list[int]:
        return self._past.columns(signal)

    def column(self, signal: str, subject: int = 0) -> int | None:
        """None where nothing is known of it."""
        columns = self._past.columns(signal)
        return columns[subject] if subject < len(columns) and self.is_known[columns[subject]] else None

    def size(self, signal: str) -> float:
        return 0.0 if (column := self.column(signal)) is None else float(self.sizes[column])

    def level(self, signal: str) -> float:
        return float(self.levels[self._past.columns(signal)[0]])

    def size_in(self, segments: list[int]) -> float:
        """The rise of the loss in those columns' records."""
        counts = self.counts[segments]
        return float(counts @ self.sizes[segments] / max(counts.sum(), 1)) + self.size("excess_loss")

    def share_of(self, segments: list[int]) -> float:
        return float(self.counts[segments].sum() / max(self.counts[self._past.columns("excess_loss")[0]], 1))

    def score(self, signal: str) -> float:
        return 0.0 if (column := self.column(signal)) is None else float(self.scores[column])

    def times_least(self, signal: str, subject: int) -> float:
        column = self._past.columns(signal)[subject]
        return float(self.sizes[column] / self.least[column])

    def chance_score(self, signal: str) -> float:
        return 0.0 if (column := self.column(signal)) is None else float(self.chance_scores[column])

    def lead_in(self, column: int) -> float:
        """How far it lay from its usual level just before these blocks."""
        count, total, _ = self._past.state.moments[-self.blocks - 3 : -self.blocks - 1, :, column].sum(axis=0).tolist()
        return float(total / count - self.levels[column]) if count else 0.0

    def has_lasted(self, column: int) -> bool:
        """Whether the later half of these blocks has the rise too, and the past is at least as long as they are."""
        count, total, _ = self._past.latest(max(self.blocks // 2, 1), [column]).sum(axis=0)[:, 0].tolist()
        is_known = self.usual_counts[column] >= self.counts[column]
        return bool(is_known and total >= count * (self.usual[LEVEL, column] + self.least[column]) and count)

    def lost_recall(self, score: float) -> float:
        """The most that any class has lost by so many standard errors."""
        recalls = self._past.columns("misses")[0::2]
        return float((self.sizes[recalls] * (self.scores[recalls] >= score)).max(initial=0))

    def surprise_of_run(self, signal: str, subject: int = 0) -> float:
        """Minus the logarithm of the chance that every record of the latest blocks has it, as far as they all do."""
        if (column := self.column(signal, subject)) is None:
            return 0.0
        counts, sums, _ = self._past.state.moments[: -self.blocks - 1 : -1, :, column].T
        return -float(counts[np.cumsum(sums < counts) == 0].sum()) * math.log(max(self.levels[column], 1e-9))

    def risen(self, signal: str, score: float) -> list[int]:
        """The subjects whose rise matters and has that many standard errors, the clearest first."""
        columns = self._past.columns(signal)
        subjects = np.flatnonzero((self.sizes[columns] >= self.least[columns]) & (self.scores[columns] >= score))
        return sorted(subjects.tolist(), key=lambda subject: -self.scores[columns[subject]])


def onset_of(past: Past, rise: Rise) -> int:
    """The number of latest blocks over which the rise is clearest."""
    moments = past.latest(min(2 * rise.blocks, WINDOWS[-1], len(past.state.moments) - 1), [rise.column])[::-1, :, 0]
    counts, sums = np.cumsum(moments[:, COUNT]), np.cumsum(moments[:, SUM])
    return 1 + int(np.argmax((sums - rise.level * counts) / np.sqrt(counts + 1)))
