"""How soon a feature that turns null pages: with no validator, and with one that is busy with many drifting models.

python -m benchmarks.speed.paging --broker 127.0.0.1:9092
"""

import json
import time
import uuid
from contextlib import closing

import numpy as np
import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.harness import print_table
from benchmarks.speed.timing import options
from benchmarks.speed.workers import PATIENCE, ready_worker, wait_until_drained
from streamproc.kafka.connection import Connection
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.reader import TopicReader, groupless_consumer
from streamproc.kafka.topics import ensure_input_topic

RATE, TICK_RECORDS, SOUND_RECORDS, DRIFTED_RECORDS = 1000, 50, 3000, 1500


def messages(random, model, count, *, fault=None):
    """The model goes by `a + b`, as the labels do until they drift."""
    for a, b, c, luck in random.uniform(-1, 1, (count, 4)).round(4).tolist():
        label = (a - b if fault == "drift" else a + b) > 0
        features = {"a": None if fault == "null" else a, "b": b, "c": c}
        prediction = (features["a"] or 0) + b > 0
        yield orjson.dumps(
            {"features": features, "label": label != (luck > 0.9), "prediction": prediction, "model": model}
        )


def send(producer, topic, values, partitions):
    for place, value in enumerate(values):
        producer.produce(topic, value, partition=place % partitions)
    producer.flush(PATIENCE)


def seconds_to_page(random, producer, reader, topic, model, partitions):
    """From the first broken record, at RATE a second, until a reader has the page."""
    started = due = time.monotonic()
    while time.monotonic() < started + PATIENCE:
        send(producer, topic, messages(random, model, TICK_RECORDS, fault="null"), partitions)
        due += TICK_RECORDS / RATE
        while (left := due - time.monotonic()) > 0:
            message = reader.poll(max(left, 0.001))
            event = json.loads(message.value()) if message and not message.error() else {}
            if event.get("model") == model and event["pages"]:
                return time.monotonic() - started
    raise SystemExit(f"{model} did not page")


def waiting_candidates(connection, topic, group):
    with TopicReader(connection, f"{topic}.candidates") as reader:
        spans = reader.spans()
    settings = {"group.id": group_and_changelog(group, topic, "validator")[0], "enable.auto.commit": False}
    with closing(Consumer(connection.confluent() | settings)) as observer:
        committed = observer.committed([TopicPartition(reader.topic, number) for number in spans], PATIENCE)
    return sum(spans[each.partition].stop - max(each.offset, 0) for each in committed)


def measure(connection, partitions, drifting, repeats):
    topic, random = f"paging-{uuid.uuid4().hex[:8]}", np.random.default_rng(0)
    ensure_input_topic(connection, topic, partitions)
    producer = Producer(connection.confluent() | {"enable.idempotence": True})
    watched, others = (
        [f"{name}-{n}" for n in range(count)] for name, count in (("watched", repeats), ("other", drifting))
    )
    with (
        ready_worker(connection, topic, "all" if drifting else "monitor") as (group, _),
        closing(groupless_consumer(connection)) as reader,
    ):
        for model in watched + others:
            send(producer, topic, messages(random, model, SOUND_RECORDS), partitions)
        for model in others:
            send(producer, topic, messages(random, model, DRIFTED_RECORDS, fault="drift"), partitions)
        wait_until_drained(connection, group, topic, ["monitor", "pool"])
        reader.assign([TopicPartition(f"{topic}.incidents", 0, OFFSET_BEGINNING)])
        delays = [seconds_to_page(random, producer, reader, topic, model, partitions) for model in watched]
        waiting = waiting_candidates(connection, topic, group)
    validator = f"busy with {drifting} drifting models" if drifting else "stopped"
    return [validator, partitions, f"{np.median(delays):.2f}", f"{max(delays):.2f}", waiting]


def main():
    parser = options(__doc__, broker=True)
    parser.add_argument("--drifting", type=int, default=80, metavar="MODELS")
    parser.add_argument("--partitions", type=int, default=3)
    arguments = parser.parse_args()
    connection = Connection(broker=arguments.broker)
    rows = [measure(connection, arguments.partitions, count, arguments.repeats) for count in (0, arguments.drifting)]
    print_table(["validator", "partitions", "median, s", "longest, s", "candidates still waiting"], rows)


if __name__ == "__main__":
    main()
