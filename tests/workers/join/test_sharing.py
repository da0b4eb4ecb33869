"""Several joiners on topics that are partitioned by id."""

import json
import re
import zlib
from collections import Counter
from contextlib import closing

import pytest
from confluent_kafka import Consumer, KafkaException, Producer

from streamproc.joiner.joiner import Joiner, Message, Step
from streamproc.joiner.placement import homes
from streamproc.kafka.topics import ensure_input_topic
from streamproc.state.join_entry import Entry
from streamproc.state.join_plan import Share
from streamproc.state.join_store import JoinStore
from streamproc.workers.join.lease import Lease
from streamproc.workers.join.ledger import Ledger
from streamproc.workers.join.plans import Plans
from streamproc.workers.join.transactions import fencing_producer
from tests.compatibility import driver, inputs
from tests.compatibility.released import load
from tests.joiner.by_class import MemoryStore
from tests.joiner.late import late_stream
from tests.support.harness import Deployment, read_topic
from tests.workers.join.test_on_kafka import Join

pytestmark = pytest.mark.long


COUNT = 4


class KeyedJoin(Join):
    partitions = (("predictions", COUNT), ("labels", COUNT))

    def feed(self, messages, partitioner="murmur2_random", partition=-1):
        producer = Producer(self.connection.confluent() | {"enable.idempotence": True, "partitioner": partitioner})
        for tick, side, fields in messages:
            stamp = self.start_time + 1000 * tick
            producer.produce(f"{self.topic}-{side}", json.dumps(fields), fields["id"], partition, timestamp=stamp)
        assert producer.flush(30) == 0

    def shares(self, *joiners):
        """Whether these have all partitions between them, going by the last that each has said."""
        said = [re.findall(r"joining(?: partitions (\[.*?\]))?,", self.log(each))[-1:] for each in joiners]
        return all(map(any, said)) and sorted(n for (each,) in said for n in json.loads(each)) == list(range(COUNT))


def by_one_joiner(messages, wait):
    """The pairs in each partition, in order, and what waits at the end."""
    places = homes([fields["id"].encode() for *_, fields in messages], "murmur2", COUNT)
    read = [
        Message(side, side, at, 0, 1000 * n, fields) for (n, side, fields), at in zip(messages, places, strict=True)
    ]
    joiner, written = Joiner(MemoryStore(), wait), {number: [] for number in range(COUNT)}
    for pair in joiner.process(read).pairs:
        written[pair.partition].append(pair.record)
    return written, joiner.state.waiting


def test_two_joiners_give_the_pairs_of_one_through_rebalances_a_kill_and_a_stray(connection, topic, tmp_path):
    # No two have the same time, so that there is one right order.
    stream = [(n, *message[1:]) for n, message in enumerate(late_stream(9000, 9000, seed=20, delay=200).messages, 1)]
    options = "--join-idle", "1s", "--batch-size", "100"
    with KeyedJoin(connection, topic, tmp_path) as join:

        def joined_past(count):
            return join.wait_until(lambda: len(join.joined()) > count)

        def catches_up(stop, *joiners):
            expected, waiting = by_one_joiner(stream[:stop], 10**9)
            joined_past(sum(map(len, expected.values())) - 1)
            assert {n: list(log.values()) for n, log in read_topic(connection, topic).items()} == expected
            for side, count in waiting.items():
                join.wait_until(
                    lambda s=side, c=count: sum(join.total(j, "join_waiting", side=s) for j in joiners) == c
                )

        pair = [join.joiner(*options), join.joiner(*options)]
        join.wait_until(lambda: all("Ready" in join.log(each) for each in pair))
        (leader,) = join.wait_until(lambda: [each for each in pair if "joining" in join.log(each)])
        (second,) = set(pair) - {leader}
        join.feed(stream[:5000])
        join.wait_until(lambda: join.shares(leader, second))
        catches_up(5000, leader, second)

        before = len(join.joined())
        join.feed(stream[5000:13_000])
        joined_past(before)
        leader.kill()
        leader.wait()
        third = join.joiner(*options)
        join.wait_until(lambda: join.shares(second, third))
        join.feed(stream[13_000:15_000])
        catches_up(15_000, second, third)
        assert all(join.total(each, "join_messages_total", outcome="joined") for each in (second, third))

        # A label that waits with one joiner, and whose prediction reaches the other.
        own = json.loads(re.findall(r"partitions (\[.*?\])", join.log(third))[-1])
        key = next(f"s{n}" for n in range(99) if homes([b"s%d" % n], "murmur2", COUNT)[0] not in own)
        join.feed([(15_000, "labels", {"id": key, "label": 1})])
        join.feed([(15_000, "predictions", {"id": key, "prediction": 0})], partition=own[0])
        join.feed(stream[15_000:])
        expected = [json.loads(each) for log in by_one_joiner(stream, 10**9)[0].values() for each in log]
        joined_past(len(expected))
        assert f"'{topic}-predictions' is in partition {own[0]}" in join.log(third)
        found = {record["id"]: record for record in join.joined()}
        assert found.pop(key) == {"id": key, "label": 1, "prediction": 0}
        assert (found, len(join.joined())) == ({record["id"]: record for record in expected}, len(expected) + 1)
        assert not join.events("dead-letters")


