"""The difference in loss between two groups of records, among like records, with an interval that allows any stop.

Within each stratum the groups' means are compared, and strata are weighed as by Mantel and Haenszel (1959). The
interval is Robbins's normal mixture (1970) on the estimated variance: an asymptotic confidence sequence
(Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas 2024). It holds at all looks at once.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc.support.compiled import Floats, Ints, Mask

LEVEL = 0.02
"""The chance that the interval ever misses. Equal versions must stay undecided in well over 19 runs of 20."""
_TUNING = 100  # The interval is narrowest, in standard errors, at about ten times as many records.


class Sums(NamedTuple):
    """Those of separate strata add up."""

    information: float
    excess: float
    variance: float
    effective_records: float


def sums_of(is_first: Mask, losses: Floats, weights: Floats, strata: Ints) -> Sums:
    """
    >>> is_first, losses, strata = np.array([[1, 0, 0, 1, 0], [1, 0, 1, 3, 3], [0, 0, 0, 1, 2]])
    >>> found = sums_of(is_first > 0, losses, np.ones(5), strata)
    >>> round(found.excess / found.information, 3)
    0.5
    """
    _, strata, sizes = np.unique(strata, return_inverse=True, return_counts=True)
    totals = np.bincount(strata, weights).clip(1e-300)
    leverage = weights * (is_first - (np.bincount(strata, weights * is_first) / totals)[strata])
    deviations = losses - (np.bincount(strata, weights * losses) / totals)[strata]
    squares = deviations**2 * (sizes / (sizes - 1).clip(1))[strata]
    if not (spread := float(leverage @ leverage)):
        return Sums(0, 0, 0, 0)
    # Halfway between the pooled variance and the groups' own, which is close to the likelihood ratio for rare errors.
    variance = (spread * float(squares[leverage != 0].mean()) + float(leverage**2 @ squares)) / 2
    information = float(leverage @ is_first)
    return Sums(information, float(leverage @ deviations), variance, information**2 / spread)


def interval_of(sums: Sums) -> tuple[float, float, float]:
    """The first group's loss less the other's, and the two ends.

    >>> [round(each, 3) for each in interval_of(Sums(500, 50, 80, 500))]
    [0.1, 0.039, 0.161]
    """
    records, difference = sums.effective_records, sums.excess / sums.information
    deviations = math.sqrt((1 + _TUNING / records) * math.log((1 + records / _TUNING) / LEVEL**2))
    margin = deviations * math.sqrt(sums.variance) / sums.information
    return difference, difference - margin, difference + margin
