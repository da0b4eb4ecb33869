"""The bounds that the charts draw: where a bucket's rate lies if nothing has changed.

Layer I bounds decayed averages at every record, which a few hundred points cannot show. A band asks Layer I's question
of a whole bucket: do its hits fit those since the last restart? It is for the eye, and raises no alarm.
"""

from statistics import NormalDist

import numpy as np

from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.rates import shift_scores
from streamproc.support.compiled import Floats, Ints, Mask

OUTSIDE_ONE_IN = 1000
_SCORE = -NormalDist().inv_cdf(0.5 / OUTSIDE_ONE_IN)
_HALVINGS = 13


def rates_with_bands(counts: Ints, restarts: Mask) -> Floats:
    """The rate, its lower bound and its upper bound, along a new first axis. NaN where no record bears on one.

    `counts` has buckets on its first axis, and hits and trials on its last. A bucket in `restarts` is still judged by
    the old baseline, and a new one begins after it.
    """
    before = np.zeros_like(counts)
    for bucket in np.flatnonzero(~restarts[:-1]):
        before[bucket + 1] = before[bucket] + counts[bucket]
    trials = counts[..., TRIALS]
    is_known = (trials > 0) & (before[..., TRIALS] > 0)
    bounds = [np.where(is_known, _bound(before, trials, edge), np.nan) for edge in (0.0, 1.0)]
    return np.stack([np.where(trials > 0, counts[..., HITS] / np.maximum(trials, 1), np.nan), *bounds])


def _bound(before: Ints, trials: Ints, edge: float) -> Floats:
    """By bisection between the baseline and `edge`, the rate at which the likelihood ratio becomes too large."""
    inside = before[..., HITS] / np.maximum(before[..., TRIALS], 1)
    outside = np.full_like(inside, edge)
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        fits = np.abs(shift_scores(before, np.stack([middle * trials, trials], axis=-1))) < _SCORE
        inside, outside = np.where(fits, middle, inside), np.where(fits, outside, middle)
    return outside
