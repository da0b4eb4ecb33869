"""Which features account for a change."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamproc.detection.ranks import doubled_ranks
from streamproc.support.compiled import Floats, Ints, Mask

# The chance that a change is laid on any feature that has no part in it.
_FALSE_NAMING = 0.01
_KINDS = 4  # Of contrast in a class: the level and the spread, each by itself and with the errors.


class Contrast(NamedTuple):
    """For each column, a sum over the rows that is near 0 while the two windows are alike."""

    total: Floats
    variance: Floats
    jump: Floats
    """The step of a Poisson count whose tails are as heavy. 0 where they are no heavier than normal."""

    @property
    def chi_square(self) -> Floats:
        return np.asarray(self.total**2 / np.maximum(self.variance, 1e-12))

    @property
    def careful_chi_square(self) -> Floats:
        """That count's deviance. Where a few rows make the sum, as with a rare value, it is far from normal."""
        excess = np.maximum(np.abs(self.total) * self.jump / np.maximum(self.variance, 1e-12), 1e-4)
        return np.asarray(self.chi_square * 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2)


def feature_evidence(scaled: Floats, labels: Ints, errors: Mask, is_after: Mask) -> Floats:
    """For each column, a chi-square score of how differently it behaves in the two windows.

    Within each class, a feature with no part in the change keeps its level and its spread, and the deployed model's
    errors go with it as they did before. Ranks keep outliers from counting.
    """
    level = _levels(scaled)
    evidence = np.zeros(scaled.shape[1])
    for label in np.unique(labels):
        own = labels == label
        for values in (level[own], level[own] ** 2):
            evidence += sum(each.chi_square for each in _contrasts(values, errors[own], is_after[own]))
    return evidence


def beyond_chance(scaled: Floats, names: Sequence[str], labels: Ints, errors: Mask, is_after: Mask) -> Mask:
    """For each column, whether it has more of that evidence than luck gives to the best of so many."""
    level = _levels(scaled)
    terms = []
    for label in np.unique(labels):
        own = labels == label
        for values in _level_and_spread(level[own]):
            terms += [each.careful_chi_square for each in _contrasts(values, errors[own], is_after[own])]
    by_class = np.array(terms).reshape(len(terms) // _KINDS, _KINDS, len(names))
    singles = by_class.reshape(1, len(terms), len(names))
    # Idle terms drown a change in a sum. So it may show in all, in one kind over the classes, or in a single term.
    groupings = singles.swapaxes(0, 1), by_class, singles
    p_values = len(groupings) * np.min([_least_p_value(each) for each in groupings], axis=0)
    # Each feature has an equal part of the level, so one with many values costs the others nothing.
    widths = Counter(names)
    return np.asarray(p_values * [len(widths) * widths[name] for name in names] <= _FALSE_NAMING)


def _level_and_spread(level: Floats) -> tuple[Floats, Floats]:
    """Both centred. The spread is what the level leaves of its square, so a column of two values has none."""
    level = level - level.mean(axis=0)
    squares = level**2 - (level**2).mean(axis=0)
    spread = squares - level * (squares * level).sum(axis=0) / np.maximum((level**2).sum(axis=0), 1e-12)
    return level, spread


def contrast(weights: Floats, values: Floats, variance: float | None = None) -> Contrast:
    """Of each column's sum under `weights`, which add up to 0. `variance` replaces the sum of their squares."""
    centred = values - values.mean(axis=0)
    squares, size = centred**2, float(weights @ weights)
    second = squares.mean(axis=0)
    fourth_cumulant = (weights**4).sum() * np.maximum((squares**2).mean(axis=0) - 3 * second**2, 0)
    jump = np.sqrt(fourth_cumulant / np.maximum(size * second, 1e-12))
    return Contrast(weights @ centred, second * (size if variance is None else variance), jump)


def _least_p_value(scores: Floats) -> Floats:
    """From chi-squares by term, group and column: that of each column's best group, allowing for their number."""
    from scipy.special import chdtrc  # Late, since a stable stream never needs it.

    counts = np.count_nonzero(scores > 1e-12, axis=0)
    least = chdtrc(np.maximum(counts, 1), scores.sum(axis=0)).min(axis=0, initial=1)
    return np.asarray(least * np.maximum(np.count_nonzero(counts, axis=0), 1))


def _levels(scaled: Floats) -> Floats:
    return np.asarray(np.ascontiguousarray(doubled_ranks(scaled)) / len(scaled) - 1)


def _contrasts(values: Floats, errors: Mask, is_after: Mask) -> Iterator[Contrast]:
    """How each column's mean differs in the second window, and how much more the errors go with it there."""
    if is_after.all() or not is_after.any():
        return
    yield contrast(is_after - is_after.mean(), values)
    weights, variance = np.zeros(len(values)), 0.0
    for side, sign in ((is_after, 1), (~is_after, -1)):
        surprise = errors[side] - errors[side].mean()
        weights[side] = sign * surprise / side.sum()
        variance += (surprise @ surprise + 1) / side.sum() ** 2
    yield contrast(weights, values, variance)
