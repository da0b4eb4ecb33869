"""`watch` on output topics that are made anew."""

import time
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest

from streamproc.alerting.options import AlertOptions
from streamproc.alerting.relay import Relay
from streamproc.kafka.connection import BrokerError
from streamproc.kafka.follow import follow
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic
from tests.alerting.outcomes import outcome
from tests.support.anew import make_anew

LAST = outcome(model="last", partition=0)


class Done(Exception):
    pass


@pytest.fixture
def publish(connection, topic):
    for name in (topic, f"{topic}.alerts", f"{topic}.drifts"):
        ensure_input_topic(connection, name, 1)

    def publish(*events):
        with Publisher(connection) as publisher:
            for event in events:
                publisher.publish(event, topic)

    return publish


def notified(connection, topic, *, from_beginning=False):
    """The models that one run of the relay notifies of, until it meets LAST."""
    sent = []

    def show(event):
        if event.model == LAST.model:
            raise Done

    relay = Relay(connection, topic, [f"{topic}.alerts"], AlertOptions(), from_beginning)
    with suppress(Done):
        relay.run(SimpleNamespace(format="json", deliver=sent.append), show)
    return [each.event["model"] for each in sent]


def of_model(name):
    return outcome(model=name, partition=0).model_copy(update={"id": name})


def test_progress_in_an_earlier_topic_hides_no_event_of_the_new_one(connection, topic, publish):
    publish(of_model("a"), LAST)
    assert notified(connection, topic, from_beginning=True) == ["a"]
    make_anew(connection, f"{topic}.alerts")
    publish(of_model("b"), of_model("a"), LAST)
    assert notified(connection, topic) == ["b", "a"]


def test_a_running_relay_stops_and_its_successor_misses_nothing(connection, topic, publish):
    def deliver(notification):
        assert notification.event["model"] != LAST.model, "it went on in the new topic"
        make_anew(connection, f"{topic}.alerts")
        publish(of_model("b"), LAST)

    publish(of_model("a"))
    relay = Relay(connection, topic, [f"{topic}.alerts"], AlertOptions(), True)
    with pytest.raises(BrokerError, match="was deleted"):
        relay.run(SimpleNamespace(format="json", deliver=deliver), lambda _: None)
    assert notified(connection, topic) == ["b"]


def test_a_follower_says_that_its_topic_was_made_anew(connection, topic, publish):
    def read_on(events):
        deadline = time.monotonic() + 15
        while time.monotonic() < deadline:
            next(events)

    publish(of_model("a"))
    with closing(follow(connection, [f"{topic}.alerts"], from_beginning=True)) as events:
        next(filter(None, events))
        make_anew(connection, f"{topic}.alerts")
        publish(of_model("b"))
        with pytest.raises(BrokerError, match="was deleted"):
            read_on(events)
