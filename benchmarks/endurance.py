"""One worker's memory, and a newcomer's time to recover, as the records add up. It needs Linux and a Kafka to fill.

python -m benchmarks.endurance --broker 127.0.0.1:9092
"""

import re
import tempfile
import threading
import time
import uuid
from pathlib import Path

from confluent_kafka import Producer

from benchmarks.harness import print_table
from benchmarks.speed.timing import options
from streamproc.kafka.connection import Connection
from streamproc.kafka.topics import ensure_input_topic
from tests.streams import as_messages, drifting_stream
from tests.support.harness import Deployment, get, read_topic

PARTITIONS, BLOCK, STEPS = 2, 500_000, 10
# Ten times the usual pace, so that a short run writes as much state as a long one, and Kafka compacts it.
FLAGS = ("--checkpoint-seconds", 0.1, "--http-port", 0)


def child_of(pid):
    (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return int(child)


class PeakMemory:
    """The most that a worker has held since the last reading, in MB: each process's RSS, and the PSS of the two."""

    def __init__(self, worker):
        self._worker, self._peaks = worker, [0, 0, 0]
        threading.Thread(target=self._watch, daemon=True).start()

    def read(self):
        peaks, self._peaks = self._peaks, [0, 0, 0]
        return [round(peak * 1024 / 1e6) for peak in peaks]

    def _watch(self):
        parent = self._worker.pid
        child = child_of(parent)
        while True:
            try:
                texts = [Path(f"/proc/{process}/smaps_rollup").read_text() for process in (parent, child)]
            except OSError:
                return
            rss, pss = ([int(re.search(rf"{name}: +(\d+)", text)[1]) for text in texts] for name in ("Rss", "Pss"))
            self._peaks = list(map(max, self._peaks, [*rss, sum(pss)]))
            time.sleep(0.25)


def recovery_seconds(deployment):
    """From the moment that a new monitor has loaded its code until it is ready, with half of the partitions."""
    newcomer = deployment.start("worker", "--role", "monitor", *FLAGS)
    routes = deployment.routes(newcomer)
    deployment.wait_until(lambda: "starting" not in get(routes + "/readyz")[1])
    started = time.monotonic()
    deployment.wait_until(lambda: get(routes + "/readyz")[0] == 200)
    seconds = time.monotonic() - started
    assert len(deployment.samples(newcomer, "streamproc_streams")) == PARTITIONS // 2
    deployment.stop(newcomer)
    return seconds


def changelog_size(deployment):
    """The entries that were ever written, and the MB that Kafka still holds."""
    logs = read_topic(deployment.connection, f"{deployment.topic}.streamproc.monitor-state").values()
    return sum(max(log) + 1 for log in logs), sum(len(value) for log in logs for value in log.values()) / 1e6


def main():
    parser = options(__doc__, broker=True, repeats=False)
    parser.add_argument("--millions", type=int, default=20)
    arguments = parser.parse_args()
    connection, topic = Connection(broker=arguments.broker), f"endurance-{uuid.uuid4().hex[:8]}"
    ensure_input_topic(connection, topic, PARTITIONS)
    block = as_messages(drifting_stream(BLOCK, (BLOCK // 3, 2 * BLOCK // 3), seed=1))
    producer = Producer(connection.confluent() | {"compression.type": "lz4", "queue.buffering.max.messages": BLOCK})
    rows = []
    with tempfile.TemporaryDirectory() as folder, Deployment(connection, topic, Path(folder)) as deployment:
        worker = deployment.start("worker", *FLAGS)
        deployment.wait_until(lambda: get(deployment.routes(worker) + "/readyz")[0] == 200)
        memory = PeakMemory(worker)
        for millions in range(1, arguments.millions + 1):
            for partition in range(PARTITIONS):
                for message in block:
                    producer.produce(topic, message, partition=partition)
                producer.flush()
            deployment.drain()
            if millions % max(arguments.millions // STEPS, 1) == 0:
                figures = [*memory.read(), *changelog_size(deployment), recovery_seconds(deployment)]
                rows.append([millions, len(deployment.events("drifts")), *figures])
        deployment.wait_until(lambda: len(deployment.samples(worker, "streamproc_stream_records")) == PARTITIONS)
        counted = sum(sample.value for sample in deployment.samples(worker, "streamproc_stream_records"))
        assert counted == arguments.millions * PARTITIONS * BLOCK
        deployment.stop(worker)
    memory_columns = ["monitor RSS, MB", "validator RSS, MB", "both, PSS, MB"]
    print_table(["million records", "drifts", *memory_columns, "entries written", "changelog, MB", "recovery, s"], rows)


if __name__ == "__main__":
    main()
