"""Arithmetic on counts: an array of (hits, trials) for each rate, numbered as in Layer I."""

import numpy as np
from numpy.typing import ArrayLike

from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.support.compiled import Floats, Ints, Mask


def count_rates(labels: Ints, predictions: Ints, classes: int) -> Ints:
    counts = np.empty((2 * classes, 2), np.int64)
    counts[:, HITS] = np.bincount(labels[labels == predictions], minlength=classes).repeat(2)
    counts[0::2, TRIALS] = np.bincount(labels, minlength=classes)
    counts[1::2, TRIALS] = np.bincount(predictions, minlength=classes)
    return counts


def resized(counts: Ints, classes: int) -> Ints:
    """The same counts for a different number of known classes."""
    result = np.zeros((2 * classes, 2), np.int64)
    result[: len(counts)] = counts[: 2 * classes]
    return result


def trials_of(rate: int, labels: Ints, predictions: Ints) -> Mask:
    """The records that bear on a rate."""
    return np.asarray((predictions if rate % 2 else labels) == rate // 2)


def log_likelihood(hits: ArrayLike, trials: ArrayLike) -> Floats:
    """Of Bernoulli draws, at the rate that fits them best."""
    hits, trials = np.asarray(hits, float), np.asarray(trials, float)
    return _x_log_x(hits) + _x_log_x(trials - hits) - _x_log_x(trials)


def split_gain(before: Ints | Floats, after: Ints | Floats) -> Floats:
    """The log-likelihood ratio of two rates against one. The last axis holds hits and trials."""
    counts = np.empty((3, *(both := before + after).shape))
    counts[0], counts[1], counts[2] = before, after, both
    first, second, pooled = log_likelihood(counts[..., HITS], counts[..., TRIALS])
    return np.asarray(np.maximum(first + second - pooled, 0))


def shift_scores(before: Ints | Floats, after: Ints | Floats) -> Floats:
    """How far each rate rose, in standard deviations. Unlike the usual z-test, this root holds up near 0 and 1."""
    rise = after[..., HITS] * before[..., TRIALS].astype(float) - before[..., HITS] * after[..., TRIALS].astype(float)
    return np.asarray(np.sign(rise) * np.sqrt(2 * split_gain(before, after)))


def quality_score(before: Ints, after: Ints) -> float:
    """How far the mean of accuracy and balanced accuracy rose, in standard deviations."""
    shared = (before[0::2, TRIALS] > 0) & (after[0::2, TRIALS] > 0)
    if not shared.any():
        return 0.0
    (old_hits, old_trials), (new_hits, new_trials) = before[0::2][shared].T, after[0::2][shared].T
    trials = old_trials + new_trials
    weights = trials / trials.sum() + 1 / len(trials)
    pooled = (old_hits + new_hits + 0.5) / (trials + 1)
    variance = np.sum(weights**2 * pooled * (1 - pooled) * (1 / old_trials + 1 / new_trials))
    overall = float(np.sum(weights * (new_hits / new_trials - old_hits / old_trials)) / np.sqrt(variance))
    # If no class went the other way, a clear move of one is enough, and the noise of a rare class cannot hide it.
    toward = np.sign(overall) * shift_scores(before[0::2][shared], after[0::2][shared])
    return float(np.sign(overall) * max(abs(overall), toward.max() - 1)) if toward.min() > -1 else overall


def one_against_rest(counts: Ints, positive: int) -> Ints:
    """Hits and trials of TPR, TNR, PPV and NPV for one class."""
    total = counts[0::2, TRIALS].sum()
    (hits, labelled), (_, predicted) = counts[2 * positive], counts[2 * positive + 1]
    true_negatives = total - labelled - predicted + hits
    return np.array(
        [[hits, labelled], [true_negatives, total - labelled], [hits, predicted], [true_negatives, total - predicted]]
    )


def _x_log_x(values: Floats) -> Floats:
    return np.asarray(values * np.log(np.maximum(values, 1e-300)))
