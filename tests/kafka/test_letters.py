"""Dead letters on a topic with a low max.message.bytes."""

import base64
import json
import random

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from streamproc.events import DeadLetter
from streamproc.joiner.joiner import Step
from streamproc.kafka.connection import Connection
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics, partition_count
from streamproc.state.join_progress import Progress
from streamproc.workers.join.ledger import Ledger
from tests.support.harness import all_values


def by_a_worker(connection, topic, letters):
    with Publisher(connection) as publisher:
        for letter in letters:
            publisher.publish(letter)


class NoStore:
    def prepared(self, changes):
        assert not changes
        return lambda mark: None


def by_the_joiner(connection, topic, letters):
    ensure_input_topic(connection, f"{topic}.state", 1)
    Ledger(connection, topic, f"{topic}.state", NoStore()).commit(Step(dead_letters=letters), Progress(), topic, 1)


@pytest.mark.parametrize("send", [by_a_worker, by_the_joiner])
@pytest.mark.parametrize("limit", [524_288, 50_000])
def test_one_large_letter_is_cut_and_many_small_ones_arrive_whole(connection, topic, send, limit):
    name, admin = f"{topic}.dead-letters", AdminClient(connection.confluent())
    admin.create_topics([NewTopic(name, 1, config={"max.message.bytes": str(limit)})])[name].result(30)
    ensure_input_topic(connection, name, 1)
    values = [random.Random(size).randbytes(700) for size in range(2000)] + [random.Random(0).randbytes(450_000)]
    send(connection, topic, [DeadLetter.of(topic, 0, at, value, "bad") for at, value in enumerate(values)])
    *small, large = letters = [json.loads(value) for value in all_values(connection, name)]
    assert [letter["offset"] for letter in letters] == list(range(2001))
    assert [base64.b64decode(letter["value_base64"]) for letter in small if not letter["truncated"]] == values[:-1]
    assert large["truncated"]
    assert values[-1].startswith(base64.b64decode(large["value_base64"], validate=True))
    assert len(large["value_base64"]) > limit - 1000


def test_the_topic_grows_with_the_input(connection, topic):
    ensure_input_topic(connection, topic, 3)
    ensure_input_topic(connection, f"{topic}.dead-letters", 1)
    ensure_output_topics(connection, topic)
    assert partition_count(connection, f"{topic}.dead-letters") == 3


def test_without_the_right_to_read_the_limit_a_low_one_is_assumed(secured_kafka, topic):
    owner, name = Connection(broker=secured_kafka.address("PLAINTEXT")), f"{topic}.dead-letters"
    ensure_input_topic(owner, name, 1)
    login = secured_kafka.add_user(topic)
    secured_kafka.allow(topic, "TOPIC", name, "WRITE")
    by_a_worker(Connection(**login), topic, [DeadLetter.of(topic, 0, 7, bytes(100_000), "bad")])
    (value,) = all_values(owner, name)
    assert 60_000 < len(value) < 65_536
    assert (json.loads(value)["offset"], json.loads(value)["truncated"]) == (7, True)
