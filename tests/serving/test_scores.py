import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from streamproc import LiveModel, NoModel, load_model
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics
from streamproc.serving.choice import Choice
from tests.compatibility.released import COMMIT
from tests.compatibility.test_upgrade import environment_of
from tests.serving.published import event, plain_model, scored_model, withdrawal
from tests.support.checkout import ROOT

ROWS = [{"x": -2.0}, {"x": 2.0}]
FRAME = pd.DataFrame(ROWS)
WORDS = ("fraud", "ok")


@pytest.mark.parametrize(
    "score",
    [
        [0.1, 0.8],
        np.array([0.1, 0.8], np.float32),
        pd.Series([0.1, 0.8], index=[7, 3]),
        [[0.1], [0.8]],
        np.array([[0.9, 0.1], [0.2, 0.8]]),
        [{0: 0.9, 1: 0.1}, {"0": 0.2, "1": 0.8}],
    ],
)
def test_a_score_may_come_in_any_form(score):
    model = load_model(scored_model())
    assert model.decision_function(ROWS, score=score) == pytest.approx([np.log(9), -np.log(4)])
    assert model.score(ROWS, [1, 1], score=score) == 0.5
    assert load_model(plain_model()).predict(ROWS, score=score).tolist() == [0, 1]


def test_a_matrix_gives_the_column_that_the_score_rises_with():
    model = load_model(scored_model(rises_with=0))
    assert model.predict(ROWS, score=np.array([[0.9, 0.1], [0.2, 0.8]])).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("shape", "score", "message"),
    [
        ({}, None, "score="),
        ({}, 0.3, "one entry for each row"),
        ({}, [0.3], "1 entries, and there are 2 rows"),
        ({}, [0.3, 2.5], "row 1 is 2.5.*from 0 to 1"),
        ({}, [float("nan"), 0.2], "row 0 is missing"),
        ({}, np.full((2, 3), 1 / 3), "needs one probability"),
        ({"is_probability": False}, [[0.9, 0.1], [0.2, 0.8]], "are probabilities.*margin"),
    ],
)
def test_a_wrong_score_is_refused(shape, score, message):
    with pytest.raises(ValueError, match=message):
        load_model(scored_model(**shape)).predict(ROWS, score=score)


@pytest.mark.parametrize("is_probability", [True, False])
@pytest.mark.parametrize("entries", [None, 3, [1, 2, "c"]])
def test_the_docs_recipe_computes_version_2(entries, is_probability):
    random, width = np.random.default_rng(0), 2 if entries is None else 4
    kernel = {"columns": [0, width - 1], "gamma": 0.5, "gain": 1, "landmarks": random.normal(size=(5, 2)).tolist()}
    document = scored_model((1, 2, "c"), entries=entries, is_probability=is_probability) | {
        "center": random.normal(size=width).tolist(),
        "scale": random.uniform(1, 2, width).tolist(),
        "clip": 5,
        "weights": random.normal(size=(3, width)).tolist(),
        "kernel": kernel | {"weights": random.normal(size=(3, 5)).tolist()},
        "intercepts": [0.1, 0, -0.1],
    }
    matrix = random.dirichlet([0.3] * 3, 300).round(3) if is_probability else 3 * random.normal(size=(300, 3))
    scores = (matrix if entries else matrix[:, 1]).tolist()
    if isinstance(entries, list):
        scores = [dict(zip(map(str, entries), each, strict=True)) for each in scores]
    rows = [{"x": x} for x in (3 * random.normal(size=300)).tolist()]
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/model-format.md").read_text(), re.DOTALL)
    exec(next(block for block in blocks if "def predict" in block), names := {})
    expected = [names["predict"](document, *pair) for pair in zip(rows, scores, strict=True)]
    assert len(set(expected)) > 1
    assert load_model(document).predict(rows, score=scores).tolist() == expected
    assert load_model(document).predict(rows, score=matrix).tolist() == expected


def offered(events, **options):
    choice = Choice(**options)
    for each in events:
        choice.consider(each)
    return [offer.event.version for offer in choice.offers]


