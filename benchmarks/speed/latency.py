"""How soon events follow their records, with one worker at 20,000 records a second and a drift every few seconds.

python -m benchmarks.speed.latency --broker 127.0.0.1:9092
"""

import itertools
import json
import time
import uuid
from contextlib import closing

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Producer, TopicPartition

from benchmarks.harness import print_table
from benchmarks.speed.timing import options
from benchmarks.speed.workers import ready_worker
from benchmarks.speed.workload import Workload
from streamproc.kafka.connection import Connection
from streamproc.kafka.reader import groupless_consumer
from streamproc.kafka.topics import ensure_input_topic

RATE, TICK_RECORDS, LAST_WAIT = 20_000, 100, 5
DECIDING_RECORD = {"suspected": "detected_offset", "drift": "confirmed_offset"}


def exchange(connection, topic, messages):
    """When each tick's records were given to the producer, and each alert with the time at which a reader had it."""
    producer, sent, alerts = Producer(connection.confluent() | {"enable.idempotence": True}), [], []
    producer.list_topics(topic, 30)

    def listen_until(moment):
        while (left := moment - time.monotonic()) > 0:
            if (message := reader.poll(max(left, 0.001))) and not message.error():
                alerts.append((json.loads(message.value()), time.monotonic()))

    with closing(groupless_consumer(connection)) as reader:
        reader.assign([TopicPartition(f"{topic}.alerts", 0, OFFSET_BEGINNING)])
        listen_until(started := time.monotonic() + 1)
        for first in range(0, len(messages), TICK_RECORDS):
            listen_until(started + first / RATE)
            sent.append(time.monotonic())
            for message in messages[first : first + TICK_RECORDS]:
                producer.produce(topic, message)
            producer.poll(0)
        listen_until(time.monotonic() + LAST_WAIT)
    return sent, alerts


def main():
    parser = options(__doc__, broker=True, repeats=False)
    parser.add_argument("--drifts", type=int, default=16)
    parser.add_argument("--drift-every", type=int, default=160_000, metavar="RECORDS")
    arguments = parser.parse_args()
    connection, topic = Connection(broker=arguments.broker), f"latency-{uuid.uuid4().hex[:8]}"
    workload = Workload((arguments.drifts + 1) * arguments.drift_every, arguments.drift_every, seed=2)
    messages = list(itertools.chain.from_iterable(workload.blocks()))
    ensure_input_topic(connection, topic, 1)
    with ready_worker(connection, topic, "all"):
        sent, alerts = exchange(connection, topic, messages)
    rows = []
    for kind, field in DECIDING_RECORD.items():
        delays = [1000 * (at - sent[event[field] // TICK_RECORDS]) for event, at in alerts if event["type"] == kind]
        rows.append([kind, len(delays), *map(round, [delays[0], *np.percentile(delays, [50, 99, 100])])])
    print(f"{len(messages) / (sent[-1] - sent[0]):,.0f} records a second, {arguments.drifts} changes of concept\n")
    print_table(["event", "count", "first, ms", "median, ms", "99th percentile, ms", "longest, ms"], rows)


if __name__ == "__main__":
    main()
