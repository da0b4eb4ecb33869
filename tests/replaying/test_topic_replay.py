"""Where a topic replay starts and ends."""

import time
from datetime import UTC, datetime

from confluent_kafka import Producer

from streamproc.kafka.topics import ensure_input_topic
from tests.streams import as_messages, drifting_stream
from tests.support.harness import replay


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
