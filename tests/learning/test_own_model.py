"""The team's model as a rule on its score, and A-SVM from that rule."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, softmax

from streamproc.learning.model import Model
from streamproc.learning.own_model import adapt_own, own_rule
from streamproc.learning.training import Examples
from streamproc.settings import Settings

NAMES = np.array(["ant", "bee", "cat", "dog"])
# From four columns of noise to the team's scores and its predictions.
TEAMS = {
    "probability": lambda z: (expit(3 * z[:, 0]).tolist(), (z[:, 0] > 0).astype(int)),
    "falling": lambda z: (expit(-3 * z[:, 0]).tolist(), (z[:, 0] > 0).astype(int)),
    "margin": lambda z: ((40 * z[:, 0]).tolist(), NAMES[(z[:, 0] > 0).astype(int)]),
    "odd threshold": lambda z: (expit(z[:, 0]).tolist(), (expit(z[:, 0]) > 0.27).astype(int)),
    "rare class": lambda z: (expit(2 * z[:, 0] - 4.4).tolist(), (z[:, 0] > 2.2).astype(int)),
    "list of two": lambda z: (list(map(tuple, softmax(z[:, :2], axis=1).tolist())), z[:, :2].argmax(axis=1)),
    "map": lambda z: (
        [dict(zip(("cat", "bee", "ant"), row, strict=True)) for row in softmax(z[:, :3], axis=1).tolist()],
        NAMES[2 - z[:, :3].argmax(axis=1)],
    ),
    "four classes": lambda z: (list(map(tuple, softmax(2 * z, axis=1).tolist())), NAMES[z.argmax(axis=1)]),
}
teams = pytest.mark.parametrize("team", TEAMS)


def logged(team, seed, count=2000):
    noise = np.random.default_rng(seed).normal(size=(count, 4))
    scores, predictions = TEAMS[team](noise)
    return noise, scores, predictions.tolist()


def adapted(features, scores, labels, rule, **settings):
    examples = replace(Examples.of(features.tolist(), labels, rule.classes), scores=scores)
    return adapt_own(examples, rule, Settings(**settings), np.random.default_rng(0))


def agreement(first, second):
    return np.mean(np.array(first) == np.array(second))


@teams
def test_the_rule_repeats_the_teams_predictions(team):
    _, scores, predictions = logged(team, 0)
    rule = Model.from_dict(own_rule(scores, predictions).to_dict(digits=10))
    assert rule.predict([[]] * 2000, scores) == predictions
    _, scores, predictions = logged(team, 1)
    assert agreement(rule.predict([[]] * 2000, scores), predictions) >= 0.997


@pytest.mark.parametrize(("team", "label"), [("probability", 1), ("falling", 0), ("margin", "bee")])
def test_the_rule_knows_which_class_a_high_score_stands_for(team, label):
    assert own_rule(*logged(team, 0)[1:]).feature_map.score.rises_with == label


def test_scores_that_do_not_explain_the_predictions_give_no_rule():
    _, scores, predictions = logged("probability", 0)
    assert own_rule(scores[::-1], predictions) is None
    assert own_rule([None] * 2000, predictions) is None
    assert own_rule([0.5] * 2000, predictions) is None
    assert own_rule(scores, [1] * 2000) is None
    assert own_rule(scores, logged("four classes", 0)[2]) is None


@teams
def test_records_that_weigh_nothing_leave_the_teams_model(team):
    features, scores, predictions = logged(team, 0)
    rule = own_rule(scores, predictions)
    model = adapted(features[:200], scores[:200], predictions[-200:], rule, cost=1e-9)
    assert agreement(model.predict(features.tolist(), scores), predictions) >= 0.999


@pytest.mark.parametrize("team", ["probability", "four classes"])
def test_a_few_records_that_show_no_change_leave_nearly_the_teams_model(team):
    _, scores, predictions = logged(team, 0)
    features = np.random.default_rng(5).normal(size=(2000, 4))
    model = adapted(features[:60], scores[:60], predictions[:60], own_rule(scores, predictions))
    assert agreement(model.predict(features.tolist(), scores), predictions) >= 0.95


def test_the_fit_reaches_the_optimum_of_the_dual_problem():
    noise, scores, predictions = logged("probability", 0, 150)
    features = np.random.default_rng(5).normal(size=(150, 4))
    rule, cost, signs = own_rule(scores, predictions), 0.2, np.sign(noise[:, 0] + features[:, 1])
    labels = (signs > 0).astype(int).tolist()
    model = adapted(features, scores, labels, rule, cost=cost, kernel="linear", balance_classes=False)
    mapping = model.feature_map
    rows = signs[:, None] * mapping.transform(mapping.values_of(features.tolist(), scores))
    # The team's output, less what the weights must add to it.
    shortfall = 1 - signs * rule.scores([[]] * 150, scores)[0]
    prior = np.linalg.lstsq(rows, 1 - shortfall, rcond=None)[0]
    assert prior[:4] == pytest.approx(0, abs=1e-4)

    gram = rows.astype(float) @ rows.T
    dual = minimize(
        lambda alpha: (alpha @ gram @ alpha / 2 - alpha @ shortfall, gram @ alpha - shortfall),
        np.zeros(150),
        jac=True,
        bounds=[(0, cost)] * 150,
    )
    (weights,) = model.weights
    primal = np.sum((weights - prior) ** 2) / 2 + cost * np.maximum(1 - rows @ weights, 0).sum()
    assert primal == pytest.approx(-dual.fun, rel=0.02)
