"""Hits and trials by cell, which is a predicted class and a band of confidence, and how far the cells fell together."""

import math

import numpy as np

from streamproc.detection.bands import BANDS
from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.support.compiled import Ints, compiled, compiled_in_place

# Later classes share the last one's cells. More would grow the state, and leave few errors in each cell.
_CLASSES = 4
CELLS = _CLASSES * BANDS


def cells_of(predictions: Ints, bands: Ints) -> Ints:
    return np.asarray(np.minimum(predictions, _CLASSES - 1) * BANDS + bands)


def count_cells(labels: Ints, predictions: Ints, bands: Ints) -> Ints:
    counts = np.zeros((CELLS, 2), np.int64)
    add_to_cells(counts, labels, predictions, bands)
    return counts


@compiled_in_place
def add_to_cells(counts: Ints, labels: Ints, predictions: Ints, bands: Ints) -> None:
    for place in range(len(labels)):
        cell = np.uint64(min(predictions[place], _CLASSES - 1) * BANDS + min(bands[place], BANDS - 1))
        counts[cell, HITS] += labels[place] == predictions[place]
        counts[cell, TRIALS] += 1


@compiled_in_place
def fall_of(before: Ints, after: Ints) -> tuple[float, float]:
    """In standard deviations, and as a size on the scale 2 arcsin(sqrt(rate)), where each record has variance 1.

    The cells' signed likelihood-ratio roots are weighted by the roots of their sizes, which is best against a fall
    that is the same in every cell on that scale. Records that only move between cells add nothing.
    """
    total = weight = 0.0
    for cell in range(len(before)):
        old_hits, old, new_hits, new = before[cell, HITS], before[cell, TRIALS], after[cell, HITS], after[cell, TRIALS]
        if old and new:
            gain = _fit(old_hits, old) + _fit(new_hits, new) - _fit(old_hits + new_hits, old + new)
            size = old * new / (old + new)
            total += np.sign(old_hits * new - new_hits * old) * math.sqrt(2 * max(gain, 0.0) * size)
            weight += size
    return (total / math.sqrt(weight), total / weight) if weight else (0.0, 0.0)


@compiled
def clearest_fall(reference: Ints, blocks: Ints, shared: int, longest: int, smallest: float) -> tuple[float, int]:
    """The score and length of the best window of the last 1, 2, 4 ... `longest` blocks that fell by `smallest`.

    The first `shared` of the blocks are part of the reference, and are taken out of it for a window that has them.
    """
    before, after = reference.copy(), np.zeros_like(reference)
    best, best_length = 0.0, 0
    for length in range(1, longest + 1):
        place = len(blocks) - length
        for cell in range(len(after)):
            for column in range(2):
                after[cell, column] += blocks[place, cell, column]
                before[cell, column] -= blocks[place, cell, column] * (place < shared)
        if length & (length - 1) == 0:
            score, size = fall_of(before, after)
            if score > best and size >= smallest:
                best, best_length = score, length
    return best, best_length


@compiled_in_place
def dispersion(blocks: Ints) -> float:
    """The variance between neighbouring blocks, as a multiple of chance. The largest step may be the change itself."""
    total = largest = 0.0
    for place in range(1, len(blocks)):
        square = fall_of(blocks[place - 1], blocks[place])[0] ** 2
        total, largest = total + square, max(largest, square)
    return (total - largest) / max(len(blocks) - 2, 1)


@compiled_in_place
def _fit(hits: int, trials: int) -> float:
    misses = trials - hits
    return hits * math.log(hits / trials) + misses * math.log(misses / trials) if hits and misses else 0.0
