import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from streamproc import LiveModel, NoModel, export_model, load_model
from streamproc.kafka.embedded import embedded_broker
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics
from tests.replaying.driving import messages, of_type, replay, turning
from tests.support.harness import run


@pytest.fixture(scope="module")
def model_event():
    """Makes events whose model always predicts its own number."""
    real = of_type(replay(messages(*turning(0, [(500, 0), (100, 3)]))), "model")[0]
    linear = export_model(LogisticRegression().fit([[0], [1]], [0, 1]))

    def make(topic, number, **changes):
        constant = linear | {"classes": [-1, number], "weights": [[0]], "intercepts": [1]}
        fields = {"id": str(number), "version": f"v{number}", "trained_to_offset": number, "classifier": constant}
        return real.model_copy(update=fields | {"topic": topic, "better": True} | changes)

    return make


@pytest.fixture
def publish(connection, topic, model_event):
    ensure_input_topic(connection, topic, 2)
    ensure_output_topics(connection, topic)
    publisher = Publisher(connection)

    def send(number, **changes):
        publisher.publish(model_event(topic, number, **changes))
        publisher.flush()

    return send


def test_which_model_is_taken(connection, topic, publish):
    with LiveModel(connection.broker, topic) as live:
        with pytest.raises(NoModel, match="fallback"):
            live.predict([[0]])

        def after(number, **changes):
            publish(number, **changes)
            assert live.refresh()
            return live.version

        assert after(10) == after(11, better=False) == after(12, model="other") == "v10"
        assert after(13, classifier={"format_version": 1}) == after(14, classifier={"format_version": 9}) == "v10"
        with Publisher(connection) as publisher:
            publisher.send(f"{topic}.models", b"junk", b"key")
        assert after(15) == after(10) == "v15"
        assert after(3, partition=1) == "v3"
    for options, version in [
        ({}, "v3"),
        ({"version": "v11"}, "v11"),
        ({"partition": 0}, "v15"),
        ({"model": "other"}, "v12"),
    ]:
        with LiveModel(connection.broker, topic, **options) as late:
            assert (late.predict([[0]]).tolist(), late.version) == ([int(version[1:])], version)


def test_predictions_and_version_agree_during_swaps(connection, topic, publish):
    publish(1)
    seen, done = set(), threading.Event()
    with LiveModel(connection.broker, topic) as live:

        def predict():
            while not done.wait(0.001):
                predictions, version = live.predict_with_version([[0], [1]])
                seen.add((*predictions.tolist(), version))

        threads = [threading.Thread(target=predict) for _ in range(3)]
        for thread in threads:
            thread.start()
        for number in range(2, 25):
            publish(number)
            live.refresh()
        done.set()
        for thread in threads:
            thread.join()
    assert len(seen) > 5
    assert all(first == second == int(version[1:]) for first, second, version in seen)


def test_the_last_good_model_outlives_the_broker(model_event):
    with embedded_broker() as connection:
        ensure_input_topic(connection, "t", 1)
        ensure_output_topics(connection, "t")
        with Publisher(connection) as publisher:
            publisher.publish(model_event("t", 7))
        live = LiveModel(connection.broker, "t")
    with live:
        assert not live.refresh()
        assert live.predict([[0]]).tolist() == [7]


def test_the_models_command_lists_and_exports(connection, topic, publish, tmp_path):
    for number, changes in [(1, {}), (2, {}), (2, {}), (3, {"better": False})]:
        publish(number, **changes)
    command = ("models", "--broker", connection.broker, "--topic", topic)
    assert [line.split()[0] for line in run(*command).stdout.splitlines()] == ["version", "v1", "v2", "v3"]
    run(*command, "--export", "latest", "--out", tmp_path / "model.json")
    assert load_model(tmp_path / "model.json").predict([[0]]).tolist() == [2]
    assert "no model 'v9'" in run(*command, "--export", "v9").stderr


def test_two_replicas_recover_from_a_drift_and_their_switch_raises_no_alarm(deployment):
    ensure_input_topic(deployment.connection, deployment.topic, 1)
    ensure_output_topics(deployment.connection, deployment.topic)
    deployment.start("worker", "--checkpoint-seconds", 0.1)
    command = [sys.executable, Path(__file__).with_name("replica.py"), deployment.connection.broker, deployment.topic]
    features, labels, _ = turning(1, [(2000, 0), (6000, 1.4)])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    accuracies, versions = [], []
    with subprocess.Popen(command, **pipes) as first, subprocess.Popen(command, **pipes) as second:

        def ask(replica, rows):
            print(json.dumps(rows), file=replica.stdin, flush=True)
            return json.loads(replica.stdout.readline())

        late = ask(second, features[:1000].tolist())
        for start in range(0, 8000, 1000):
            rows = features[start : start + 1000].tolist()
            # The second replica answers before it can learn of this round's models, as in a slow rollout.
            answers = [ask(first, rows), late]
            turns = np.random.default_rng(start).random(1000) < 0.5
            records = [
                {"features": row, "label": int(labels[start + n]), "prediction": answers[turn][0][n]}
                | {"model_version": answers[turn][1]}
                for n, (row, turn) in enumerate(zip(rows, turns.tolist(), strict=True))
            ]
            late = ask(second, features[start + 1000 : start + 2000].tolist())
            deployment.send(0, records)
            deployment.drain()
            accuracies.append(np.mean([record["label"] == record["prediction"] for record in records]))
            versions.append({record["model_version"] for record in records})
            latest = ["1", *(model["version"] for model in deployment.events("models") if model["better"])][-1]
            # Both catch up, so that timing does not choose which model scores the next rounds.
            deployment.wait_until(lambda latest=latest: ask(first, [])[1] == ask(second, [])[1] == latest)
    assert accuracies[1] > 0.88 > 0.65 > accuracies[2]
    assert accuracies[-1] > 0.88
    assert "1" in versions[3]
    assert len(versions[3]) == 2
    pages = [event["type"] for event in deployment.events("alerts") if event["type"] in ("drift", "performance_shift")]
    assert pages == ["drift"]
