"""What the counts of later records say about a suspicion."""

import math
from typing import NamedTuple

from streamproc.detection.cells import count_cells, fall_of
from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.looks import LOOKS
from streamproc.detection.rates import count_rates, quality_score, resized, shift_scores
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import Suspicion
from streamproc.support.compiled import Ints

# Standard deviations at which a move is worth naming: the customary two, which chance passes about once in twenty.
CLEAR_SCORE = 2.0
# The log-likelihood ratio, about 20 to 1, by which fresh records favour the old rate when the wait is given up.
_FUTILE = 3.0
# The cells may show a fall this many times as clearly as plain accuracy. Scores that only grew bolder are no fall.
_MOST_GAIN = 2.5


class Tally(NamedTuple):
    """Hits and trials of some records, by rate and by cell."""

    rates: Ints
    cells: Ints


def tally_of(records: NumberedRecords, classes: int) -> Tally:
    labels, predictions = records.labels, records.predictions
    return Tally(count_rates(labels, predictions, classes), count_cells(labels, predictions, records.bands))


def shift_score(suspicion: Suspicion, fresh: Tally) -> float:
    """How far the rate that fired has gone the way it fired, or how far the cells fell, or a release in all."""
    shift = float(shift_scores(suspicion.counts_before[suspicion.rate], fresh.rates[suspicion.rate]))
    score = (shift if suspicion.rising else -shift) / math.sqrt(suspicion.inflation)
    if suspicion.cells_before is not None:
        score = max(score, _cell_score(suspicion.cells_before, fresh.cells) / math.sqrt(suspicion.inflation))
    return max(score, -quality_change(suspicion, fresh)) if suspicion.is_release else score


def quality_change(suspicion: Suspicion, fresh: Tally) -> float:
    return quality_score(resized(suspicion.counts_before, len(fresh.rates) // 2), fresh.rates) / math.sqrt(
        suspicion.inflation
    )


def is_confirmed(suspicion: Suspicion, fresh: Tally) -> bool:
    # A release that trades one rate for another is its owner's choice. Only a worse one is reported.
    return shift_score(suspicion, fresh) >= LOOKS[0].score and (
        not suspicion.is_release or quality_change(suspicion, fresh) < -CLEAR_SCORE
    )


def is_refuted(suspicion: Suspicion, fresh: Tally) -> bool:
    if shift_score(suspicion, fresh) >= CLEAR_SCORE:
        return False
    old, new = smoothed(suspicion.counts_before[suspicion.rate]), suspicion.smallest_rate_of_interest
    hits, trials = fresh.rates[suspicion.rate]
    ratio = hits * math.log(old / new) + (trials - hits) * math.log((1 - old) / (1 - new))
    return bool(ratio >= _FUTILE * suspicion.inflation)


def _cell_score(before: Ints, after: Ints) -> float:
    if (score := fall_of(before, after)[0]) < CLEAR_SCORE:
        return score
    return min(score, _MOST_GAIN * fall_of(before.sum(axis=0, keepdims=True), after.sum(axis=0, keepdims=True))[0])


def smoothed(count: Ints) -> float:
    return float((count[HITS] + 0.5) / (count[TRIALS] + 1))
