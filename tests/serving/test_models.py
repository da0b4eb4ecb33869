import re
import subprocess
import sys

import numpy as np
import orjson
import pytest
from sklearn.base import clone, is_classifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier, SGDClassifier
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from streamproc import BadModel, export_model, load_model
from streamproc.replaying.closed_loop import ClosedLoop
from streamproc.replaying.two_layers import TwoLayerLearner
from streamproc.settings import Settings
from tests.replaying.driving import drive, messages, of_type, reader, replay, turning
from tests.support.checkout import ROOT


def awkward(seed, count, changed_from, classes):
    """Unscaled, categorical and missing features, under a ring-shaped concept that moves."""
    random = np.random.default_rng(seed)
    x, y, city = random.normal(size=count), random.normal(size=count), random.choice(["Oslo", "Rome"], count)

    def concept(shift):
        return np.digitize(np.hypot(x - shift, y) + 0.4 * (city == "Oslo"), [1.3, 2.0][: classes - 1])

    names = np.array(["near", "middle", "far"])
    rows = [
        {"amount": 1e5 + 1e4 * a, "rate": b / 1e3, "city": c, "age": None if a > 1 else 40 + int(a * 100) % 7}
        for a, b, c in zip(x.tolist(), y.tolist(), city.tolist(), strict=True)
    ]
    return rows, names[concept(np.arange(count) >= changed_from)], names[concept(0)]


@pytest.fixture(scope="module", params=[2, 3])
def published(request):
    event = of_type(replay(messages(*awkward(0, 3500, 1500, request.param))), "model")[-1]
    rows, labels, _ = awkward(1, 1000, 0, request.param)
    return event, rows, labels


def test_a_model_learns_an_awkward_concept_and_reports_its_accuracy_honestly(published):
    event, rows, labels = published
    accuracy = load_model(event.to_json()).score(rows, labels)
    assert event.classifier["kernel"]
    assert event.better
    assert accuracy > 0.88
    assert event.scores.accuracy == pytest.approx(accuracy, abs=0.05)


def test_the_docs_numpy_predicts_the_same(published):
    event, rows, _ = published
    page = (ROOT / "docs/reference/model-format.md").read_text()
    (code,) = (block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "def predict" in block)
    exec(code, names := {})
    document = orjson.loads(event.to_json())["classifier"]
    assert [names["predict"](document, row) for row in rows] == load_model(document).predict(rows).tolist()


def test_a_fresh_process_predicts_the_same(published, tmp_path):
    event, rows, _ = published
    (path := tmp_path / "model.json").write_bytes(event.to_json())
    program = "import json, sys, streamproc; print(*streamproc.load_model(sys.argv[1]).predict(json.load(sys.stdin)))"
    output = subprocess.check_output([sys.executable, "-c", program, path], input=orjson.dumps(rows))
    assert output.decode().split() == load_model(event.to_json()).predict(rows).tolist()


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "estimator",
    [LogisticRegression(), RidgeClassifier(), SGDClassifier(), make_pipeline(StandardScaler(), LinearSVC())],
)
def test_an_exported_model_scores_as_its_original(estimator, classes):
    points = np.random.default_rng(2).normal(3, 2, size=(300, 4))
    fitted = clone(estimator).fit(points, points[:, :classes].argmax(axis=1))
    loaded = load_model(export_model(fitted))
    assert is_classifier(clone(loaded))
    assert loaded.decision_function(points) == pytest.approx(fitted.decision_function(points))
    assert (loaded.predict(points) == fitted.predict(points)).all()


def test_what_is_not_a_model_or_a_row_is_refused():
    document = export_model(LogisticRegression().fit([[0, 1], [1, 0]], [0, 1]), feature_names=["a", "b"])
    for change, message in [
        ({"format_version": 2}, "version 2"),
        ({"scale": [1]}, "shape"),
        ({"classes": 3}, "classes"),
    ]:
        with pytest.raises(BadModel, match=message):
            load_model(document | change)
    for rows, message in [([[1, 2, 3]], "expects 2"), ([{"c": 1}], "none of the model's"), ({"a": 1}, "list of rows")]:
        with pytest.raises(ValueError, match=message):
            load_model(document).predict(rows)
    with pytest.raises(BadModel, match="not a fitted linear"):
        export_model(RandomForestClassifier(2).fit([[0], [1]], [0, 1]))


