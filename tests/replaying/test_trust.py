"""What the default profile reports, and what it keeps quiet about."""

import numpy as np
import pytest

from streamproc.settings import Settings
from tests.replaying.driving import messages, of_type, replay, turning


def pages(events):
    return [event for event in events if event.type in ("drift", "performance_shift")]


def kinds(events):
    return [event.type for event in pages(events)]


def spoiled(predictions, where, seed=0):
    return predictions ^ (where & (np.random.default_rng(seed).random(len(predictions)) < 0.3))


@pytest.mark.parametrize("rollout", [None, 1, 2000])
def test_a_worse_model_is_one_performance_shift(rollout):
    features, labels, predictions = turning(10, [(9000, 0)])
    is_new = np.random.default_rng(1).random(9000) < (np.arange(9000) - 4000) / (rollout or 1)
    versions = np.where(is_new, "2", "1") if rollout else None
    (shift,) = pages(replay(messages(features, labels, spoiled(predictions, is_new), model_version=versions)))
    assert (shift.type, shift.direction, shift.model_version) == ("performance_shift", "worse", rollout and "2")
    assert shift.explanation.rates[0].change < -0.15


def test_a_release_is_still_compared_after_a_false_start():
    """Its first records are all wrong, which overstates how much worse it is, and so that suspicion is refuted."""
    features, labels, predictions = turning(20, [(10_000, 0)])
    position = np.arange(10_000)
    predictions = predictions ^ ((position > 5100) & (np.random.default_rng(3).random(10_000) < 0.07))
    predictions[5000:5012], predictions[5012:5100] = 1 - labels[5000:5012], labels[5012:5100]
    events = replay(messages(features, labels, predictions, model_version=np.where(position < 5000, "1", "2")))
    assert of_type(events, "dismissed")[0].detected_offset < 5012
    assert kinds(events) == ["performance_shift"]


def test_a_better_model_is_news_only_without_a_new_version():
    features, labels, predictions = turning(11, [(8000, 0)])
    is_old = np.arange(8000) < 4000
    predictions = spoiled(predictions, is_old)
    assert not pages(replay(messages(features, labels, predictions, model_version=np.where(is_old, "1", "2"))))
    (shift,) = pages(replay(messages(features, labels, predictions)))
    assert (shift.type, shift.direction) == ("performance_shift", "better")


def test_a_drift_under_two_live_versions_is_reported_once():
    versions = np.random.default_rng(2).choice(["a", "b"], 7000)
    assert kinds(replay(messages(*turning(12, [(4000, 0), (3000, 1.2)]), model_version=versions))) == ["drift"]


def test_a_gradual_change_pages_once():
    events = replay(messages(*turning(13, [(3000, 0), (9000, np.linspace(0, 2.5, 9000)), (2000, 2.5)])))
    assert kinds(events) == ["drift"]
    assert any("continues" in event.reason for event in of_type(events, "dismissed"))


@pytest.mark.parametrize("second_angle", [0, 1.8])
def test_a_second_change_is_reported(second_angle):
    drifts = pages(replay(messages(*turning(14, [(3000, 0), (2000, 0.8), (1000, second_angle)]))))
    assert [(drift.type, round(drift.change_offset, -3)) for drift in drifts] == [("drift", 3000), ("drift", 5000)]
    assert drifts[1].direction == ("worse" if second_angle else "better")


def test_the_feature_behind_a_drift_is_named_first():
    random = np.random.default_rng(15)
    features, weights = random.normal(size=(4000, 20)), np.ones((4000, 20))
    weights[3000:, 7] = -1.5
    labels, predictions = ((features * weights).sum(axis=1) > 0).astype(int), (features.sum(axis=1) > 0).astype(int)
    named = [{f"f{column}": value for column, value in enumerate(row)} for row in features.round(3).tolist()]
    (drift,) = pages(replay(messages(named, labels, predictions)))
    assert drift.explanation.features[0].name == "f7"


@pytest.mark.parametrize("classes", [5, 12])
def test_many_classes_pass_through_both_layers_and_a_svm(classes):
    features = np.random.default_rng(16).normal(size=(9000, classes)).round(3)
    names = np.array([f"class {number}" for number in range(classes)])
    swapped = np.where(np.arange(9000)[:, None] < 4000, features, features[:, [1, 0, *range(2, classes)]])
    events = replay(messages(features, names[swapped.argmax(axis=1)], names[features.argmax(axis=1)]))
    (drift,) = pages(events)
    assert (drift.type, drift.direction) == ("drift", "worse")
    assert drift.positive_label in ("class 0", "class 1")
    model = of_type(events, "model")[-1]
    assert model.better
    assert sorted(model.classifier["classes"]) == sorted(names)
    assert model.scores.accuracy > model.deployed_scores.accuracy


def degenerate_streams():
    features, labels, predictions = turning(17, [(30_000, 0)])
    position, zeros = np.arange(30_000), np.zeros_like(labels)
    yield pytest.param(features, labels, labels, id="all right")
    yield pytest.param(features, labels, 1 - labels, id="all wrong")
    yield pytest.param(features, labels, labels ^ (position % 5000 == 4999), id="one error in 5000")
    yield pytest.param(features, zeros, zeros, id="one class")
    yield pytest.param(features, zeros, spoiled(zeros, position > 9000), id="one class and a model that breaks")
    yield pytest.param(features * 0 + 3, labels, spoiled(predictions, position > 9000), id="constant features")
    yield pytest.param(features, labels * (position < 9000), predictions * (position < 9000), id="positives stop")
    yield pytest.param(features, labels * (position > 9000), predictions * (position > 9000), id="positives start")


@pytest.mark.parametrize(("features", "labels", "predictions"), list(degenerate_streams()))
def test_a_degenerate_stream_gives_no_drift(features, labels, predictions):
    assert not of_type(replay(messages(features, labels, predictions)), "drift")


def test_repeated_records_raise_no_alarm_and_hide_no_drift():
    stream = [np.repeat(part, 10, axis=0) for part in turning(18, [(2000, 0), (300, 1.5)])]
    (drift,) = pages(replay(messages(*stream)))
    assert (drift.type, round(drift.change_offset, -3)) == ("drift", 20_000)
    assert len(pages(replay(messages(*stream)[:4000], Settings(allow_for_dependence=False)))) > 2


@pytest.mark.parametrize("seed", [105, 202, 226])
def test_repeated_records_open_no_incident(seed):
    stream = [np.repeat(part, 10, axis=0) for part in turning(seed, [(4000, 0)])]
    assert not of_type(replay(messages(*stream)), "incident")


def test_the_budget_sets_how_often_layer_one_fires():
    values = messages(*turning(19, [(40_000, 0)]))
    loose, strict = (replay(values, Settings(false_alarm_every=every)) for every in (10_000, 10**9))
    assert len(of_type(loose, "suspected")) > 10
    assert len(pages(loose)) <= 4
    assert strict == []
