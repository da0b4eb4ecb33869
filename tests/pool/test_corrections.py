import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss, mean_absolute_error

import streamproc
from streamproc import LiveModel, load_model
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics
from streamproc.learning import running
from streamproc.serving.choice import Choice
from streamproc.state.correction import RunningFit
from tests.serving.published import event

RECORDS, CHANGE = 6000, 2000


def log_of(task, seed=0, until=RECORDS, size=1.5):
    """The model knows x. From the change on, y matters too."""
    random = np.random.default_rng(seed)
    x, y, noise = random.normal(size=(3, RECORDS))
    places = np.arange(RECORDS)
    truth = 2 * x + size * y * ((places >= CHANGE) & (places < until))
    frame = pd.DataFrame({"x": x, "y": 100 + 10 * y})
    if task == "regression":
        return frame.assign(label=truth + noise / 2, prediction=2 * x)
    labels = random.random(RECORDS) < 1 / (1 + np.exp(-truth))
    return frame.assign(label=labels.astype(int), prediction=(x > 0).astype(int), score=1 / (1 + np.exp(-2 * x)))


def corrections(frame, **options):
    result = streamproc.replay(frame, progress=False, **options)
    return [each for each in result.events if each.type == "model" and each.saving], result


def test_the_running_fit_finds_the_weights_of_a_logistic_regression():
    random, fit = np.random.default_rng(0), RunningFit()
    values = np.column_stack([np.zeros(500), random.normal([0, 1e6], [1, 50], (500, 2))])
    truths = random.random(500) < 1 / (1 + np.exp(-values[:, 1] + (values[:, 2] - 1e6) / 100))
    for _ in range(30):
        running.learn(fit, values, truths.astype(float), np.ones(500), is_regression=False)
    scaled = (values[:, 1:] - values[:, 1:].mean(0)) / values[:, 1:].std(0)
    # Each call halves the earlier ones, so the rows count twice against a penalty of 30.
    oracle = LogisticRegression(C=2 / 30).fit(scaled, truths)
    assert running.shifts(fit.line, values) == pytest.approx(oracle.decision_function(scaled), abs=0.01)


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_serving_saves_loss_with_no_look_ahead_and_says_how_much(task, tmp_path):
    frame, path = log_of(task), tmp_path / "served.csv"
    found, result = corrections(frame, serve=True, predictions=path)
    served, first = pd.read_csv(path), found[0].trained_to_offset + 1
    column, loss = ("prediction", mean_absolute_error) if task == "regression" else ("score", log_loss)
    assert CHANGE < first < CHANGE + 1500
    assert served[column][:first].tolist() == pytest.approx(frame[column][:first].tolist())
    (saving,) = result.summary.serving.savings
    assert saving.records == RECORDS - first
    assert saving.own == pytest.approx(loss(frame.label[first:], frame[column][first:]), rel=1e-3)
    assert saving.corrected == pytest.approx(loss(frame.label[first:], served[column][first:]), rel=1e-3)
    assert saving.corrected < 0.85 * saving.own

    rows, model = frame[first : first + 100], load_model(found[0].to_json())
    if task == "regression":
        loaded = model.predict(rows[["x", "y"]], score=rows.prediction)
    else:
        loaded = model.predict_proba(rows[["x", "y"]], score=rows.score)[:, 1]
    assert loaded == pytest.approx(served[column][first : first + 100].to_numpy())
    assert corrections(frame, serve=True, batch_size=97)[0] == found


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_a_sound_model_gets_none_and_a_broken_feature_is_not_learnt(task):
    assert not corrections(log_of(task, size=0))[0]
    broken = log_of(task, size=0)
    broken.loc[CHANGE:, ["x", "prediction"]] = 0
    if task != "regression":
        broken.loc[CHANGE:, "score"] = 0.2
    found, result = corrections(broken)
    assert result.incidents[0].cause == "data_fault"
    assert not found


def test_a_correction_ends_soon_after_it_stops_paying():
    found, _ = corrections(log_of("regression", until=4500))
    assert found[-1].withdrawn
    assert found[-1].version == found[-2].version
    assert 4500 < found[-1].trained_to_offset <= 5300


def test_costs_lean_a_regression_to_the_cheaper_side():
    frame = log_of("regression", size=0)
    found, _ = corrections(frame, error_costs={"under": 9, "over": 1})
    corrected = load_model(found[-1].to_json()).predict(frame[["x", "y"]], score=frame.prediction)
    assert found[-1].saving.name == "cost"
    assert 0.8 < (corrected > frame.label).mean() < 0.95


def test_the_own_number_is_read_from_the_score_where_a_correction_served():
    frame = log_of("regression")
    served = [
        {"features": {"x": x, "y": y}, "label": label, "prediction": label + 0.01, "score": own, "task": "regression"}
        | {"model_version": "0-99-corrected"}
        for x, y, label, own in frame.to_numpy().tolist()
    ]
    ours, plain = (corrections(each)[0][-1].classifier["weights"] for each in (served, frame))
    assert ours == pytest.approx(plain, abs=0.1)


def test_a_correction_and_a_classifier_end_apart():
    correction = corrections(log_of("classification"))[0][0].model_copy(update={"topic": "t"})
    choice = Choice()
    for each in (event(1), correction):
        choice.consider(each)
    assert (len(choice.offers), choice.correction.event) == (1, correction)
    choice.consider(correction.model_copy(update={"id": "end", "better": False, "withdrawn": True}))
    choice.consider(correction)
    assert (len(choice.offers), choice.correction) == (1, None)


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_a_live_model_serves_it_and_logs_the_own_output(task, connection, topic):
    frame = log_of(task)
    correction, inputs = corrections(frame)[0][-1], frame[["x", "y"]]
    kind = LinearRegression if task == "regression" else LogisticRegression
    own, latest = kind().fit(inputs[:CHANGE], frame.label[:CHANGE]), slice(-1000, None)
    ensure_input_topic(connection, topic, 1)
    ensure_output_topics(connection, topic)
    with LiveModel(connection, topic, fallback=own, fallback_version="1") as live:
        before = live.predict_records(inputs[:1])[0]
        with Publisher(connection) as publisher:
            publisher.publish(correction, topic)
        live.refresh()
        after = json.loads(json.dumps(live.predict_records(inputs[:1])[0]))
        loss, method = (mean_absolute_error, "predict") if task == "regression" else (log_loss, "predict_proba")
        ours, theirs = (loss(frame.label[latest], getattr(each, method)(inputs[latest])) for each in (live, own))
    assert ours < 0.85 * theirs
    if task == "regression":
        assert (after["score"], after["model_version"]) == (before["prediction"], correction.version)
    else:
        assert after == before
