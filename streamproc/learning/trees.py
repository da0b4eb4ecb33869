"""A few boosted trees on binned columns, by Newton steps (Chen and Guestrin 2016), for a few thousand rows.

A leaf's value is -G / (H + penalty), where G and H sum its rows' first and second derivatives of the loss. The leaf
whose split lowers the loss most is split next. The results are those of scikit-learn's histogram boosting, which the
tests compare, but a test makes dozens of such small fits, and there most of a fit's time goes to setting it up.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamproc.support.compiled import Floats, Ints, compiled, compiled_step

# Few, quick steps. The penalty keeps a leaf of a few rows from being sure.
ROUNDS, LEARNING_RATE, LEAVES, PENALTY, BINS = 16, 0.4, 10, 2.0, 63
# scikit-learn's defaults.
_FEWEST_IN_A_LEAF, _LEAST_CURVATURE = 20, 1e-3
_SLOPE, _CURVATURE, _COUNT = range(3)
_VALUE, _PARENT, _COLUMN, _LAST, _IS_LOW = range(5)
_PERCENTILES = np.linspace(0, 100, BINS + 1)[1:-1]

Derivatives = Callable[[Floats], tuple[Floats, Floats]]


class _Binned(NamedTuple):
    """The bins of all columns are numbered through. Most cells of an indicator share one, which the lists leave out."""

    bins: Ints
    """By column, for the training rows and then the others."""
    first_bins: Ints
    commonest: Ints
    listed: Ints
    first_listed: Ints
    """Where each training row's part of `listed` begins."""


def boosted_chances(values: Floats, classes: Ints, weights: Floats, others: Floats) -> Floats:
    """For each of the other rows, the chance of each class that occurs, in rising order. No value is missing."""
    from scipy.special import expit, logit, softmax  # Slow to load, and the pool does without.

    is_class = classes == np.unique(classes)[:, None]
    shares = is_class @ weights / weights.sum()
    is_binary = len(shares) == 2

    def chances_of(outputs: Floats) -> Floats:
        return np.asarray(expit(outputs) if is_binary else softmax(outputs, axis=0))

    def derivatives(outputs: Floats) -> tuple[Floats, Floats]:
        chances = chances_of(outputs)
        return weights * (chances - is_class[is_binary:]), weights * chances * (1 - chances)

    start = logit(shares[1:]) if is_binary else np.log(shares)
    chances = chances_of(_boost(_binned(values, weights, others), start, derivatives))
    return np.vstack([1 - chances, chances]).T if is_binary else chances.T


def boosted_numbers(values: Floats, targets: Floats, others: Floats) -> Floats:
    """By least squares."""
    ones = np.ones(len(values))
    start = targets.mean(keepdims=True)
    return np.asarray(_boost(_binned(values, ones, others), start, lambda outputs: (outputs - targets, ones[None]))[0])


def grown_trees(levels: Ints, targets: Floats, rounds: int) -> Floats:
    """By least squares, on columns of small whole numbers, and kept for `outputs_of`.

    For each tree and leaf: its value, the leaf that it was split from, the column, the last level of the lower side,
    and whether it is that side.

    >>> levels = np.arange(200).reshape(-1, 1) // 50
    >>> outputs_of(grown_trees(levels, 1.0 * (levels[:, 0] == 2), 20), np.array([[0], [2]])).round(2).tolist()
    [0.0, 1.0]
    """
    first_bins = np.cumsum([0, *(levels.max(axis=0).astype(int) + 1)])
    edges = np.concatenate([np.arange(count) + 0.5 for count in np.diff(first_bins)])
    binned = _assign_bins(np.ascontiguousarray(levels.T, float), edges, first_bins, len(levels))
    outputs, ones = np.full(len(targets), targets.mean()), np.ones(len(targets), np.float32)
    trees = np.stack([_add_tree(*binned, (outputs - targets).astype(np.float32), ones, outputs) for _ in range(rounds)])
    trees[0, :, _VALUE] += targets.mean()
    return trees.astype(np.float32)


