"""Has one model beaten another on the same records? A test that may be asked again after every record.

With S the sum of the first model's gains and V their variance, the evidence is the normal mixture of Robbins (1970),

    E = 2 sqrt(r / (V + r)) exp(S^2 / (2 (V + r))),   for S > 0.

If the first model is no better, E ever reaches 1 / a with a chance of about a at most (de la Pena, Klass and Lai 2004).

>>> import numpy as np
>>> labels = np.tile([0, 1], 6)
>>> lead_of(labels, np.ones(12, bool), np.arange(12) < 3).is_earned
True
>>> lead_of(labels, np.ones(12, bool), np.arange(12) < 8).is_earned
False
"""

import math
from typing import NamedTuple

from streamproc.learning.training import quality_weights
from streamproc.support.compiled import Floats, Ints, Mask

# log E. One in ten is a bound that few tests come near, and a challenger is chosen for being likely to win.
EARNED = math.log(10)
# r, in records on which the models differ. The test is keenest at some ten times that, where a flip is settled.
_PRIOR_VARIANCE = 4.0
# Standard errors by which the gains must show runs: where the stream has shown none, and where it has.
_DOUBTS = (3.0, 0.5)
_BLOCKS, _FEWEST_BLOCKS = (4, 16, 64, 256), 6


class Lead(NamedTuple):
    quality: float
    """In the mean of accuracy and balanced accuracy."""
    accuracy: float
    evidence: float
    """log E, or 0 where there is no lead."""

    @property
    def is_earned(self) -> bool:
        """To buy one of accuracy and balanced accuracy with the other is to move the threshold, which is the team's."""
        balanced_accuracy = 2 * self.quality - self.accuracy
        return self.evidence >= EARNED and min(self.accuracy, balanced_accuracy) > -self.quality / 10


def lead_of(labels: Ints, hits: Mask, other_hits: Mask, is_dependent: bool = False) -> Lead:
    """`is_dependent` says that the stream's errors are known to come in runs."""
    if not len(labels):
        return Lead(0.0, 0.0, 0.0)
    wins = hits.astype(float) - other_hits
    gains = wins * quality_weights(labels) * len(labels)
    inflation = _inflation(gains, _DOUBTS[is_dependent])
    total, variance = gains.sum() / inflation, gains @ gains / inflation + _PRIOR_VARIANCE
    evidence = total**2 / (2 * variance) + math.log(4 * _PRIOR_VARIANCE / variance) / 2
    return Lead(float(gains.mean()), float(wins.mean()), float(evidence) if total > 0 else 0.0)


def _inflation(gains: Floats, doubt: float) -> float:
    """How many records are worth one, where gains come in runs. From blocks, less `doubt` standard errors."""
    ratios = [1.0]
    for length in _BLOCKS:
        if (count := len(gains) // length) >= _FEWEST_BLOCKS and gains.var():
            sums = gains[: count * length].reshape(count, length).sum(axis=1)
            ratios.append(float(sums.var(ddof=1) / (length * gains.var())) / (1 + doubt * math.sqrt(2 / (count - 1))))
    return max(ratios)