def test_the_users_model_is_the_first_prior(tmp_path):
    """It knows a hundred weights that the few records before the flip cannot teach."""
    random = np.random.default_rng(3)
    points, weights = random.normal(size=(6200, 100)), random.normal(size=100)
    truth, unscaled = (points @ weights > 0).astype(int), points * 1000 + 500
    own = make_pipeline(StandardScaler(), LogisticRegression()).fit(unscaled[200:5200], truth[200:5200])
    export_model(own, tmp_path / "own.json")
    values = messages(unscaled[:200], truth[:200] ^ (np.arange(200) >= 150), truth[:200])
    with_own, without = (
        load_model(of_type(replay(values, settings), "model")[0].classifier).score(unscaled[5200:], 1 - truth[5200:])
        for settings in (Settings(initial_model=tmp_path / "own.json"), Settings())
    )
    assert with_own > 0.9 > without


def test_a_returning_concept_is_recognised_and_a_new_one_is_not():
    events = replay(messages(*turning(4, [(1500, 0), (1500, 1.3), (1500, 0), (1500, -1.6)])))
    last = {model.drift_id: model for model in of_type(events, "model")}
    assert [model.concept_returned for model in last.values()] == [False, True, False]
    # The team's own model is right for the concept that returns, so ours gives way and none follows.
    assert [(model.better, model.withdrawn) for model in last.values()] == [
        (False, True),
        (False, False),
        (True, False),
    ]


def test_a_rare_class_is_found_again():
    random = np.random.default_rng(5)
    labels, points = (random.random(30_000) < 0.02).astype(int), random.normal(size=(30_000, 5))
    points[np.arange(30_000), (np.arange(30_000) >= 12_000).astype(int)] += 3 * labels
    events = replay(messages(points[:20_000], labels[:20_000], (points[:20_000, 0] > 2).astype(int)))
    model = load_model(of_type(events, "model")[-1].classifier)
    hits = model.predict(points[20_000:]) == labels[20_000:]
    assert hits[labels[20_000:] == 1].mean() > 0.75
    assert hits.mean() > 0.9
    assert roc_auc_score(labels[20_000:], model.decision_function(points[20_000:])) > 0.95


@pytest.mark.slow
def test_a_wide_model_stays_small_over_many_drifts():
    features, labels, predictions = turning(6, [(300, 3.14 * (number % 2)) for number in range(5)], width=1000)
    features[:, 2:] = features[:, :1] + features[:, 2:].round(1)
    models = of_type(replay(messages(features, labels, predictions)), "model")
    assert len({model.drift_id for model in models}) == 4
    assert max(len(model.to_json()) for model in models) < 100_000


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_no_prediction_depends_on_its_own_label_or_a_later_one(profile):
    features, labels, _ = turning(7, [(600, 0), (900, 2)])

    def run(labels, batch):
        values = [
            {"features": row, "label": label} for row, label in zip(features.tolist(), labels.tolist(), strict=True)
        ]
        loop = ClosedLoop(TwoLayerLearner(Settings(profile=profile), "t", 0, reader(range(1500), values)), train=200)
        events = drive(loop, range(1500), values, batch)
        return {each.offset: each.prediction for each in loop.take_predictions()}, of_type(events, "model")

    original, models = run(labels, batch=1000)
    assert list(original) == list(range(200, 1500))
    assert np.mean([original[offset] == labels[offset] for offset in range(1200, 1500)]) > 0.8
    swap = models[0].trained_to_offset
    for cut in (200, 590, swap - 1, swap, swap + 1, 1100):
        altered, _ = run(labels ^ (np.arange(1500) >= cut), batch=333)
        assert [altered[offset] for offset in range(200, cut + 1)] == [
            original[offset] for offset in range(200, cut + 1)
        ]