@compiled
def outputs_of(trees: Floats, levels: Ints) -> Floats:
    outputs, leaf_of, columns = np.zeros(len(levels)), np.zeros(len(levels), np.int8), levels.T.copy()
    for tree in trees:
        leaf_of[:] = 0
        for new in range(1, LEAVES):
            old, last, moves_low = np.int8(tree[new, _PARENT]), np.int16(tree[new, _LAST]), tree[new, _IS_LOW] > 0
            column = columns[int(tree[new, _COLUMN])]
            for row in range(len(outputs)):
                moves = (leaf_of[row] == old) & ((column[row] <= last) == moves_low)
                leaf_of[row] = new if moves else leaf_of[row]
        for row in range(len(outputs)):
            outputs[row] += tree[leaf_of[row], _VALUE]
    return outputs


def _boost(binned: _Binned, start: Floats, derivatives: Derivatives) -> Floats:
    trained, outputs = len(binned.first_listed) - 1, np.tile(start[:, None], binned.bins.shape[1])
    for _ in range(ROUNDS):
        # Sums of single-precision numbers are all but exact, so equal splits tie whatever the order of adding.
        slopes, curvatures = (each.astype(np.float32) for each in derivatives(outputs[:, :trained]))
        for each in range(len(outputs)):
            _add_tree(*binned, slopes[each], curvatures[each], outputs[each])
    return outputs[:, trained:]


def _binned(values: Floats, weights: Floats, others: Floats) -> _Binned:
    columns = np.concatenate([values.T, others.T], axis=1, out=np.empty((values.shape[1], len(values) + len(others))))
    edges = [_edges(column[: len(values)], weights) for column in columns]
    first_bins = np.cumsum([0, *(len(each) + 1 for each in edges)])
    return _Binned(*_assign_bins(columns, np.concatenate([[*each, np.inf] for each in edges]), first_bins, len(values)))


def _edges(column: Floats, weights: Floats) -> Floats:
    """The upper ends of all bins but the last: between neighbouring values, or at quantiles if there are too many."""
    low, high = column.min(), column.max()
    is_indicator = low < high and not ((low < column) & (column < high)).any()  # Which needs no sorting.
    if len(distinct := np.array([low, high]) if is_indicator else np.unique(column)) <= BINS:
        return np.asarray((distinct[:-1] + distinct[1:]) / 2)
    order = np.argsort(column)
    rising, reached = column[order], np.cumsum(weights[order])
    wanted = _PERCENTILES / 100 * reached[-1]
    below, above = (np.searchsorted(reached, wanted, side) for side in ("left", "right"))
    return np.unique((rising[below] + rising[above]) / 2)


@compiled
def _assign_bins(columns: Floats, edges: Floats, first_bins: Ints, trained: int) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    bins, counts = np.empty(columns.shape, np.int32), np.zeros(len(edges), np.int64)
    commonest = first_bins[:-1].copy()
    for column in range(len(columns)):
        values, own, rest = columns[column], bins[column], trained
        own[:] = first_bins[column]
        # A pass for each edge runs in vector registers, and so beats a search for each value.
        for each in range(first_bins[column], first_bins[column + 1]):
            edge, above = edges[each], 0
            for row in range(len(values)):
                own[row] += edge < values[row]
            for row in range(trained):
                above += own[row] > each
            counts[each], rest = rest - above, above
        for each in range(first_bins[column], first_bins[column + 1]):
            if counts[each] > counts[commonest[column]]:
                commonest[column] = each
    listed, first_listed, end = np.empty(trained * len(columns) + 1, np.uint32), np.zeros(trained + 1, np.int64), 0
    for row in range(trained):
        for column in range(len(columns)):
            listed[end] = bins[column, row]
            end += bins[column, row] != commonest[column]
        first_listed[row + 1] = end
    return bins, first_bins, commonest, listed, first_listed


