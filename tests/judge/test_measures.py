"""Probabilities, regressions, weights and costs: each measure against scikit-learn, and what pages."""

import numpy as np
import pytest
from sklearn import metrics

import streamproc
from tests.judge.test_through_the_pool import pooled
from tests.support.topics import of_type, pages

COUNT = 900


def rows(**columns):
    return [
        dict(zip(columns, row, strict=True)) for row in zip(*(each.tolist() for each in columns.values()), strict=True)
    ]


def measures_of(records, **options):
    (card,) = streamproc.replay(records, **options).summary.models
    return card.loss, card.measures


@pytest.fixture(params=["plain", "weighted"])
def weights(request):
    return np.random.default_rng(9).integers(1, 9, COUNT) if request.param == "weighted" else np.ones(COUNT)


def clicks(count, seed=0):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(2, count))
    chances = (1 / (1 + np.exp(2.6 - a - 0.5 * b))).round(4).clip(0.001)
    return random, {"a": a, "b": b}, chances, (random.random(count) < chances).astype(int)


def test_the_measures_of_a_probability(weights):
    _, features, chances, labels = clicks(COUNT)
    loss, found = measures_of(rows(**features, probability=chances, label=labels, sample_weight=weights))
    assert loss == "log_loss"
    assert found == {
        "log_loss": pytest.approx(metrics.log_loss(labels, chances, sample_weight=weights), rel=1e-3),
        "auc": pytest.approx(metrics.roc_auc_score(labels, chances, sample_weight=weights), abs=2e-3),
        "calibration": pytest.approx(np.average(chances - labels, weights=weights), abs=1e-4),
        "error_rate": pytest.approx(metrics.zero_one_loss(labels, chances >= 0.5, sample_weight=weights), rel=1e-4),
    }


def test_the_measures_of_many_classes(weights):
    random = np.random.default_rng(1)
    chances = random.dirichlet([1, 1, 1, 1], COUNT)
    labels = np.array([random.choice(4, p=each) for each in chances])
    records = rows(label=labels, prediction=chances.argmax(1), score=chances, sample_weight=weights)
    loss, found = measures_of([each | {"features": [1]} for each in records])
    is_right = labels == chances.argmax(1)
    assert loss == "error_rate"
    assert found["log_loss"] == pytest.approx(metrics.log_loss(labels, chances, sample_weight=weights), rel=1e-3)
    assert found["auc"] == pytest.approx(
        metrics.roc_auc_score(is_right, chances.max(1), sample_weight=weights), abs=2e-3
    )


def test_the_measures_of_a_regression(weights):
    random = np.random.default_rng(2)
    said = random.normal(50, 10, COUNT)
    truths = said + 1 + random.standard_t(2, COUNT)
    records = rows(a=said, prediction=said, label=truths, sample_weight=weights)
    assert measures_of(records) == (
        "absolute_error",
        {
            "absolute_error": pytest.approx(metrics.mean_absolute_error(truths, said, sample_weight=weights), rel=1e-4),
            "bias": pytest.approx(np.average(said - truths, weights=weights), rel=1e-4),
        },
    )
    pinball = metrics.mean_pinball_loss(truths, said, sample_weight=weights, alpha=0.75)
    assert measures_of(records, error_costs={"under": 3})[1]["cost"] == pytest.approx(4 * pinball, rel=1e-4)


def test_the_cost_of_a_classifiers_errors(weights):
    _, features, chances, labels = clicks(COUNT)
    said = (chances > 0.2).astype(int)
    (_, false_alarms), (misses, _) = metrics.confusion_matrix(labels, said, sample_weight=weights)
    records = rows(**features, prediction=said, label=labels, sample_weight=weights)
    loss, found = measures_of(records, error_costs={"false_negative": 50, "false_positive": 2})
    assert found[loss] == pytest.approx((50 * misses + 2 * false_alarms) / weights.sum(), rel=1e-4)


def standard(features, **columns):
    return [each | {"features": own} for each, own in zip(rows(**columns), rows(**features), strict=True)]


def incidents_of(features, **columns):
    return of_type(pooled(standard(features, **columns))[0], "incident")


@pytest.mark.parametrize("fault", [None, "too high", "shuffled"])
def test_scores_that_go_wrong_page_though_no_class_changes(fault):
    random, features, chances, labels = clicks(12_000)
    chances = chances.clip(0, 0.3)
    labels = (random.random(len(chances)) < chances).astype(int)
    chances[8000:] = {None: chances, "too high": 1.3 * chances, "shuffled": random.permutation(chances)}[fault][8000:]
    task = np.full(len(labels), "probability")
    found = pages(incidents_of(features, score=chances, prediction=0 * labels, label=labels, task=task))
    assert [(page.cause, page.loss.name) for page in found] == [("release", "log_loss")] * bool(fault)


def regression(truths, said, **features):
    return incidents_of(features, label=truths, prediction=said, task=np.full(len(said), "regression"))


@pytest.mark.parametrize("noise", ["cauchy", "near zero", "in runs"])
def test_a_sound_regression_is_left_in_peace(noise):
    random = np.random.default_rng(3)
    a = random.normal(size=15_000)
    said, errors = {
        "cauchy": (10 * a, random.standard_cauchy(len(a))),
        "near zero": (1e-6 * a, 1e-6 * random.normal(size=len(a))),
        "in runs": (10 * a, np.convolve(random.normal(size=len(a)), np.ones(12), "same")),
    }[noise]
    assert not regression(said + errors, said, a=a)


def test_a_regression_states_its_loss_in_its_unit_and_a_bias_that_turns_is_a_new_problem():
    random = np.random.default_rng(4)
    a, shifts = random.normal(size=12_000), np.repeat([0, 30, -40], 4000)
    first, second = pages(events := regression(100 * a + shifts + random.normal(0, 10, len(a)), 100 * a, a=a))
    assert (first.cause, first.accuracy, first.loss.name) == ("concept", None, "absolute_error")
    assert (first.loss.usual, first.loss.value) == (pytest.approx(8, abs=0.5), pytest.approx(30, abs=3))
    assert first.extra_loss == pytest.approx(22 * first.records, rel=0.15)
    assert (second.offset > 8000, second.measures[0].name, round(second.measures[0].value, -1)) == (True, "bias", 40)
    assert not [each for each in events if each.resolution]


@pytest.mark.parametrize("fault", ["stuck", "wrong join"])
def test_a_feature_that_glides_is_watched_too(fault):
    random = np.random.default_rng(5)
    heat = 15 + 8 * np.sin(np.arange(7000) / 30) + np.cumsum(random.normal(0, 0.1, 7000))
    truths = 3 * heat + random.normal(size=7000)
    heat[6000:] = heat[5999] if fault == "stuck" else random.permutation(heat[6000:])
    (page,) = pages(regression(truths, 3 * heat, heat=heat, other=random.normal(size=7000)))
    assert (page.cause, page.features, page.offset < 6300) == ("data_fault", ["heat"], True)


def test_negatives_that_come_to_be_logged_one_in_ten_change_nothing():
    random, features, chances, labels = clicks(40_000)
    is_thinned = (np.arange(len(labels)) >= 6000) & (labels == 0)
    kept = ~is_thinned | (random.random(len(labels)) < 0.1)
    columns = {"label": labels, "prediction": (chances > 0.3).astype(int), "score": chances}
    features, columns = ({name: each[kept] for name, each in own.items()} for own in (features, columns))
    assert not incidents_of(features, **columns, sample_weight=np.where(is_thinned, 10, 1)[kept])
    assert pages(incidents_of(features, **columns))