def test_the_released_state_is_split_between_two_joiners_and_gathered_again(connection, topic, tmp_path):
    frozen, changelog = load("joiner.json.gz"), f"{topic}.state"
    entries = [(key.encode(), bytes.fromhex(entry)) for key, entry in frozen["changelog"].items()]
    driver.publish(connection, changelog, entries)
    ensure_input_topic(connection, topic, 1)
    ids = [key.removeprefix(b"id/") for key, _ in entries if key != b"progress"]

    def take(store, share):
        ledger = Ledger(connection, f"{topic}.{share and share.partitions[0]}", changelog, store, share)
        return ledger, ledger.restore(lambda: True)

    def held(store):
        return {key: entry for batch in store.batches(50) for key, entry in batch.items()}

    with JoinStore(tmp_path / "a") as first, JoinStore(tmp_path / "b") as second:
        _, whole = take(first, None)
        everything, waiting = held(first), Counter()
        assert sorted(everything) == ids
        for number, store in enumerate((first, second)):  # One has all ids already, and one has none.
            ledger, progress = take(store, Share("crc32", 2, [number]))
            assert held(store) == {key: everything[key] for key in ids if zlib.crc32(key) % 2 == number}
            assert whole.positions.items() <= progress.positions.items()
            assert progress.join.latest_time == whole.join.latest_time
            waiting.update(progress.join.waiting)
            progress.positions["more"] = {number: 7 + number}
            progress.join.latest_time += 10 * number
            ledger.commit(Step(), progress, topic, 1)
        assert waiting == frozen["waiting"]

        _, progress = take(second, None)
        assert held(second) == everything
        assert progress.positions == whole.positions | {"more": {0: 7, 1: 8}}
        assert progress.join == whole.join
        later = inputs.join_messages()[frozen["next_message"] :]
        assert driver.join(second, progress, later)["pairs"] == frozen["then"]["pairs"]


def test_a_member_cannot_commit_once_its_plan_is_recalled(connection, topic, tmp_path):
    changelog = f"{topic}.state"
    ensure_input_topic(connection, changelog, 1)
    with closing(Plans(connection, topic, changelog)) as plans, JoinStore(tmp_path) as store:
        deposed = fencing_producer(connection, topic)
        plan = plans.open(deposed, "crc32", 2, ["a", "b"])
        member = Ledger(connection, plans.transactional_id(plan, "b"), changelog, store, plan.share_of("b"))
        progress, step = member.restore(lambda: True), Step(changes={b"a": Entry(1, 1).pack()})
        member.commit(step, progress, topic, 1)
        with closing(Plans(connection, topic, changelog)) as successor:
            successor.recall(fencing_producer(connection, topic))
        with pytest.raises(KafkaException):
            member.commit(step, progress, topic, 1)
        with pytest.raises(KafkaException):
            plans.open(deposed, "crc32", 2, ["a", "b"])
        assert plans.current().share_of("b") is None


def test_nothing_is_shared_while_an_earlier_release_is_in_the_group(connection, topic, tmp_path):
    ensure_input_topic(connection, topic, 1)
    wait_until = Deployment(connection, topic, tmp_path).wait_until
    released = {"group.id": topic, "partition.assignment.strategy": "cooperative-sticky"}
    with Lease(connection, topic, topic) as lease:
        wait_until(lambda: lease.members() == [lease.member])
        with closing(Consumer(connection.confluent() | released)) as earlier:
            earlier.subscribe([topic])
            wait_until(lambda: earlier.poll(0) is None and lease.members() == [])


def test_doctor_says_whether_the_topics_can_be_shared(run, connection, topic, tmp_path):
    def doctor(labels="labels"):
        topics = "--predictions-topic", f"{topic}-predictions", "--labels-topic", f"{topic}-{labels}"
        return run("doctor", "--broker", connection.broker, "--topic", topic, *topics, "--sample", 100).out

    def messages(side):
        return [(n, side, {"id": str(n), "prediction": 1, "label": 1}) for n in range(200)]

    with KeyedJoin(connection, topic, tmp_path) as join:
        ensure_input_topic(connection, f"{topic}-few", 3)
        assert "the predictions have 4 partitions, and the labels 3" in doctor("few")
        assert f"'{topic}-none' does not exist" in doctor("none")
        join.feed(messages("predictions"), "consistent_random")
        assert "cannot tell yet" in doctor()
        join.feed(messages("labels"))
        assert f"'{topic}-predictions' by crc32 and '{topic}-labels' by murmur2" in doctor()
        join.feed(messages("labels"), "consistent_random")
        assert "up to 4 joiners can share" in doctor()
        join.feed(messages("labels")[:2], partition=1)
        assert f"'{topic}-labels' is not partitioned by id" in doctor()
