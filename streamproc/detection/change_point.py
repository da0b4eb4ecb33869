"""Where a change began, and whether it is a step or a slope."""

from typing import NamedTuple

import numpy as np

from streamproc.detection.four_rates import TRIALS
from streamproc.detection.rates import shift_scores, split_gain, trials_of
from streamproc.support.compiled import Ints, Mask

# A dozen time constants of the slowest default decay. An older change would have fired by now.
_SEARCHED_TRIALS = 4000
PLAUSIBLE = 2.5  # Places within this log-likelihood of the best one cannot be ruled out.
# Enough to tell a step from a slope. The work grows with its square.
_BINS = 64


class ChangePoint(NamedTuple):
    likeliest: int
    earliest: int
    """The first plausible place. What comes before it can be taken for the old concept."""
    score: float
    """The shift of the rate that fired, at the likeliest place, in standard deviations."""


def locate_change(labels: Ints, predictions: Ints, totals: Ints, rate: int, rising: bool) -> ChangePoint:
    """The maximum-likelihood split of the latest records, the last of which fired `rate`.

    `totals` are the counts of the whole baseline, which ends with these records and may begin before them.
    """
    hits = labels == predictions
    places = np.flatnonzero(trials_of(rate, labels, predictions))[-_SEARCHED_TRIALS:]
    first = places[0]

    def counts_from_each_place(trials: Mask) -> Ints:
        both = np.stack([hits[first:] & trials[first:], trials[first:]], axis=1)
        return np.asarray(np.cumsum(both[::-1], axis=0)[::-1][places - first])

    after = counts_from_each_place(trials_of(rate, labels, predictions))
    scores = shift_scores(totals[rate] - after, after) * (1 if rising else -1)

    # Records that do not bear on the rate that fired are separate evidence for the same moment.
    others = counts_from_each_place(~trials_of(rate, labels, predictions))
    other_totals = totals[rate % 2 :: 2].sum(axis=0) - totals[rate]
    gains = np.where(scores > 0, scores**2 / 2 + split_gain(other_totals - others, others), 0)
    gains[after[:, TRIALS] == totals[rate, TRIALS]] = 0

    best = int(np.argmax(gains))
    earliest = int(np.argmax(gains >= gains[best] - PLAUSIBLE))
    return ChangePoint(int(places[best]), int(places[earliest]), float(scores[best]))


def step_advantage(labels: Ints, predictions: Ints, rate: int) -> float:
    """The log-likelihood ratio of one step against a slope that is under way at the start and may level off.

    The records that bear on `rate`, and the others, each have their own size of change but share its shape.
    """
    bins, trials = np.arange(len(labels)) * _BINS // max(len(labels), 1), trials_of(rate, labels, predictions)
    place, knee = np.arange(_BINS), np.arange(1, _BINS)[:, None]
    gains = np.zeros((2, len(knee)))
    for group in (trials, ~trials):
        if not group.any():
            continue
        sizes = np.bincount(bins[group], minlength=_BINS)
        hits = np.bincount(bins[group & (labels == predictions)], minlength=_BINS)
        # The arcsine gives every bin the variance 1 / n, whatever its rate.
        values = 2 * np.arcsin(np.sqrt((hits + 0.375) / (sizes + 0.75)))
        shapes = np.stack([place >= knee, np.minimum(place, knee)])
        centred = shapes - np.average(shapes, axis=2, weights=sizes)[:, :, None]
        gains += (centred @ (sizes * values)) ** 2 / np.maximum(centred**2 @ sizes, 1e-9) / 2
    return float(gains[0].max() - gains[1].max())
