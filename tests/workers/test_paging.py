"""Pages come from the monitor's role alone, and stray dates end none and delay no record."""

import asyncio
import itertools
import time
from unittest.mock import Mock

import pytest
from confluent_kafka import Producer

from streamproc.kafka.connection import AccessError, Connection
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import Cluster, ensure_input_topic, ensure_state_topic
from streamproc.settings import Settings
from streamproc.state.digest_bytes import unpack_digest
from streamproc.state.envelope import pack
from streamproc.state.monitor import PARTITION_KEY, PartitionState
from streamproc.workers.faust_app import state_key
from streamproc.workers.options import WorkerOptions
from streamproc.workers.pooling import prepare_pooling, read_heirlooms
from streamproc.workers.stages.pool_stage import PoolStage
from tests.alerting.outcomes import incident
from tests.streams import as_messages, drifting_stream

MINUTE, DAY = 60, 86_400


def dated(count, first, *, seed, is_broken=False):
    """Ten a second. Without the feature `a`, the model goes by `b` alone."""
    records = [each | {"time": first + n // 10} for n, each in enumerate(drifting_stream(count, seed=seed))]
    for record in records if is_broken else ():
        record["features"]["a"], record["prediction"] = None, int(record["features"]["b"] > 0)
    return records


def test_a_null_feature_pages_with_no_validator_and_only_its_repair_resolves_it(deployment, connection, topic):
    ensure_input_topic(connection, topic, 3)
    worker, now, partitions = (
        deployment.start("worker", "--role", "monitor"),
        int(time.time()),
        itertools.cycle(range(3)),
    )

    def told_after(*stretches):
        deployment.deal(list(itertools.chain(*stretches)), partitions)
        deployment.drain("monitor", "pool")
        return [each for each in deployment.events("incidents") if each["status"] != "updated"]

    wide = {
        "features": {f"f{number}": number for number in range(1, 201)},
        "label": 1,
        "prediction": 1,
        "model": "wide",
    }
    (page,) = told_after([wide], dated(4000, now - 900, seed=1), dated(500, now - 500, seed=2, is_broken=True))
    assert (page["status"], page["pages"], page["cause"], page["features"]) == ("opened", True, "data_fault", ["a"])
    shown = deployment.wait_until(lambda: deployment.samples(worker, "streamproc_open_incidents", pages="true"))
    assert [(each.labels["role"], each.labels["model"], each.value) for each in shown] == [("pool", "default", 1)]
    (warning,) = [line for line in deployment.log(worker).splitlines() if "Not watched" in line]
    assert all(words in warning for words in ("WARNING", "'wide'", "'f151'"))

    assert [page] == told_after(
        dated(300, now + 365 * DAY, seed=3),
        dated(1000, now - 450, seed=4, is_broken=True),
        dated(6000, now - 30 * DAY, seed=5),
        dated(1500, now - 350, seed=6, is_broken=True),
    )
    _, end = told_after(dated(2000, now - 200, seed=7))
    assert (end["incident_id"], end["resolution"]) == (page["incident_id"], "recovered")


def test_a_timestamp_in_the_future_makes_no_record_late(deployment, connection, topic):
    """Partitions 0 and 1 each get one. An older release has stored one for partition 2, whose records come last."""
    # Kafka 4 refuses a timestamp that is over an hour ahead, unless the topic says otherwise.
    Cluster(connection).ensure(topic, 3, {"message.timestamp.after.max.ms": str(2**62)}, like=None)
    now, changelog = int(time.time()), group_and_changelog("streamproc", topic, "monitor")[1]
    ensure_state_topic(connection, changelog, topic)
    with Publisher(connection) as publisher:
        stored = pack(PartitionState(latest_timestamp=1000 * (now + 365 * DAY)))
        publisher.send(changelog, stored, state_key(2, PARTITION_KEY), 2)
    timestamps = [1000 * (now - MINUTE) + place for place in range(900)]
    timestamps[300], timestamps[301] = 1000 * (now + 30 * MINUTE), 1000 * (now + 365 * DAY)
    messages, producer = as_messages(drifting_stream(900)), Producer(connection.confluent())
    # So long a wait that only the timestamps release records.
    worker = deployment.start("worker", "--role", "monitor", "--pool-wait-seconds", 3600)

    def total(metric):
        return sum(each.value for each in deployment.samples(worker, f"streamproc_pool_{metric}"))

    def write(*partitions):
        for place in (place for place in range(900) if place % 3 in partitions):
            producer.produce(topic, messages[place], partition=place % 3, timestamp=timestamps[place])
        assert not producer.flush(30)

    deployment.wait_until(lambda: deployment.log(worker).count("Ready, in group") == 2)
    deployment.wait_until(lambda: any(unpack_digest(each).partition == 2 for each in deployment.values("digests")))
    write(0, 1)
    deployment.wait_until(lambda: total("waiting_records") == 600)
    write(2)
    deployment.wait_until(lambda: total("waiting_records") == 2)  # Those after the last of partition 0.
    assert total("late_records_total") == 0
    assert deployment.log(worker).count("minutes in the future") == 2


def test_an_event_of_a_models_incidents_waits_until_kafka_has_the_one_before(connection, topic):
    ensure_input_topic(connection, topic, 1)
    prepare_pooling(connection, topic, "streamproc", ["pool"])
    told = [("a", "opened"), ("b", "opened"), ("a", "resolved")]

    async def calls():
        stage = PoolStage(connection, Settings(), topic, WorkerOptions())
        stage._publisher = Mock()
        await stage._publish([incident(status).model_copy(update={"model": model}) for model, status in told])
        return [name for name, *_ in stage._publisher.mock_calls]

    assert asyncio.run(calls()) == ["publish", "publish", "flush", "publish", "flush"]


def test_the_pool_names_the_rights_that_it_lacks_to_page_and_to_inherit(secured_kafka, topic):
    owner, user = Connection(broker=secured_kafka.address("PLAINTEXT")), Connection(**secured_kafka.add_user(topic))
    changelog, roles = group_and_changelog("streamproc", topic, "validator")[1], ["monitor", "pool"]
    ensure_input_topic(owner, topic, 1)
    assert not prepare_pooling(owner, topic, "streamproc", roles)
    ensure_state_topic(owner, changelog, topic)
    with Publisher(owner) as publisher:
        publisher.send(changelog, None, state_key(0, "stream/gone"))
    for name in (topic, f"{topic}.digests", f"{topic}.streamproc.pool-state"):
        secured_kafka.allow(topic, "TOPIC", name, "READ", "WRITE")
    for name in (f"{topic}.incidents", changelog):
        secured_kafka.allow(topic, "TOPIC", name, "DESCRIBE")
    secured_kafka.allow(topic, "GROUP", "streamproc.", "READ", pattern="PREFIXED")

    assert prepare_pooling(user, topic, "streamproc", roles) == [f"grant Write on the topic '{topic}.incidents'"]
    with pytest.raises(AccessError, match=f"must read '{changelog}'"):
        read_heirlooms(user, topic, "streamproc")
    secured_kafka.allow(topic, "TOPIC", f"{topic}.incidents", "WRITE")
    secured_kafka.allow(topic, "TOPIC", changelog, "READ")
    assert not prepare_pooling(user, topic, "streamproc", roles)
    assert read_heirlooms(user, topic, "streamproc") == {}
