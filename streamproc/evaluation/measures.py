"""How well drifts were detected, and how well the rows were classified."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from streamproc.support.compiled import Floats, Ints

PERIODS = 120


class Detection(NamedTuple):
    """Pooled over runs. A measure is None where nothing bears on it."""

    precision: float | None
    recall: float | None
    delay: float | None


def true_detections(detected: Sequence[int], drifts: Sequence[int], allowed_delay: int) -> dict[int, int]:
    """For each drift that was found, its first detection within the allowed delay. All other detections are false.

    >>> true_detections([90, 105, 110, 260], drifts=[100, 200], allowed_delay=50)
    {100: 105}
    """
    ordered, found = sorted(detected), {}
    for drift in drifts:
        place = bisect_left(ordered, drift)
        if place < len(ordered) and ordered[place] <= drift + allowed_delay:
            found[drift] = ordered.pop(place)
    return found


def score_detection(runs: Sequence[Sequence[int]], drifts: Sequence[int], allowed_delay: int) -> Detection:
    delays = [at - drift for run in runs for drift, at in true_detections(run, drifts, allowed_delay).items()]
    detections, chances = sum(map(len, runs)), len(runs) * len(drifts)
    return Detection(
        len(delays) / detections if detections else None,
        len(delays) / chances if chances else None,
        sum(delays) / len(delays) if delays else None,
    )


def tally(labels: Ints, predictions: Ints, periods: int = PERIODS) -> Ints:
    """For each period: true negatives, false positives, false negatives, true positives, and repeats of the last label.

    The predictions are those of the last rows, and at least one row comes before them.
    """
    truth, previous = labels[-len(predictions) :], labels[-len(predictions) - 1 : -1]
    period = np.arange(len(truth)) * periods // len(truth)
    cells = np.bincount(4 * period + 2 * truth + predictions, minlength=4 * periods).reshape(periods, 4)
    return np.column_stack([cells, np.bincount(period[truth == previous], minlength=periods)])


def score_classification(counts: Ints) -> dict[str, Floats]:
    """From tallies, along the last axis. NaN where a measure is undefined."""
    true_negatives, false_positives, false_negatives, true_positives, repeats = np.moveaxis(counts.astype(float), -1, 0)
    hits, misses = true_negatives + true_positives, false_positives + false_negatives
    with np.errstate(divide="ignore", invalid="ignore"):
        positive_recall = true_positives / (true_positives + false_negatives)
        negative_recall = true_negatives / (true_negatives + false_positives)
        changes = hits + misses - repeats
        return {
            "accuracy": hits / (hits + misses),
            "f_measure": 2 * true_positives / (2 * true_positives + misses),
            "g_mean": np.sqrt(positive_recall * negative_recall),
            "kappa_plus": np.where(changes > 0, (hits - repeats) / changes, np.nan),
        }


def mean_and_margin(values: ArrayLike) -> tuple[Floats, Floats]:
    """Over the first axis: the mean, and half the width of its 95% confidence interval, which one run cannot give."""
    runs = np.asarray(values, float)
    if len(runs) < 2:
        return runs[0], np.full_like(runs[0], np.nan)
    return runs.mean(axis=0), special.stdtrit(len(runs) - 1, 0.975) * runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
