import json
import time
import zlib

import pytest
from confluent_kafka import KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from streamproc.joiner.joiner import Pair, Step
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.topics import ensure_input_topic
from streamproc.state.join_entry import Entry
from streamproc.state.join_store import JoinStore
from streamproc.workers.join.input import JoinInput
from streamproc.workers.join.ledger import Ledger
from tests.joiner.late import late_stream
from tests.support.harness import Deployment, all_values, run

PARTITIONS = {"predictions": 2, "labels": 3}
MINUTE = 60_000


class Join(Deployment):
    partitions = tuple(PARTITIONS.items())

    def __init__(self, connection, topic, directory):
        super().__init__(connection, topic, directory)
        self.state = directory / "state"
        self._producer = Producer(connection.confluent() | {"enable.idempotence": True})
        admin, any_time = AdminClient(connection.confluent()), {"message.timestamp.after.max.ms": str(2**62)}
        topics = [NewTopic(f"{topic}-{side}", count, config=any_time) for side, count in self.partitions]
        for creation in admin.create_topics(topics).values():
            creation.result()
        self.start_time = round(time.time() * 1000) - 24 * 60 * MINUTE

    def joiner(self, *options):
        topics = [part for side in PARTITIONS for part in (f"--{side}-topic", f"{self.topic}-{side}")]
        return self.start("worker", "--role", "joiner", *topics, "--state-dir", self.state, *options)

    def feed(self, messages):
        """A tick is a second."""
        for tick, side, fields in messages:
            value = json.dumps(fields).encode()
            partition, stamp = zlib.crc32(value) % PARTITIONS[side], self.start_time + 1000 * tick
            self._producer.produce(f"{self.topic}-{side}", value, partition=partition, timestamp=stamp)
        assert self._producer.flush(30) == 0

    def joined(self):
        return [json.loads(value) for value in all_values(self.connection, self.topic)]

    def total(self, worker, name, **labels):
        return sum(sample.value for sample in self.samples(worker, f"streamproc_{name}", **labels))


@pytest.fixture
def join(connection, topic, tmp_path):
    with Join(connection, topic, tmp_path) as join:
        yield join


def test_every_pair_counts_once_and_the_drift_is_found_though_the_joiner_is_killed_twice(join):
    length, change = 12_000, 7000
    stream = late_stream(length, change, seed=81)
    ensure_input_topic(join.connection, join.topic, 1)
    options = "--join-wait", "20m", "--join-idle", "1s", "--batch-size", "100"
    join.feed(stream.messages[:16_000])
    first = join.joiner(*options)
    join.wait_until(lambda: "joining" in join.log(first) and len(join.joined()) > 500)
    first.kill()
    first.wait()
    after_first = len(join.joined())

    # One of these takes up the store that the kill left, and the other has none.
    pair = [join.joiner(*options), join.joiner(*options)]
    second = join.wait_until(lambda: next((each for each in pair if "joining" in join.log(each)), None))
    (third,) = set(pair) - {second}
    join.feed(stream.messages[16_000:])
    join.wait_until(lambda: len(join.joined()) > after_first + 1000)
    second.kill()
    second.wait()
    after_second = len(join.joined())
    assert after_first < after_second < len(stream.pairs)

    monitor = join.start("worker")
    join.wait_until(lambda: len(join.joined()) >= len(stream.pairs))
    join.wait_until(lambda: join.samples(third, "streamproc_lag_offsets") and not join.total(third, "lag_offsets"))
    assert join.total(third, "join_messages_total", side="predictions", outcome="expired") > 0
    assert join.total(third, "join_messages_total", outcome="duplicate") > 0
    join.stop(third)
    joined = join.joined()
    assert len(joined) == len(stream.pairs)
    assert {record["id"]: record for record in joined} == stream.pairs

    join.wait_until(lambda: join.total(monitor, "records_total") >= len(joined))
    join.drain()
    assert join.total(monitor, "records_total") == len(joined)
    (drift,) = join.events("drifts")
    with TopicReader(join.connection, join.topic) as reader:
        ((_, value),) = reader.read(0, drift["change_offset"], drift["change_offset"])
    found = int(json.loads(value)["id"][1:])
    assert abs(found - change) < 800  # An early label puts its record 500 ahead.
    print(f"killed after {after_first} and {after_second} of {len(joined)} pairs; change at {change}, found at {found}")


