"""The peak memory of a real joiner with a million predictions waiting, and of one that rebuilds them from Kafka.

python -m benchmarks.joiner_memory --broker 127.0.0.1:9092     (Linux)
"""

import os
import random
import re
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import orjson

from benchmarks.harness import print_table
from benchmarks.speed.timing import options
from streamproc.kafka.connection import Connection
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic
from tests.support.harness import Deployment

FEATURES, LIMIT_MB = 20, 500


def usage_at(deployment, joiner, store, metric, count, **labels):
    """Peak MB, MB on disk and CPU-seconds so far, once the metric has reached `count` predictions."""
    while [each.value for each in deployment.samples(joiner, metric, side="predictions", **labels)] != [count]:
        time.sleep(0.5)
    peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{joiner.pid}/status").read_text())[1]
    disk = subprocess.run(["du", "-sk", store], capture_output=True).stdout.split()[0]
    ticks = Path(f"/proc/{joiner.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return [*(round(int(each) * 1024 / 1e6) for each in (peak, disk)), sum(map(int, ticks)) // os.sysconf("SC_CLK_TCK")]


def main():
    parser = options(__doc__, broker=True, repeats=False)
    parser.add_argument("--predictions", type=int, default=1_000_000)
    arguments = parser.parse_args()
    connection, topic = Connection(broker=arguments.broker), f"memory-{uuid.uuid4().hex[:8]}"
    generator, count, rows = random.Random(0), arguments.predictions, []
    ids = [str(uuid.UUID(int=generator.getrandbits(128))) for _ in range(count)]
    ensure_input_topic(connection, f"{topic}-predictions", 4)
    ensure_input_topic(connection, f"{topic}-labels", 3)
    flags = ["--role", "joiner", *(f"--{side}-topic={topic}-{side}" for side in ("predictions", "labels"))]

    def send(side, fields):
        with Publisher(connection) as publisher:
            for key in ids:
                publisher.send(f"{topic}-{side}", orjson.dumps({"id": key} | fields()), key.encode())

    def prediction():
        return {
            "features": {f"feature_{n}": generator.randrange(10**6) / 1000 for n in range(FEATURES)},
            "prediction": 1,
        }

    send("predictions", prediction)
    with tempfile.TemporaryDirectory() as folder, Deployment(connection, topic, Path(folder)) as deployment:
        joiner = None
        for number, title in enumerate(("all waiting", "rebuilt on an empty disk")):
            if joiner:
                deployment.stop(joiner)
            store = Path(folder, f"store-{number}")
            joiner = deployment.start("worker", *flags, "--state-dir", store)
            rows.append([title, *usage_at(deployment, joiner, store, "streamproc_join_waiting", count)])
        send("labels", lambda: {"label": 1})
        usage = usage_at(deployment, joiner, store, "streamproc_join_messages_total", count, outcome="joined")
        rows.append(["then all joined", *usage])
    print_table(["", "peak MB", "MB on disk", "CPU-seconds so far"], rows)
    sys.exit(max(peak for _, peak, *_ in rows) > LIMIT_MB)


if __name__ == "__main__":
    main()
