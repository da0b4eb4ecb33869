"""One firing of Layer I, and the rule for when its windows are worth testing."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.rates import quality_score, resized, shift_scores
from streamproc.state.arrays import StoredInts
from streamproc.support.compiled import Ints


class Look(NamedTuple):
    """Fresh records must show the shift this clearly, in standard deviations, and be this many."""

    score: float
    records: int


# A flipped concept passes the first within a few dozen records. By the last, a drift of that size would have shown.
LOOKS = (Look(3.2, 16), Look(5.0, 40), Look(9.0, 400))
CLEAR_SCORE = 2.0
_FUTILE = 3.0  # The log-likelihood ratio by which fresh records favour the old rate when the wait is given up.
_LONGEST_WAIT, _LONGEST_RARE_WAIT, _ENOUGH_TRIALS = 8_000, 30_000, 300


@dataclass
class Baseline:
    """What a version had counted before Layer I restarted, to be put back if the alarm proves false."""

    version: int
    counts: StoredInts
    start: int
    inherited: StoredInts | None


@dataclass
class Suspicion:
    """Positions count the stream's records. Fresh records are those after the detection: nothing selected them."""

    version_name: str | None
    version: int
    rate: int
    rising: bool
    is_release: bool
    """A new version differs from the one before it, as opposed to a version from its own past."""
    detected: int
    detected_offset: int
    change: int
    change_offset: int
    before_start: int
    before_end: int
    counts_before: StoredInts
    smallest_rate_of_interest: float
    next_check: int
    inflation: float = 1.0
    reach: int = 1
    looks: int = 0
    looked_at: int = 0
    """Fresh records at the latest look."""
    baselines: list[Baseline] = field(default_factory=list)

    def score(self, fresh: Ints) -> float:
        """How far the rate that fired has gone the way it fired, or how much worse a release is in all."""
        shift = float(shift_scores(self.counts_before[self.rate], fresh[self.rate]))
        score = (shift if self.rising else -shift) / math.sqrt(self.inflation)
        return max(score, -self.quality_score(fresh)) if self.is_release else score

    def quality_score(self, fresh: Ints) -> float:
        return quality_score(resized(self.counts_before, len(fresh) // 2), fresh) / math.sqrt(self.inflation)

    def is_confirmed(self, fresh: Ints) -> bool:
        # A release that trades one rate for another is its owner's choice. Only a worse one is news.
        return self.score(fresh) >= LOOKS[0].score and (not self.is_release or self.quality_score(fresh) < -CLEAR_SCORE)

    def due(self, fresh: Ints, waited: int, version_gone: bool) -> Literal["look", "last_look"] | None:
        """`fresh` counts the version's records among the `waited` records of the stream."""
        look = LOOKS[self.looks]
        enough = waited >= max(look.records * self.inflation, 3 * self.reach)
        if waited >= (_LONGEST_WAIT if fresh[self.rate, TRIALS] >= _ENOUGH_TRIALS else _LONGEST_RARE_WAIT):
            return "last_look"
        if enough and waited >= 2 * self.looked_at and self.is_confirmed(fresh) and self.score(fresh) >= look.score:
            return "last_look" if look is LOOKS[-1] else "look"
        if version_gone and waited >= max(LOOKS[-1].records, 2 * self.looked_at):
            return "last_look"
        return "last_look" if enough and self.is_refuted(fresh) else None

    def is_refuted(self, fresh: Ints) -> bool:
        if self.score(fresh) >= CLEAR_SCORE:
            return False
        old, new = smoothed(self.counts_before[self.rate]), self.smallest_rate_of_interest
        hits, trials = fresh[self.rate]
        ratio = hits * math.log(old / new) + (trials - hits) * math.log((1 - old) / (1 - new))
        return bool(ratio >= _FUTILE * self.inflation)


def smoothed(count: Ints) -> float:
    return float((count[HITS] + 0.5) / (count[TRIALS] + 1))
