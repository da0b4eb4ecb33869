"""The reader, the publisher and topic set-up, on real Kafka."""

import time
from datetime import UTC, datetime
from itertools import islice

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource

from streamproc.events import DeadLetter
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.embedded import embedded_broker
from streamproc.kafka.follow import follow
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics, partition_count


def fill(connection, topic, count):
    ensure_input_topic(connection, topic, 1)
    with Publisher(connection) as publisher:
        for number in range(count):
            publisher.send(topic, b"%d" % number, partition=0)


def test_spans_take_offsets_times_and_ages(connection, topic):
    ensure_input_topic(connection, topic, 2)
    now = int(time.time())
    producer = Producer(connection.confluent())
    for offset in range(10):  # One an hour, the last of them an hour ago.
        producer.produce(topic, b"x", partition=0, timestamp=(now - (10 - offset) * 3600) * 1000)
    assert producer.flush(30) == 0

    def hours_ago(hours):
        return datetime.fromtimestamp(now - hours * 3600, UTC).isoformat()

    with TopicReader(connection, topic) as reader:
        assert reader.spans(None, None) == {0: range(10), 1: range(0)}
        assert reader.spans("3", "6")[0] == range(3, 7)
        assert reader.spans("3", "600")[0] == range(3, 10)
        assert reader.spans(hours_ago(8), hours_ago(5))[0] == range(2, 6)
        assert reader.spans("270m", "1.5h")[0] == range(6, 9)
        assert reader.spans("7d", "4")[0] == range(5)
        assert not reader.spans("60s", None)[0]
        with pytest.raises(BrokerError, match="not an offset"):
            reader.spans("yesterday", None)
        with pytest.raises(BrokerError, match="after the end"):
            reader.spans("1h", "2h")


def test_a_new_topic_is_read_before_all_its_partitions_have_leaders(connection, topic):
    ensure_input_topic(connection, topic, 100)
    with TopicReader(connection, topic) as reader:
        assert reader.spans() == dict.fromkeys(range(100), range(0))


def test_windows_can_be_read_while_batches_are_open(connection, topic):
    fill(connection, topic, 100)
    seen = []
    with TopicReader(connection, topic) as reader:
        for offsets, _ in reader.batches(0, range(10, 100), 30):
            assert len(offsets) <= 30
            seen += offsets
            assert next(reader.read(0, 50, 90)) == (50, b"50")
            assert list(reader.read(0, 3, 4)) == [(3, b"3"), (4, b"4")]
    assert seen == list(range(10, 100))


def test_a_read_gives_what_is_left_of_an_expired_window(connection, topic):
    fill(connection, topic, 100)
    admin = AdminClient(connection.confluent())
    for deletion in admin.delete_records([TopicPartition(topic, 0, 60)]).values():
        deletion.result()
    with TopicReader(connection, topic) as reader:
        assert list(reader.read(0, 10, 50)) == []
        assert [offset for offset, _ in reader.read(0, 50, 61)] == [60, 61]
        assert [offset for offset, _ in reader.read(0, 98, 500)] == [98, 99]


def test_an_outage_is_an_error_and_not_an_empty_window(topic):
    with embedded_broker() as connection:
        fill(connection, topic, 10)
        reader = TopicReader(connection, topic, patience=1)
        assert len(list(reader.read(0, 0, 9))) == 10
    with reader, pytest.raises(BrokerError):
        list(reader.read(0, 0, 9))


def test_output_topics_get_their_partitions_and_compaction(connection, topic):
    ensure_input_topic(connection, topic, 3)
    ensure_input_topic(connection, f"{topic}.candidates", 1)
    ensure_output_topics(connection, topic)
    counts = {"candidates": 3, "dead-letters": 3, "alerts": 1, "drifts": 1, "models": 1}
    assert {suffix: partition_count(connection, f"{topic}.{suffix}") for suffix in counts} == counts
    admin = AdminClient(connection.confluent())
    (config,) = admin.describe_configs([ConfigResource("topic", f"{topic}.models")]).values()
    assert config.result()["cleanup.policy"].value == "compact"


def test_a_topic_that_cannot_be_created_is_named(connection, topic):
    ensure_input_topic(connection, topic, 1)
    ensure_input_topic(connection, f"{topic}_models", 1)  # Kafka refuses names that differ only in '.' and '_'.
    with pytest.raises(BrokerError, match=rf"cannot create the topic '{topic}\.models'.*compact"):
        ensure_output_topics(connection, topic)


def test_looking_for_a_topic_does_not_create_it(connection, topic):
    with pytest.raises(BrokerError, match="does not exist"):
        TopicReader(connection, topic)
    assert topic not in AdminClient(connection.confluent()).list_topics(timeout=10).topics


def test_a_refused_message_fails_the_flush_and_every_later_send(connection, topic):
    fill(connection, topic, 1)
    publisher = Publisher(connection)
    publisher.send(topic, bytes(2_000_000))
    publisher.send(topic, b"later")
    with pytest.raises(BrokerError, match=r"too large"):
        publisher.flush()
    with pytest.raises(BrokerError, match=topic):
        publisher.send(topic, b"later still")


def test_follow_drops_repeats_and_skips_what_is_no_event(connection, topic):
    def letter(name):
        return DeadLetter(id=name, topic=topic, partition=0, offset=0, reason="", value_base64="", truncated=False)

    def ids(events, count):
        return [event.id for event in islice(filter(None, islice(events, 200)), count)]

    letters = f"{topic}.dead-letters"
    fill(connection, letters, 1)
    with Publisher(connection) as publisher:
        publisher.publish(letter("old"))
    new_events = follow(connection, [letters])
    with Publisher(connection) as publisher:
        for name in "aab":
            publisher.publish(letter(name))
    assert ids(new_events, 2) == ["a", "b"]
    assert ids(follow(connection, [letters], from_beginning=True), 3) == ["old", "a", "b"]


@pytest.mark.parametrize("address", ["", "host:port", "host:70000", "http://host:1", "a:1,,b:2"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(ValueError, match="HOST:PORT"):
        Connection(broker=address)
