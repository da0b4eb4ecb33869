"""The conditional permutation test (after Berrett, Wang, Barber and Samworth 2020): did P(y given x) change?

Algorithm 3 shuffles whole records, and so rejects when either P(x) or P(y given x) changes. Here the rows are sorted
by their chance of being in the second window, judged from x alone, and trade places only with their neighbours in
that order. Every shuffled split then has the ordered split's inputs, and only the labels can make that one special:

    p = (1 + shuffled splits whose statistic is at least the ordered split's) / (1 + shuffled splits).

The statistic adds up, over the second window, the residuals y - P(y given x) of a model of both windows together,
times functions of x (the score vector of Zhang, Bui and Apley 2023). Each `View` is one family of such functions,
and the statistic is that of the view that stands out most. So the test holds if either the order or the model is good.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from streamproc.support.compiled import Floats, Ints, Mask

# Smaller strata match the inputs more closely, and leave fewer ways to shuffle.
STRATUM = 50
_SPLITS_AT_A_TIME = 512  # Bounds the memory.
_RIDGE = 0.02  # Of the mean variance: a direction with next to none must not be blown up.


class View(NamedTuple):
    terms: Floats
    """For each row, what it adds to each sum."""
    variances: Floats
    """Of each term, as far as the row's inputs tell it. Harder inputs then do not pass for a change."""


class Finding(NamedTuple):
    p_value: float
    strength: float
    """About -log(p) for the clearest view, carried on beyond the smallest p that the shuffles can show."""


NOTHING = Finding(1.0, 0.0)


def view_of(residuals: Floats, variances: Floats, functions: Floats) -> View:
    """Each column of residuals times each function, with the functions made uncorrelated."""
    terms, term_variances = [], []
    for residual, variance in zip(residuals.T, variances.T, strict=True):
        moments = (functions * variance[:, None]).T @ functions / len(functions)
        spreads, axes = np.linalg.eigh(moments)
        whitened = functions @ (axes / np.sqrt(np.maximum(spreads, 0) + _RIDGE * spreads.mean() + 1e-12)) @ axes.T
        terms.append(residual[:, None] * whitened)
        term_variances.append(variance[:, None] * whitened**2)
    return View(np.hstack(terms), np.hstack(term_variances))


def clearest_difference(terms: Floats, is_after: Mask, blocks: Ints) -> Finding:
    """Whether the mean of any column differs between the windows, by the normal approximation to a plain shuffle.

    The columns have mean 0, and a block's rows are neighbours.
    """
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    sums, side = np.add.reduceat(terms, starts), is_after[starts] - is_after[starts].mean()
    # By the pooled variance alone, a few rare values would seem a clear difference. So the windows' own counts too.
    pooled = side @ side * np.mean(sums**2, axis=0)
    variances = np.maximum(pooled, np.sqrt(pooled * (side**2 @ sums**2)))
    score = float(np.max(np.abs(side @ sums) / np.sqrt(variances + 1e-12)))
    strength = max(-float(log_ndtr(-score)) - math.log(2 * terms.shape[1]), 0.0)
    return Finding(math.exp(-strength), strength)


class Strata:
    """Groups of neighbours in `order`. Rows with the same number in `blocks` stay together, on one side of a split."""

    def __init__(self, is_after: Mask, blocks: Ints, order: Floats, is_used: Mask | None = None) -> None:
        rows = np.arange(len(blocks)) if is_used is None else np.flatnonzero(is_used)
        _, block_of_row, sizes = np.unique(blocks[rows], return_inverse=True, return_counts=True)
        rank = np.argsort(np.argsort(np.bincount(block_of_row, order[rows]) / sizes, kind="stable"))
        by_rank = np.argsort(rank[block_of_row], kind="stable")
        self._rows = rows[by_rank]
        self._starts = np.flatnonzero(np.diff(rank[block_of_row][by_rank], prepend=-1))
        self._is_after = is_after[self._rows[self._starts]]
        count = max(len(sizes) // STRATUM, 1)
        self._stratum = np.arange(len(sizes)) * count // max(len(sizes), 1)
        self._sizes = np.bincount(self._stratum)
        self._share_after = (np.bincount(self._stratum, self._is_after) / self._sizes)[self._stratum]

    def test(self, views: Sequence[View], permutations: int, random: np.random.Generator) -> Finding:
        # A stratum of one window alone is the same in every split.
        is_mixed = (self._share_after > 0) & (self._share_after < 1)
        if not is_mixed.any():
            return NOTHING
        terms = self._centred(np.hstack([view.terms for view in views]))[is_mixed].astype(np.float32)
        variances = self._by_block(np.hstack([view.variances for view in views])) * (1 - self._share_after)[:, None]
        variances = variances[is_mixed].astype(np.float32)
        # A sum to which a split gives almost no variance would otherwise be all noise.
        least = 0.05 * self._share_after[is_mixed] @ variances + 1e-12
        starts = np.cumsum([0, *(view.terms.shape[1] for view in views)])[:-1]

        def statistics(splits: Floats) -> Floats:
            return np.add.reduceat((splits @ terms) ** 2 / (splits @ variances + least), starts, axis=1)

        ordered, strata = self._is_after[is_mixed], self._stratum[is_mixed]
        counts = np.diff([*range(0, permutations, _SPLITS_AT_A_TIME), permutations])
        splits = (_shuffled(ordered, strata, count, random) for count in counts)
        found = np.vstack([statistics(ordered[None].astype(np.float32)), *map(statistics, splits)])
        # On one scale, set by all splits alike, which keeps the test exact.
        tenth, hundredth = np.quantile(found, [0.9, 0.99], axis=0)
        strengths = (math.log(10) * (1 + (found - tenth) / np.maximum(hundredth - tenth, 0.1 * tenth + 1e-6))).max(
            axis=1
        )
        as_strong = np.count_nonzero(strengths >= strengths[0] - 1e-4)
        return Finding(int(as_strong) / len(strengths), float(strengths[0]))

    def difference(self, values: Floats) -> tuple[Floats, Floats]:
        """For each column, the second window's mean less the first's among like inputs, and its standard error."""
        if not len(self._rows):
            return np.zeros(values.shape[1]), np.ones(values.shape[1])
        centred, shares = self._centred(values), self._share_after
        weight = max(float(shares @ (1 - shares)), 1e-9) * len(self._rows) / len(self._starts)
        return self._is_after @ centred / weight, np.sqrt((self._is_after - shares) ** 2 @ centred**2 + 1e-12) / weight

    def _by_block(self, values: Floats) -> Floats:
        return np.add.reduceat(values[self._rows], self._starts)

    def _centred(self, values: Floats) -> Floats:
        sums = self._by_block(values)
        means = np.add.reduceat(sums, np.cumsum(self._sizes) - self._sizes) / self._sizes[:, None]
        return np.asarray(sums - means[self._stratum])


def _shuffled(ordered: Mask, strata: Ints, count: int, random: np.random.Generator) -> Floats:
    splits = np.tile(ordered, (count, 1))
    for part in np.split(splits, np.flatnonzero(np.diff(strata)) + 1, axis=1):
        random.permuted(part, axis=1, out=part)
    return splits.astype(np.float32)
