"""Flexible models of one column from the others, each row judged by a fit that did not see it.

A linear model goes first, since trees need many rows to find a slanted boundary or many weak features. Boosted trees
then take its output beside the features.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from threadpoolctl import ThreadpoolController

from streamproc.support.compiled import Floats, Ints

FOLDS = 3  # Each fit sees two thirds of the rows. More folds would add little, and each costs a fit.
_LEAST_CHANCE = 1e-3  # No fit on a few thousand rows can vouch for less.
# Few, quick steps, some hundredths of a second a fit. The penalty keeps a leaf of a few rows from being sure.
_TREES = {"max_iter": 16, "learning_rate": 0.4, "max_leaf_nodes": 10, "l2_regularization": 2.0, "max_bins": 63}
_THREAD_POOLS = ThreadpoolController()
_FIXED = {"early_stopping": False, "random_state": 0}


def folds_of(blocks: Ints, kinds: Ints, random: np.random.Generator) -> Ints:
    """A block stays in one fold, so that no row is judged by its own copy. Each kind is dealt out evenly."""
    _, first_rows, block_of_row = np.unique(blocks, return_index=True, return_inverse=True)
    folds = np.empty(len(first_rows), int)
    folds[np.lexsort((random.random(len(folds)), kinds[first_rows]))] = np.arange(len(folds)) % FOLDS
    return folds[block_of_row]


def log_chances(values: Floats, targets: Ints, folds: Ints, weights: Floats | None = None) -> Floats:
    """For each row and class. Rows of a negative fold are only judged. `values` are scaled, and none is missing."""
    weights = np.ones(len(values)) if weights is None else weights / weights.mean()
    # The penalty grows with the columns, so that wide data is not learnt by heart.
    linear = LogisticRegression(C=min(1.0, 20 / values.shape[1]), max_iter=50)
    plain = _held_out_classes(linear, values, targets, folds, weights)
    odds = plain[:, 1:] - plain[:, :1] if plain.shape[1] == 2 else plain
    trees = HistGradientBoostingClassifier(**_TREES, **_FIXED)
    boosted = _held_out_classes(trees, np.hstack([values, odds]), targets, folds, weights)
    blends = [log_softmax(share * boosted + (1 - share) * plain, axis=1) for share in (0.3, 0.65, 1.0)]
    rows = np.flatnonzero(folds >= 0)
    best: Floats = max(blends, key=lambda blend: weights[rows] @ blend[rows, targets[rows]])
    return best


def log_chances_by(estimator: Any, values: Floats, targets: Ints, folds: Ints) -> Floats:
    """The same from the user's own scikit-learn classifier."""
    seeds = {name: 0 for name, value in estimator.get_params().items() if "random_state" in name and value is None}
    return _held_out_classes(clone(estimator).set_params(**seeds), values, targets, folds, None)


def expected_numbers(values: Floats, targets: Floats, folds: Ints) -> Floats:
    def held_out(model: Any, columns: Floats) -> Floats:
        return _by_fold(folds, lambda train, test: model.fit(columns[train], targets[train]).predict(columns[test]))

    linear = held_out(Ridge(), values)
    return held_out(HistGradientBoostingRegressor(**_TREES, **_FIXED), np.column_stack([values, linear]))


def _held_out_classes(model: Any, values: Floats, targets: Ints, folds: Ints, weights: Floats | None) -> Floats:
    def predict(train: Ints, test: Ints) -> Floats:
        chances, seen = np.zeros((len(test), int(targets.max()) + 1)), np.unique(targets[train])
        if len(seen) < 2:
            chances[:, seen] = 1
            return chances
        is_even = weights is None or not np.ptp(weights)
        model.fit(
            values[train], targets[train], **{} if weights is None or is_even else {"sample_weight": weights[train]}
        )
        if hasattr(model, "predict_proba"):
            chances[:, seen] = model.predict_proba(values[test])
        else:
            chances[:] = 0.1 / len(seen)  # A bare verdict is taken to be right some nine times in ten.
            chances[np.arange(len(test)), model.predict(values[test])] += 0.9
        return chances

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        chances = np.nan_to_num(_by_fold(folds, predict))
    return np.asarray(log_softmax(np.log(np.maximum(chances, _LEAST_CHANCE)), axis=1))


def _by_fold(folds: Ints, predict: Callable[[Ints, Ints], Floats]) -> Floats:
    numbers = np.unique(folds[folds >= 0]).tolist()
    tests = [np.flatnonzero((folds == fold) | ((folds < 0) & (fold == numbers[0]))) for fold in numbers]
    trains = [np.flatnonzero((folds != fold) & (folds >= 0)) for fold in numbers]
    with _THREAD_POOLS.limit(limits=1):  # On so few rows the threads would only spin.
        found = np.concatenate([predict(train, test) for train, test in zip(trains, tests, strict=True)])
    return found[np.argsort(np.concatenate(tests))]