def test_own_fields_bad_messages_a_wrong_clock_and_expiry(join):
    def scored(key):
        return {"request": key, "amount": 5, "score": 0.9}

    def known(key):
        return {"request": key, "outcome": {"fraud": False}}

    year = 365 * 86400
    join.feed([(0, "predictions", scored("a")), (0, "predictions", scored("never")), (1, "labels", {"request": "a"})])
    join.feed([(year, "predictions", scored("future")), (30, "labels", known("a")), (31, "labels", known("future"))])
    mapping = "--id-field", "request", "--label", "outcome.fraud", "--prediction", "score", "--threshold", "0.5"
    worker = join.joiner("--join-wait", "1m", "--join-idle", "1s", *mapping)
    join.wait_until(lambda: "joining" in join.log(worker) and len(join.joined()) == 2)
    assert {"id": "a", "label": 0, "prediction": 1, "score": 0.9, "features": {"amount": 5}} in join.joined()
    (letter,) = join.events("dead-letters")
    assert (letter["topic"], letter["reason"]) == (f"{join.topic}-labels", "'outcome.fraud' is missing")
    assert join.total(worker, "join_messages_total", outcome="expired") == 0

    join.feed([(200, "predictions", scored("last"))])
    join.wait_until(lambda: join.total(worker, "join_messages_total", side="predictions", outcome="expired") == 1)
    join.stop(worker)
    assert "Predictions: 2 joined, 1 expired" in join.log(worker)


def test_partitions_that_outgrow_their_buffers_are_read_whole_and_in_order(join, monkeypatch):
    monkeypatch.setattr("streamproc.workers.join.input._BUFFER_BYTES", 0)
    join.feed([(n, "predictions" if n < 9000 else "labels", {"id": n}) for n in range(15_000)])
    gone = TopicPartition(f"{join.topic}-labels", 0, 10)
    admin = AdminClient(join.connection.confluent())
    admin.delete_records([gone])[gone].result()
    sides = {f"{join.topic}-{side}": side for side in PARTITIONS}
    starts = {(topic, number): 0 for topic, side in sides.items() for number in range(PARTITIONS[side])}
    deleted, times = [], []
    source = JoinInput(join.connection, sides, starts, 30, lambda *report: deleted.append(report))
    deadline = time.monotonic() + 60
    while len(times) < 14_990 and time.monotonic() < deadline:
        times += [message.time for message in source.read(500)]
    source.close()
    assert deleted == [((gone.topic, 0), 10)]
    assert len(times) == 14_990
    assert times == sorted(set(times))


def test_a_deposed_joiner_is_fenced_and_any_local_store_is_brought_into_line(connection, topic, tmp_path):
    def take_over(store, changelog=f"{topic}.log"):
        ensure_input_topic(connection, changelog, 1)
        ledger = Ledger(connection, topic, changelog, store)
        return ledger, ledger.restore(lambda: True)

    def commit(ledger, progress, key, **changes):
        step = Step([Pair(key, key, 0, 0)], changes={key: entry} | {name.encode(): None for name in changes})
        ledger.commit(step, progress, topic, 1)

    entry, keys = Entry(1, 1).pack(), [b"a", b"b", b"zombie"]
    ensure_input_topic(connection, topic, 1)
    with JoinStore(tmp_path / "old") as old, JoinStore(tmp_path / "new") as new:
        deposed = take_over(old)
        commit(*deposed, b"a")
        successor = take_over(new)
        assert new.get_many(keys) == [entry, None, None]
        with pytest.raises(KafkaException):
            commit(*deposed, b"zombie")
        commit(*successor, b"b", a=None)
        assert all_values(connection, topic) == [b"a", b"b"]

        # Behind: it catches up, and keeps what it has.
        old.apply({b"local": entry}, old.mark)
        assert take_over(old)[1].steps == 2
        assert old.get_many([*keys, b"local"]) == [None, entry, None, entry]

        # Ahead, of a changelog that was made anew: nothing of it is kept.
        assert take_over(old, f"{topic}.anew")[1].steps == 0
        assert old.get_many(keys) == [None] * 3
        other = take_over(old, f"{topic}.anew")
        for _ in range(4):
            commit(*other, b"a")
        take_over(new, f"{topic}.anew")
        assert new.get_many(keys) == [entry, None, None]


def test_a_missing_topic_is_one_clear_line(connection, topic, tmp_path):
    topics = "--topic", topic, "--predictions-topic", f"{topic}-p", "--labels-topic", f"{topic}-l"
    result = run("worker", "--broker", connection.broker, "--role", "joiner", *topics, "--no-http")
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"'{topic}-p' does not exist" in result.stderr
