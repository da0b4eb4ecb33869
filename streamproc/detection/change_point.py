"""Where a change began, and whether it is a step or a slope."""

from typing import NamedTuple

import numpy as np

from streamproc.compiled import Ints, Mask
from streamproc.detection.four_rates import TRIALS
from streamproc.detection.rates import shift_scores, split_gain, trials_of

_SEARCHED_TRIALS = 4000
_PLAUSIBLE = 2.5  # Places within this log-likelihood of the best one cannot be ruled out.
_BINS = 48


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
    earliest = int(np.argmax(gains >= gains[best] - _PLAUSIBLE))
    return ChangePoint(int(places[best]), int(places[earliest]), float(scores[best]))


def step_advantage(hits: Mask) -> float:
    """The log-likelihood ratio of one step against a slope that is under way at the start and may level off."""
    bins = np.array_split(hits, min(_BINS, len(hits)))
    sizes, means = np.array([len(part) for part in bins]), np.array([part.mean() for part in bins])
    # The arcsine gives every bin the variance 1 / (4 n), whatever its rate.
    values = 2 * np.arcsin(np.sqrt((means * sizes + 0.375) / (sizes + 0.75)))
    values -= np.average(values, weights=sizes)
    place, knee = np.arange(len(bins)), np.arange(1, len(bins))[:, None]

    def best_gain(shapes: Ints | Mask) -> float:
        centred = shapes - np.average(shapes, axis=1, weights=sizes)[:, None]
        return float(np.max((centred @ (sizes * values)) ** 2 / (centred**2 @ sizes), initial=0)) / 2

    return best_gain(place >= knee) - best_gain(np.minimum(place, knee))
