"""Two workers share three partitions, each with changes of its own, and so with no pool."""

import json
import re
import uuid

import pytest
from confluent_kafka.admin import AdminClient

from streamproc.kafka.topics import ensure_input_topic
from streamproc.learning.model import Model
from tests.streams import drifting_stream, write_json_lines
from tests.support.harness import Deployment, replay, verdicts

LENGTH = 12_000
CHANGES = {0: (4000, 8000), 1: (5000,), 2: (3000, 7500)}
STREAMS = {number: drifting_stream(LENGTH, changes, seed=number) for number, changes in CHANGES.items()}


@pytest.fixture(scope="module")
def live(connection, tmp_path_factory):
    with Deployment(connection, f"test-{uuid.uuid4().hex[:12]}", tmp_path_factory.mktemp("live")) as live:
        ensure_input_topic(connection, live.topic, 3)
        workers = [live.start("worker", "--no-pool", "--batch-size", size) for size in (97, 10_000)]

        def share(worker, role):
            assignments = re.findall(rf"{role}: Ready.*", live.log(worker))
            return re.findall(r"partition (\d)", assignments[-1]) if assignments else []

        def is_shared(role):
            first, second = (share(worker, role) for worker in workers)
            return first and second and sorted(first + second) == ["0", "1", "2"]

        live.wait_until(lambda: is_shared("monitor") and is_shared("validator"))
        for start in range(0, LENGTH, 3000):
            for partition, records in STREAMS.items():
                live.send(partition, records[start : start + 3000])
        live.drain()
        for worker in workers:
            live.stop(worker)
        yield live


@pytest.mark.parametrize("partition", CHANGES)
def test_each_change_gives_one_drift_and_a_model_of_the_new_concept_or_a_withdrawal(live, partition):
    drifts = [event for event in live.events("drifts") if event["partition"] == partition]
    assert [drift["change_offset"] for drift in drifts] == pytest.approx(CHANGES[partition], abs=150)
    for drift, change in zip(drifts, CHANGES[partition], strict=True):
        models = [event for event in live.events("models") if event["drift_id"] == drift["id"]]
        assert models
        if change != CHANGES[partition][0]:
            # The first concept is back, and the team's own model is right again.
            (withdrawal,) = (
                each for each in live.events("models") if each["withdrawn"] and each["partition"] == partition
            )
            assert change < withdrawal["trained_to_offset"] <= drift["confirmed_offset"]
            assert not any(each["better"] for each in models)
            continue
        best = [each for each in models if each["better"]][-1]
        records = STREAMS[partition][change + 2500 : change + 3500]
        predictions = Model.from_dict(best["classifier"]).predict([record["features"] for record in records])
        assert sum(guess == record["label"] for guess, record in zip(predictions, records, strict=True)) > 850


def test_a_live_group_a_topic_replay_and_a_file_replay_agree(live, tmp_path):
    published = live.events()
    from_topic = replay(live.address, "--no-pool", "--batch-size", 1234)
    assert from_topic[-1]["records"] == 3 * LENGTH
    for (partition, records), size in zip(STREAMS.items(), (7, 500, 50_000), strict=True):
        from_file = replay(write_json_lines(tmp_path / "records.jsonl", records), "--no-pool", "--batch-size", size)
        expected = verdicts(published, partition, LENGTH - 1)
        assert expected
        assert verdicts(from_topic, partition, LENGTH - 1) == expected
        assert verdicts(from_file, 0, LENGTH - 1) == expected
    replayed = {event["id"]: event for event in from_topic}
    assert [replayed.get(event["id"]) for event in published] == published


def test_an_undisturbed_run_repeats_nothing_and_leaves_no_files(live):
    ids = [json.loads(value)["id"] for value in live.values("alerts")]
    assert len(ids) == len(set(ids)) > 0
    assert not list(live.working_directory.iterdir())


def test_a_replay_leaves_groups_and_topics_alone(live):
    admin = AdminClient(live.connection.confluent())

    def snapshot():
        groups = {group.group_id for group in admin.list_consumer_groups().result().valid}
        ours = {group for group in groups if live.topic in group or group == "streamproc.reader"}
        return ours, live.committed("monitor"), live.committed("validator"), live.values("alerts")

    before = snapshot()
    assert before[0] == {f"streamproc.{live.topic}.monitor", f"streamproc.{live.topic}.validator"}
    assert replay(live.address, "--from", 2000, "--to", 5999)[-1]["records"] == 3 * 4000
    assert snapshot() == before


def test_watch_prints_the_alerts(live):
    alerts = live.events("alerts")
    watcher = live.start("watch", "--from-beginning", "--json")

    def printed():
        return [line for line in live.log(watcher).splitlines() if line.startswith("{")]

    live.wait_until(lambda: len(printed()) == len(alerts))
    live.stop(watcher)
    assert list(map(json.loads, printed())) == alerts