def test_the_choice_among_scored_substituted_and_withdrawn_models():
    first, second, third = event(1), event(2, scored_model()), event(3, scored_model(), plain_model())
    gone = withdrawal(third, 4)
    assert offered([first, second]) == ["v2", "v1"]
    assert offered([first, second, third]) == ["v3", "v3-plain"]
    assert offered([third, event(4, scored_model())]) == ["v4", "v3-plain"]
    assert offered([first, third, gone, third, first]) == offered([third, gone], only_better=False) == []
    assert offered([third, gone, event(5), gone]) == ["v5"]
    assert offered([third, gone], has_fallback=False) == ["v3", "v3-plain"]
    assert offered([third, gone], pinned="v3") == offered([gone], pinned="v3") == ["v3"]
    assert offered([third, gone], pinned="v3-plain") == ["v3-plain"]
    other = event(9, partition=1)
    assert offered([other, third, gone]) == offered([other, gone]) == offered([third, other, gone]) == ["v9"]


@pytest.fixture
def publish(connection, topic):
    ensure_input_topic(connection, topic, 1)
    ensure_output_topics(connection, topic)

    def send(*events):
        with Publisher(connection) as publisher:
            for each in events:
                publisher.publish(each, topic)

    return send


def test_the_service_logs_what_closes_the_loop(connection, topic, publish):
    own = LogisticRegression().fit(FRAME, [False, True])
    chances = own.predict_proba(FRAME)[:, 1].tolist()
    logged = [
        {"features": row, "prediction": number, "model_version": "1", "model": "default", "score": chances[number]}
        for number, row in enumerate(ROWS)
    ]
    with LiveModel(connection, topic, fallback=own, fallback_version="1") as live:
        assert json.dumps(live.predict_records(FRAME)) == json.dumps(logged)
        publish(model := event(1, scored_model()))
        live.refresh()
        assert live.version == "v1"
        assert json.loads(json.dumps(live.predict_records(FRAME))) == [
            each | {"prediction": 1 - number, "own_prediction": number, "model_version": "v1"}
            for number, each in enumerate(logged)
        ]
        assert live.predict(FRAME, score=[0.9, 0.1]).tolist() == [0, 1]
        assert live.predict_with_version(FRAME, score=[7, 0.1])[1] == "1"
        publish(withdrawal(model, 2))
        live.refresh()
        assert (live.predict(FRAME).tolist(), live.version) == ([False, True], "1")


def test_a_service_without_a_fitting_score_takes_a_model_that_needs_none(connection, topic, publish):
    publish(event(1, scored_model(WORDS, rises_with="fraud"), plain_model(WORDS)))
    # Its margins lie between 0 and 1 on these rows, and are still no probabilities.
    margins, near = LinearSVC().fit(FRAME, WORDS), pd.DataFrame({"x": [0.1]})
    strangers = LogisticRegression().fit(pd.DataFrame({"x": [-2, 0, 2]}), ["a", "b", "c"])
    for fallback in (None, margins, strangers):
        with LiveModel(connection, topic, fallback=fallback) as live:
            assert live.predict_with_version(near)[1] == live.version == "v1-plain"
    with LiveModel(connection, topic, fallback=LogisticRegression().fit(FRAME, WORDS)) as live:
        predictions, version = live.predict_with_version(FRAME)
        assert (predictions.tolist(), version) == (list(WORDS), "v1")
    with LiveModel(connection, topic, version="v1") as live, pytest.raises(NoModel, match="score="):
        live.predict(FRAME)


def test_latest_is_a_standing_model_that_needs_no_score(connection, topic, publish, run):
    def models(*options):
        return run("models", "--broker", connection.broker, "--topic", topic, *options)

    publish(event(1, scored_model()))
    assert "--export v1" in models("--export", "latest").err
    assert load_model(models("--export", "v1").out).needs_score
    publish(second := event(2, scored_model(), plain_model()))
    (exported,) = models("--export", "latest").events
    assert (exported["version"], exported["classifier"]) == ("v2-plain", plain_model())
    publish(withdrawal(second, 3))
    assert "no better model stands" in models("--export", "latest").err
    publish(event(4))
    lines = [line.split() for line in models().out.splitlines()]
    assert [" ".join([cells[0], *cells[-2:]]) for cells in lines] == [
        "version needs-score withdrawn",
        "v1 yes yes",
        "v2 yes yes",
        "v2-plain no yes",
        "v4 no no",
    ]


def test_the_released_live_model_deploys_neither_version_2_nor_a_withdrawal(
    connection,
    topic,
    publish,
    pytestconfig,
):
    publish(event(1), event(2, scored_model(), plain_model()), withdrawal(event(3), 4))
    program = "import sys, streamproc; print(streamproc.LiveModel(*sys.argv[1:]).version)"
    command = [sys.executable, "-P", "-c", program, connection.broker, topic]
    environment = os.environ | environment_of(COMMIT, pytestconfig)
    assert subprocess.check_output(command, env=environment, text=True).strip() == "v1"
