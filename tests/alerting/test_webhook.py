"""`watch --webhook` on Apache Kafka."""

import json
import time
from contextlib import closing

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from streamproc import events
from streamproc.alerting.progress import ProgressTopic
from streamproc.kafka.connection import BrokerError
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics
from tests.alerting.outcomes import dead_letter, outcome
from tests.support.harness import Deployment
from tests.support.mock_http import mock_server


def test_each_change_and_flood_notifies_once_through_kills_and_an_outage(connection, topic, tmp_path):
    ensure_input_topic(connection, topic, 12)
    ensure_output_topics(connection, topic)
    producer = Producer(connection.confluent())
    for partition in range(12):
        for hours_ago in (9, 6, 3):
            producer.produce(topic, b"{}", partition=partition, timestamp=int(time.time() - hours_ago * 3600) * 1000)
    assert producer.flush(30) == 0

    def publish(*batch):
        with Publisher(connection) as publisher:
            for event in batch:
                publisher.publish(event, topic)

    def committed():
        with closing(Consumer(connection.confluent() | {"group.id": f"streamproc.{topic}.watch"})) as observer:
            return observer.committed([TopicPartition(f"{topic}.alerts", 0)], timeout=30)[0].offset

    status = [200]
    with mock_server(lambda _: status) as server, Deployment(connection, topic, tmp_path) as deployment:

        def start():
            return deployment.start("watch", "--webhook", f"{server.url}/hidden-path")

        def delivered():
            return [json.loads(request.body) for request in server.requests if request.status == 200]

        publish(outcome(model="from before the first start"))
        first = start()
        deployment.wait_until(lambda: "Following" in deployment.log(first))
        publish(*(dead_letter(topic, offset) for offset in range(150)))
        deployment.wait_until(delivered)
        publish(outcome(events.Suspected), outcome(events.Dismissed), *(outcome(partition=n) for n in range(6)))
        deployment.wait_until(lambda: committed() == 9)

        # Only the records' times tell this change from the first, which partition 11 has not reported yet.
        later = outcome(events.PerformanceShift, partition=11, offset=1)
        status[0] = 503
        publish(later)
        deployment.wait_until(lambda: deployment.log(first).count("HTTP 503") >= 1)
        assert committed() == 9
        first.kill()
        first.wait()

        status[0] = 200
        last = outcome(events.Unverifiable, offset=2, rates_confirmed=True)
        publish(*(dead_letter(topic, offset) for offset in range(150, 400)))
        publish(*(outcome(partition=n) for n in range(12)), last)
        second = start()
        deployment.wait_until(lambda: committed() == 23 and len(delivered()) >= 4)
        deployment.stop(second)
        assert [body["id"] for body in delivered()] == ["letter-99", outcome().id, later.id, last.id]
        assert "value_base64" not in delivered()[0]["event"]
        assert "hidden-path" not in deployment.log(first) + deployment.log(second)


@pytest.mark.parametrize(("state", "message"), [(b'{"version": 99}', "newer release"), (b"\xff", "damaged")])
def test_unreadable_progress_is_refused(connection, topic, state, message):
    ensure_input_topic(connection, topic, 1)
    with Publisher(connection) as publisher:
        publisher.send(topic, state)
    with pytest.raises(BrokerError, match=message):
        ProgressTopic(connection, topic).load()
