"""Where a topic replay starts and ends."""

import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from streamproc.kafka import reader
from streamproc.kafka.topics import ensure_input_topic
from tests.streams import as_messages, drifting_stream
from tests.support.harness import all_values, replay


def test_from_and_to_take_times_and_ages(deployment, connection, topic):
    ensure_input_topic(connection, topic, 1)
    start = int(time.time()) - 100 * 3600
    producer = Producer(connection.confluent())
    for hour, message in enumerate(as_messages(drifting_stream(100))):
        producer.produce(topic, message, timestamp=(start + hour * 3600) * 1000)
    assert producer.flush(30) == 0
    hour_ten = datetime.fromtimestamp(start + 10 * 3600, UTC).isoformat()
    assert replay(deployment.address, "--from", hour_ten, "--to", "49.5h")[-1]["records"] == 41
    assert replay(deployment.address, "--from", "2d", "--to", 89)[-1]["records"] == 37


def test_it_ends_by_itself_after_markers_aborts_and_an_open_transaction(deployment, connection, topic):
    ensure_input_topic(connection, topic, 2)
    producer = Producer(connection.confluent() | {"transactional.id": topic})
    producer.init_transactions(60)
    for end in (producer.commit_transaction, producer.commit_transaction, producer.abort_transaction, producer.flush):
        producer.begin_transaction()
        for message in as_messages(drifting_stream(50)):
            producer.produce(topic, message, partition=0)
        producer.flush(30)
        end(30)
    assert replay(deployment.address)[-1]["records"] == 100
    producer.abort_transaction(30)


def test_processes_give_the_same_events_in_the_same_order(deployment, connection, topic):
    ensure_input_topic(connection, topic, 3)
    for partition in range(3):
        deployment.send(partition, [*drifting_stream(900, [700 - 100 * partition], seed=partition), {"label": 1}])
    alone = replay(deployment.address, "--jobs", 1)
    assert (alone[-1]["events"]["drift"], alone[-1]["dead_letters"]) == (3, 3)
    assert replay(deployment.address, "--jobs", 2) == alone


def test_fast_clocks_and_markers_do_not_move_a_range_of_time(run, deployment, connection, topic):
    ensure_input_topic(connection, topic, 1)
    start = int(time.time()) - 1000 * 3600
    producer = Producer(connection.confluent() | {"transactional.id": topic})
    producer.init_transactions(60)
    messages = as_messages(drifting_stream(300))
    for hours in (range(100), range(100, 200), range(200, 300)):
        producer.begin_transaction()
        for hour in hours:
            producer.produce(topic, messages[hour], timestamp=(start + (900 if hour == 20 else hour) * 3600) * 1000)
        producer.commit_transaction(30)
    deployment.wait_until(lambda: len(all_values(connection, topic)) == 300)

    def between(*options):
        result = run("replay", deployment.address, "--json", *options)
        return result.events[-1]["records"], "out of order" in result.err

    assert between("--to", "750.5h") == (250, True)
    assert between("--from", "850.5h") == (150, True)
    assert between("--from", "850.5h", "--to", "750.5h") == (100, False)


def test_a_transactional_backfill_is_chosen_by_its_records_times(run, deployment, connection, topic):
    """Each marker carries the present time."""
    ensure_input_topic(connection, topic, 1)
    start = int(time.time()) - 1000 * 3600
    producer = Producer(connection.confluent() | {"transactional.id": topic})
    producer.init_transactions(60)
    messages = as_messages(drifting_stream(200))
    for hours in (range(100), range(100, 200)):
        producer.begin_transaction()
        for hour in hours:
            producer.produce(topic, messages[hour], timestamp=(start + hour * 3600) * 1000)
        producer.commit_transaction(30)
    deployment.wait_until(lambda: len(all_values(connection, topic)) == 200)
    assert run("replay", deployment.address, "--json", "--to", "850.5h").events[-1]["records"] == 150


@pytest.mark.parametrize("call", ["get_watermark_offsets", "offsets_for_times", "consume"])
def test_a_call_that_loses_its_broker_is_made_again(run, deployment, connection, topic, monkeypatch, call):
    """A killed leader fails only the call that is under way, so here each is given the client's error in turn."""
    ensure_input_topic(connection, topic, 1)
    deployment.send(0, drifting_stream(10))
    errors = [KafkaError(KafkaError._DESTROY_BROKER)]

    def fail_once(consumer, *arguments, **options):
        if not errors:
            return getattr(Consumer, call)(consumer, *arguments, **options)
        error = errors.pop()
        if call == "consume":
            return [SimpleNamespace(error=lambda: error, offset=lambda: None)]
        raise KafkaException(error)

    monkeypatch.setattr(reader, "Consumer", type("Bereft", (Consumer,), {call: fail_once}))
    assert run("replay", deployment.address, "--json", "--from", "1h").events[-1]["records"] == 10
    assert not errors


def test_epoch_times_are_not_taken_for_offsets(run, deployment, connection, topic):
    ensure_input_topic(connection, topic, 1)
    deployment.send(0, drifting_stream(10))
    for options in (("--from", 1_700_000_000), ("--to", 1_700_000_000_000)):
        result = run("replay", deployment.address, *options)
        assert (result.status, "2023-11-14T22:13:20Z" in result.err) == (2, True)
    assert "is taken for an offset" in run("replay", deployment.address, "--from", 20260301).err
