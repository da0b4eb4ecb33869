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
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from threadpoolctl import ThreadpoolController

from streamproc.learning.trees import boosted_chances, boosted_numbers
from streamproc.support.compiled import Floats, Ints

FOLDS = 3  # Each fit sees two thirds of the rows. More folds would add little, and each costs a fit.
_LEAST_CHANCE = 1e-3  # No fit on a few thousand rows can vouch for less.
_THREAD_POOLS = ThreadpoolController()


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

    def by_line(train: Ints, test: Ints) -> Floats:
        fitted = linear.fit(values[train], targets[train], weights[train] if np.ptp(weights) else None)
        return np.asarray(fitted.predict_proba(values[test]))

    plain = _held_out_classes(by_line, targets, folds)
    wider = np.hstack([values, plain[:, 1:] - plain[:, :1] if plain.shape[1] == 2 else plain])
    boosted = _held_out_classes(
        lambda train, test: boosted_chances(wider[train], targets[train], weights[train], wider[test]), targets, folds
    )
    blends = [log_softmax(share * boosted + (1 - share) * plain, axis=1) for share in (0.3, 0.65, 1.0)]
    rows = np.flatnonzero(folds >= 0)
    best: Floats = max(blends, key=lambda blend: weights[rows] @ blend[rows, targets[rows]])
    return best


def log_chances_by(estimator: Any, values: Floats, targets: Ints, folds: Ints) -> Floats:
    """The same from the user's own scikit-learn classifier."""
    seeds = {name: 0 for name, value in estimator.get_params().items() if "random_state" in name and value is None}
    model = clone(estimator).set_params(**seeds)

    def by_model(train: Ints, test: Ints) -> Floats:
        model.fit(values[train], targets[train])
        if hasattr(model, "predict_proba"):
            return np.asarray(model.predict_proba(values[test]))
        seen = np.unique(targets[train])
        # A bare verdict is taken to be right some nine times in ten.
        return np.asarray(0.1 / len(seen) + 0.9 * (model.predict(values[test])[:, None] == seen))

    return _held_out_classes(by_model, targets, folds)


def expected_numbers(values: Floats, targets: Floats, folds: Ints) -> Floats:
    linear = _by_fold(folds, lambda train, test: Ridge().fit(values[train], targets[train]).predict(values[test]))
    wider = np.column_stack([values, linear])
    return _by_fold(folds, lambda train, test: boosted_numbers(wider[train], targets[train], wider[test]))


def _held_out_classes(fit_and_predict: Callable[[Ints, Ints], Floats], targets: Ints, folds: Ints) -> Floats:
    """`fit_and_predict` gives the chances of the classes that its training rows have."""

    def predict(train: Ints, test: Ints) -> Floats:
        chances, seen = np.zeros((len(test), int(targets.max()) + 1)), np.unique(targets[train])
        chances[:, seen] = fit_and_predict(train, test) if len(seen) > 1 else 1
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
