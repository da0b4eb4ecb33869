"""`doctor` on state that a worker saved for an earlier topic of the same name."""

import json

from streamproc.decoding.batch import Batch
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic
from streamproc.monitor.monitor import Monitor
from streamproc.settings import Settings
from streamproc.workers.faust_app import state_key
from streamproc.workers.stages.identity import KnownTopics
from tests.diagnosis.test_doctor import create
from tests.streams import as_messages, drifting_stream
from tests.support.anew import make_anew


def errors(run, connection, topic):
    lines = run("doctor", "--broker", connection.broker, "--topic", topic, "--json").out.splitlines()
    return [each for each in map(json.loads, lines) if each.get("status") == "error" and each["check"] == "topics"]


def test_each_changelog_of_an_earlier_input_is_named(run, connection, topic):
    ensure_input_topic(connection, topic, 2)
    changelogs = [f"{topic}.streamproc.{role}-state" for role in ("monitor", "validator", "pool")]
    stamp = KnownTopics(connection, topic, []).stamp
    with Publisher(connection) as publisher:
        for name in changelogs:
            create(connection, name, {"cleanup.policy": "compact"}, 2)
            publisher.send(name, b"state", b"key", 1, stamp)
    assert not errors(run, connection, topic)
    make_anew(connection, topic)
    (found,) = errors(run, connection, topic)
    assert all(name in found["message"] for name in changelogs)
    assert "Starting afresh" in found["fix"]


def test_state_with_no_id_is_found_by_an_offset_beyond_the_input(run, connection, topic):
    messages, changelog = as_messages(drifting_stream(10)), f"{topic}.streamproc.monitor-state"
    create(connection, topic, {}, 1, messages)
    create(connection, changelog, {"cleanup.policy": "compact"})
    monitor = Monitor(Settings(), topic, 0)
    monitor.process(Batch.of(range(10), messages))
    with Publisher(connection) as publisher:
        for name, value in monitor.checkpoint().items():
            publisher.send(changelog, value, state_key(0, name), 0)
    assert not errors(run, connection, topic)
    make_anew(connection, topic)
    (found,) = errors(run, connection, topic)
    assert "ends before offset 10" in found["message"]
    assert "Starting afresh" in found["fix"]


def test_a_changelog_with_too_many_partitions_is_not_to_be_deleted_alone(run, connection, topic):
    ensure_input_topic(connection, topic, 1)
    create(connection, f"{topic}.streamproc.monitor-state", {"cleanup.policy": "compact"}, 2)
    (found,) = errors(run, connection, topic)
    assert "Starting afresh" in found["fix"]
