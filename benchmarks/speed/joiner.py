"""This joiner beside that of another checkout: one process each, on the same backlog, in turns.

python -m benchmarks.speed.joiner --broker 127.0.0.1:9092 --before ../other-checkout     (Linux)

Each prediction has a UUID and 20 features, and its label comes when a quarter of the predictions have followed it. The
time runs from the log's "joining" until the last pair is committed. It fails if the two write different pairs.
"""

import hashlib
import os
import random
import tempfile
import time
import uuid
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import orjson
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from benchmarks.harness import print_table
from benchmarks.speed.timing import in_turns, options, ratio, whole
from streamproc.kafka.connection import Connection
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.topics import ensure_input_topic
from tests.support.checkout import ROOT
from tests.support.harness import Deployment, all_values

FEATURES, PARTITIONS, SIDES = 20, 4, ("predictions", "labels")


class Run(NamedTuple):
    per_second: int
    per_cpu_second: int
    pairs: int
    digest: str


def fill(connection, source, count):
    generator, delay = random.Random(0), count // 4
    ids = [str(uuid.UUID(int=generator.getrandbits(128))) for _ in range(count)]
    names, start = [f"feature_{n}" for n in range(FEATURES)], round(time.time() * 1000) - 4 * count
    producer = Producer(connection.confluent() | {"enable.idempotence": True, "partitioner": "murmur2_random"})
    for side in SIDES:
        ensure_input_topic(connection, f"{source}-{side}", PARTITIONS)
    for tick, key in enumerate(ids):
        features = {name: generator.getrandbits(20) / 1000 for name in names}
        scored = orjson.dumps({"id": key, "features": features, "prediction": generator.getrandbits(1)})
        label = orjson.dumps({"id": key, "label": generator.getrandbits(1)})
        producer.produce(f"{source}-predictions", scored, key, timestamp=start + 2 * tick)
        producer.produce(f"{source}-labels", label, key, timestamp=start + 2 * (tick + delay) + 1)
        if tick % 20_000 == 0:
            producer.flush()
    producer.flush()


def cpu_seconds(process):
    ticks = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def measure(connection, source, count, code):
    topic = f"{source}-{uuid.uuid4().hex[:6]}"
    inputs = [TopicPartition(f"{source}-{side}", number) for side in SIDES for number in range(PARTITIONS)]
    group = {"group.id": group_and_changelog("streamproc", topic, "joiner")[0], "enable.auto.commit": False}
    with (
        tempfile.TemporaryDirectory() as folder,
        Deployment(connection, topic, Path(folder)) as deployment,
        closing(Consumer(connection.confluent() | group)) as observer,
    ):
        deployment.working_directory = code  # `python -m` looks there first.
        topics = [f"--{side}-topic={source}-{side}" for side in SIDES]
        joiner = deployment.start("worker", "--role", "joiner", *topics, "--state-dir", folder)

        def wait_until(condition):
            while not condition():
                if joiner.poll() is not None:
                    raise SystemExit(deployment.log(joiner))
                time.sleep(0.02)
            return time.perf_counter(), cpu_seconds(joiner)

        began = wait_until(lambda: "joining" in deployment.log(joiner))
        ended = wait_until(lambda: sum(max(each.offset, 0) for each in observer.committed(inputs, 30)) == 2 * count)
        deployment.stop(joiner)
    pairs = all_values(connection, topic)
    rates = (round(2 * count / (end - start)) for start, end in zip(began, ended, strict=True))
    return Run(*rates, len(pairs), hashlib.sha256(b"\n".join(pairs)).hexdigest()[:12])


def main():
    parser = options(__doc__, broker=True)
    parser.add_argument("--before", type=Path, required=True, help="the checkout to compare with")
    # Enough that the second or so of connecting and settling hardly counts.
    parser.add_argument("--predictions", type=int, default=400_000)
    parser.set_defaults(repeats=2)
    arguments = parser.parse_args()
    connection, source = Connection(broker=arguments.broker), f"join-speed-{uuid.uuid4().hex[:8]}"
    admin, count = AdminClient(connection.confluent()), arguments.predictions
    if not (arguments.before / "streamproc" / "__main__.py").exists():
        parser.error(f"{arguments.before} is not a checkout of streamproc")
    codes = {"before": arguments.before, "now": ROOT}
    try:
        fill(connection, source, count)
        contenders = {name: partial(measure, connection, source, count, code) for name, code in codes.items()}
        runs = in_turns(contenders, arguments.repeats)
    finally:
        own = [name for name in admin.list_topics(timeout=30).topics if name.startswith(source)]
        for deletion in admin.delete_topics(own).values():
            deletion.result()
    rows = []
    for title, rate in (("messages a second", "per_second"), ("messages a CPU-second", "per_cpu_second")):
        before, now = ([getattr(run, rate) for run in runs[name]] for name in codes)
        rows.append([title, whole(before), whole(now), ratio(now, before)])
    print_table(["", *codes, "ratio"], rows)
    outputs = {(run.pairs, run.digest) for each in runs.values() for run in each}
    if len(outputs) > 1 or outputs.pop()[0] != count:
        raise SystemExit("the joiners did not all write the same pairs in the same order")


if __name__ == "__main__":
    main()