@compiled
def _add_tree(
    bins: Ints,
    first_bins: Ints,
    commonest: Ints,
    listed: Ints,
    first_listed: Ints,
    slopes: Floats,
    curvatures: Floats,
    outputs: Floats,
) -> Floats:
    tree = np.zeros((LEAVES, 5))
    tree[:, _PARENT] = -1
    leaf_of, members = np.zeros(len(outputs), np.int8), np.arange(len(slopes) + 1)
    sums, totals = np.zeros((LEAVES, first_bins[-1], 3)), np.zeros((LEAVES, 3))
    values, gains, cuts = np.zeros(LEAVES), np.zeros(LEAVES), np.zeros((LEAVES, 2), np.int64)
    _sum_up(members[:-1], first_bins, commonest, listed, first_listed, slopes, curvatures, sums[0], totals[0])
    gains[0] = _best_cut(sums[0], totals[0], 0.0, first_bins, cuts[0])
    for new in range(1, LEAVES):
        old = np.argmax(gains)
        if gains[old] <= 0:
            break
        column, last_bin = cuts[old, 0], cuts[old, 1]
        below = 0.0
        for each in range(first_bins[column], last_bin + 1):
            below += sums[old, each, _COUNT]
        # The smaller side becomes the new leaf, and the larger one's sums follow by subtraction.
        moves_low, count = 2 * below < totals[old, _COUNT], 0
        tree[new, _PARENT], tree[new, _COLUMN] = old, column
        tree[new, _LAST], tree[new, _IS_LOW] = last_bin - first_bins[column], moves_low
        for row in range(len(outputs)):
            moves = (leaf_of[row] == old) & ((bins[column, row] <= last_bin) == moves_low)
            leaf_of[row] = new if moves else leaf_of[row]
        for row in range(len(slopes)):
            members[count] = row
            count += leaf_of[row] == new
        _sum_up(
            members[:count], first_bins, commonest, listed, first_listed, slopes, curvatures, sums[new], totals[new]
        )
        for kind in range(3):
            totals[old, kind] -= totals[new, kind]
            for each in range(first_bins[-1]):
                sums[old, each, kind] -= sums[new, each, kind]
        for leaf in (old, new):
            values[leaf] = _value(totals[leaf, _SLOPE], totals[leaf, _CURVATURE])
            gains[leaf] = _best_cut(sums[leaf], totals[leaf], values[leaf], first_bins, cuts[leaf])
    for row in range(len(outputs)):
        outputs[row] += LEARNING_RATE * values[leaf_of[row]]
    for leaf in range(LEAVES):
        tree[leaf, _VALUE] = LEARNING_RATE * values[leaf]
    return tree


@compiled_step
def _sum_up(
    rows: Ints,
    first_bins: Ints,
    commonest: Ints,
    listed: Ints,
    first_listed: Ints,
    slopes: Floats,
    curvatures: Floats,
    sums: Floats,
    totals: Floats,
) -> None:
    for row in rows:
        slope, curvature = slopes[row], curvatures[row]
        totals[_SLOPE] += slope
        totals[_CURVATURE] += curvature
        for each in listed[first_listed[row] : first_listed[row + 1]]:
            sums[each, _SLOPE] += slope
            sums[each, _CURVATURE] += curvature
            sums[each, _COUNT] += 1
    totals[_COUNT] = len(rows)
    for column in range(len(commonest)):
        for kind in range(3):
            rest = totals[kind]
            for each in range(first_bins[column], first_bins[column + 1]):
                rest -= sums[each, kind]
            sums[commonest[column], kind] = rest


@compiled_step
def _best_cut(sums: Floats, totals: Floats, value: float, first_bins: Ints, cut: Ints) -> float:
    """Its gain, or 0 if none gains. `cut` gets its column and the last bin of its lower side."""
    best = 0.0
    for column in range(len(first_bins) - 1):
        slope = curvature = count = 0.0
        for each in range(first_bins[column], first_bins[column + 1] - 1):
            slope += sums[each, _SLOPE]
            curvature += sums[each, _CURVATURE]
            count += sums[each, _COUNT]
            other_slope, other_curvature = totals[_SLOPE] - slope, totals[_CURVATURE] - curvature
            if min(count, totals[_COUNT] - count) < _FEWEST_IN_A_LEAF:
                continue
            if min(curvature, other_curvature) < _LEAST_CURVATURE:
                continue
            gain = totals[_SLOPE] * value - slope * _value(slope, curvature)
            gain -= other_slope * _value(other_slope, other_curvature)
            if gain > best:
                best, cut[0], cut[1] = gain, column, each
    return best


@compiled_step
def _value(slope: float, curvature: float) -> float:
    return -slope / (curvature + PENALTY)
