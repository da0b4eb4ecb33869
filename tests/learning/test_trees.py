import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from streamproc.learning import trees

THE_SAME = {
    "max_iter": trees.ROUNDS,
    "learning_rate": trees.LEARNING_RATE,
    "max_leaf_nodes": trees.LEAVES,
    "l2_regularization": trees.PENALTY,
    "max_bins": trees.BINS,
    "early_stopping": False,
}


def mixed_columns(random, rows):
    """Numbers, numbers with many ties, a few counts, indicators, a copy and a constant."""
    numbers, category = random.normal(size=(rows, 3)), random.integers(5, size=rows)
    ties = np.maximum(random.normal(size=rows), 0).round(2)
    values = np.column_stack(
        [numbers, ties, random.poisson(3, rows), np.eye(5)[category], numbers[:, 0], np.ones(rows)]
    )
    return values, numbers[:, 0] * numbers[:, 1] + ties + (category == 2) + random.normal(size=rows) / 2


@pytest.mark.parametrize("rows", [30, 150, 1260])
@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_chances_are_scikit_learns(rows, classes, is_weighted):
    random = np.random.default_rng([rows, classes])
    values, signal = mixed_columns(random, rows + 200)
    labels = 3 * np.digitize(signal, np.quantile(signal, np.arange(1, classes) / (classes + 1)))[:rows]
    weights = np.where(labels == 0, 1.0, np.pi if is_weighted else 1.0)
    oracle = HistGradientBoostingClassifier(**THE_SAME).fit(values[:rows], labels, weights if is_weighted else None)
    found = trees.boosted_chances(values[:rows], labels, weights, values[rows:])
    np.testing.assert_allclose(found, oracle.predict_proba(values[rows:]), atol=1e-6)


@pytest.mark.parametrize("rows", [30, 150, 1260])
def test_the_numbers_are_scikit_learns(rows):
    values, signal = mixed_columns(np.random.default_rng(rows), rows + 200)
    oracle = HistGradientBoostingRegressor(**THE_SAME).fit(values[:rows], signal[:rows])
    found = trees.boosted_numbers(values[:rows], signal[:rows], values[rows:])
    np.testing.assert_allclose(found, oracle.predict(values[rows:]), atol=1e-6)
