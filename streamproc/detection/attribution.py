"""Which features account for a change."""

import numpy as np

from streamproc.detection.ranks import doubled_ranks
from streamproc.support.compiled import Floats, Ints, Mask


def feature_evidence(scaled: Floats, labels: Ints, errors: Mask, is_after: Mask) -> Floats:
    """For each column, a chi-square score of how differently it behaves in the two windows.

    Within each class, a feature with no part in the change keeps its level and its spread, and the deployed model's
    errors go with it as they did before. Ranks keep outliers from counting.
    """
    level = np.ascontiguousarray(doubled_ranks(scaled)) / len(scaled) - 1
    evidence = np.zeros(scaled.shape[1])
    for label in np.unique(labels):
        in_class = labels == label
        for values in (level, level**2):
            evidence += _difference(values[in_class], is_after[in_class]) ** 2
            evidence += _interaction(values[in_class], errors[in_class], is_after[in_class]) ** 2
    return evidence


def _difference(values: Floats, is_after: Mask) -> Floats:
    """The z-score of each column's mean in the second window against the first."""
    side = is_after - is_after.mean()
    return np.asarray(side @ values / np.maximum(values.std(axis=0) * np.linalg.norm(side), 1e-9))


def _interaction(values: Floats, errors: Mask, is_after: Mask) -> Floats:
    """The z-score of how much more the errors go with each column in the second window than in the first."""
    if is_after.all() or not is_after.any():
        return np.zeros(values.shape[1])
    means, variances = [], []
    for side in (is_after, ~is_after):
        surprise = errors[side] - errors[side].mean()
        means.append(surprise @ values[side] / side.sum())
        variances.append(values.var(axis=0) * (surprise @ surprise + 1) / side.sum() ** 2)
    return np.asarray((means[0] - means[1]) / np.sqrt(np.maximum(variances[0] + variances[1], 1e-12)))
