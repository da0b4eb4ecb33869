"""produce, and replay of a topic, on Apache Kafka."""

import json

import pytest

from streamproc.kafka.topics import MissingTopic, partition_count
from tests.streams import drifting_stream, write_csv, write_json_lines
from tests.support.harness import read_topic


def messages(connection, topic):
    return {number: list(map(json.loads, log.values())) for number, log in read_topic(connection, topic).items()}


@pytest.mark.parametrize("predictions", [True, False], ids=["scored", "closed loop"])
def test_a_produced_file_replays_like_the_file(run, broker, connection, topic, tmp_path, predictions):
    path = write_csv(tmp_path / f"{topic}.csv", drifting_stream(5000, [2500], seed=3, predictions=predictions))
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:1000], "a broken row", *lines[1000:]]))
    assert run("produce", path, "--broker", broker, "--topic", topic).status == 0

    from_topic = run("replay", f"kafka://{broker}/{topic}", "--json", "--batch-size", 333)
    from_file = run("replay", path, "--json")
    assert from_file.of_type("drift")
    assert from_file.events[-1]["dead_letters"] == 1
    # Only the file's reader knows what was wrong with the row as CSV, and only the topic has timestamps.
    apart = {"reason": "", "change_timestamp": None, "incident": None}
    assert [event | apart for event in from_topic.events] == [event | apart for event in from_file.events]
    with pytest.raises(MissingTopic):
        partition_count(connection, f"{topic}.alerts")


def test_rows_keep_their_order_in_each_partition(run, broker, connection, topic, tmp_path):
    records = drifting_stream(30)
    produce = ("produce", write_json_lines(tmp_path / "a.jsonl", records), "--broker", broker, "--topic", topic)
    assert run(*produce, "--partitions", 3).status == 0
    assert run(*produce, "--partitions", 2).status == 2
    assert messages(connection, topic) == {partition: records[partition::3] for partition in range(3)}
    assert run("replay", f"kafka://{broker}/{topic}", "--json", "--from", 2, "--to", 5).events[-1]["records"] == 12


def test_publish_sends_results_and_no_work_for_live_validators(run, broker, connection, topic, tmp_path):
    path = write_json_lines(tmp_path / "a.jsonl", drifting_stream(5000, [2500], seed=4))
    run("produce", path, "--broker", broker, "--topic", topic)
    result = run("replay", f"kafka://{broker}/{topic}", "--json", "--publish")
    assert messages(connection, f"{topic}.drifts")[0] == result.of_type("drift") != []
    assert messages(connection, f"{topic}.candidates") == {0: []}


def test_a_missing_topic_is_one_line(run, broker, topic):
    result = run("replay", f"kafka://{broker}/{topic}")
    assert (result.status, result.err) == (1, f"error: the topic '{topic}' does not exist on {broker}\n")
