import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from sklearn.svm import SVC, LinearSVC

from streamproc.learning.lanes import LANES
from streamproc.learning.svm import pass_orders, solve, solve_many
from streamproc.learning.training import Examples, best_fresh_recipe
from streamproc.settings import Settings


def problem(seed, count=120, width=5):
    random = np.random.default_rng(seed)
    rows = np.column_stack([random.normal(size=(count, width)), np.ones(count)])
    signs = np.sign(rows @ random.normal(size=width + 1) + random.normal(size=count))
    return rows, signs, random


@pytest.mark.parametrize("seed", range(5))
def test_the_svm_is_scikit_learns(seed):
    rows, signs, random = problem(seed)
    costs = random.uniform(0.1, 2, len(rows))
    oracle = LinearSVC(loss="hinge", fit_intercept=False, tol=1e-9, max_iter=10**7).fit(rows, signs, costs)
    weights = solve(rows, signs, costs, np.zeros(6), tolerance=1e-8, epochs=10**6)
    assert weights == pytest.approx(oracle.coef_[0], abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_a_svm_minimises_the_papers_objective(seed):
    rows, signs, random = problem(seed, count=30)
    prior, cost = random.normal(size=6), 0.5
    # The variables are the weights and then one slack for each row, as in the paper.
    oracle = minimize(
        lambda v: ((v[:6] - prior) ** 2).sum() / 2 + cost * v[6:].sum(),
        np.r_[prior, np.full(30, 20.0)],
        jac=lambda v: np.r_[v[:6] - prior, np.full(30, cost)],
        bounds=[(None, None)] * 6 + [(0, None)] * 30,
        constraints=LinearConstraint(np.hstack([rows * signs[:, None], np.eye(30)]), lb=1),
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    weights = solve(rows, signs, np.full(30, cost), prior, tolerance=1e-8, epochs=10**6)
    assert weights == pytest.approx(oracle.x[:6], abs=1e-4)


def test_every_lane_converges_to_its_own_problems_solution():
    rows, signs, random = problem(7)
    costs = random.uniform(0.05, 0.5, LANES) * (random.random((len(rows), LANES)) < 0.6)
    priors = random.normal(size=(6, LANES))
    together = solve_many(rows, signs, costs, priors, pass_orders(len(rows), 3000, random))
    for lane in range(LANES):
        alone = solve(rows, signs, costs[:, lane], priors[:, lane], tolerance=1e-7, epochs=10**6)
        assert together[:, lane] == pytest.approx(alone, abs=0.01)


@pytest.mark.parametrize("count", [200, 1000])
def test_the_rbf_svm_predicts_as_scikit_learns(count):
    random = np.random.default_rng(8)
    points, unseen = random.normal(size=(count, 2)), random.normal(size=(2000, 2))
    labels = ((points**2).sum(axis=1) + 0.3 * random.normal(size=count) > 1.4).astype(int)
    examples = Examples.of(points.tolist(), labels.tolist())
    model = best_fresh_recipe(examples, Settings(profile="paper", kernel="rbf", kernel_width=1), random).fit(examples)
    oracle = SVC(C=1, gamma=0.5).fit(points, labels)
    assert np.mean(model.predict(unseen.tolist()) == oracle.predict(unseen)) > 0.99
