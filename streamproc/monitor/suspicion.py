"""What the counts of later records say about a suspicion."""

import math

from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.looks import LOOKS
from streamproc.detection.rates import quality_score, resized, shift_scores
from streamproc.state.monitor import Suspicion
from streamproc.support.compiled import Ints

# Standard deviations at which a move is worth naming: the customary two, which chance passes about once in twenty.
CLEAR_SCORE = 2.0
# The log-likelihood ratio, about 20 to 1, by which fresh records favour the old rate when the wait is given up.
_FUTILE = 3.0


def shift_score(suspicion: Suspicion, fresh: Ints) -> float:
    """How far the rate that fired has gone the way it fired, or how much worse a release is in all."""
    shift = float(shift_scores(suspicion.counts_before[suspicion.rate], fresh[suspicion.rate]))
    score = (shift if suspicion.rising else -shift) / math.sqrt(suspicion.inflation)
    return max(score, -quality_change(suspicion, fresh)) if suspicion.is_release else score


def quality_change(suspicion: Suspicion, fresh: Ints) -> float:
    return quality_score(resized(suspicion.counts_before, len(fresh) // 2), fresh) / math.sqrt(suspicion.inflation)


def is_confirmed(suspicion: Suspicion, fresh: Ints) -> bool:
    # A release that trades one rate for another is its owner's choice. Only a worse one is reported.
    return shift_score(suspicion, fresh) >= LOOKS[0].score and (
        not suspicion.is_release or quality_change(suspicion, fresh) < -CLEAR_SCORE
    )


def is_refuted(suspicion: Suspicion, fresh: Ints) -> bool:
    if shift_score(suspicion, fresh) >= CLEAR_SCORE:
        return False
    old, new = smoothed(suspicion.counts_before[suspicion.rate]), suspicion.smallest_rate_of_interest
    hits, trials = fresh[suspicion.rate]
    ratio = hits * math.log(old / new) + (trials - hits) * math.log((1 - old) / (1 - new))
    return bool(ratio >= _FUTILE * suspicion.inflation)


def smoothed(count: Ints) -> float:
    return float((count[HITS] + 0.5) / (count[TRIALS] + 1))
