"""The peak memory of a real joiner with a million predictions waiting, and of one that rebuilds them from Kafka.

python benchmarks/joiner_memory.py HOST:PORT [PREDICTIONS] [FEATURES]     (Linux)
"""

import os
import random
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson
from confluent_kafka.admin import AdminClient

from streamproc.kafka.connection import Connection
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic

LIMIT_MB = 500


class Joiner:
    def __init__(self, process: subprocess.Popen[bytes], directory: Path) -> None:
        self._process, self._directory = process, directory
        self.peak_mb = 0.0

    def wait_for(self, sample: str, value: int, title: str) -> None:
        while self._read(sample) != value:
            if self._process.poll() is not None:
                sys.exit((self._directory / "log").read_text())
            time.sleep(0.5)
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        self.peak_mb = int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024 / 1e6
        ticks = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        disk = int(subprocess.run(["du", "-sk", self._directory], capture_output=True).stdout.split()[0]) * 1024 / 1e6
        print(
            f"{title}: peak {self.peak_mb:.0f} MB ({self.peak_mb / LIMIT_MB:.2f} of the limit), "
            f"{disk:.0f} MB on disk, {sum(map(int, ticks)) / os.sysconf('SC_CLK_TCK'):.0f} CPU-seconds so far",
            flush=True,
        )

    def _read(self, sample: str) -> float | None:
        if not (address := re.search(r"http://[0-9.:]+", (self._directory / "log").read_text())):
            return None
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{address[0]}/metrics") as answer:
            found = re.search(rf"^{sample} (\S+)", answer.read().decode(), re.MULTILINE)
        return float(found[1]) if found else None


@contextmanager
def joiner(broker: str, topic: str) -> Iterator[Joiner]:
    with tempfile.TemporaryDirectory() as directory, Path(directory, "log").open("wb") as log:
        options = {"broker": broker, "topic": topic, "role": "joiner", "state-dir": directory}
        options |= {"predictions-topic": f"{topic}-p", "labels-topic": f"{topic}-l"}
        flags = [f"--{name}={value}" for name, value in options.items()]
        with subprocess.Popen([sys.executable, "-m", "streamproc", "worker", *flags], stderr=log) as process:
            try:
                yield Joiner(process, Path(directory))
            finally:
                process.terminate()


def main(broker: str, count: int = 1_000_000, features: int = 20) -> None:
    connection, topic, generator = Connection(broker=broker), f"memory-{uuid.uuid4().hex[:8]}", random.Random(0)
    ids = [str(uuid.UUID(int=generator.getrandbits(128))) for _ in range(count)]
    ensure_input_topic(connection, f"{topic}-p", 4)
    ensure_input_topic(connection, f"{topic}-l", 3)
    waiting = 'streamproc_join_waiting{role="joiner",side="predictions"}'
    try:
        with Publisher(connection) as publisher:
            for key in ids:
                values = {f"feature_{n}": generator.randrange(10**6) / 1000 for n in range(features)}
                message = orjson.dumps({"id": key, "features": values, "prediction": 1})
                publisher.send(f"{topic}-p", message, key.encode())
        print(f"{count:,} predictions of about {len(message)} bytes")
        with joiner(broker, topic) as first:
            first.wait_for(waiting, count, "all waiting")
        with joiner(broker, topic) as second:
            second.wait_for(waiting, count, "rebuilt on an empty disk")
            with Publisher(connection) as publisher:
                for key in ids:
                    publisher.send(f"{topic}-l", orjson.dumps({"id": key, "label": 1}), key.encode())
            joined = 'streamproc_join_messages_total{outcome="joined",role="joiner",side="predictions"}'
            second.wait_for(joined, count, "all joined")
    finally:
        admin = AdminClient(connection.confluent())
        ours = [name for name in admin.list_topics(timeout=30).topics if name.startswith(topic)]
        for deletion in admin.delete_topics(ours).values():
            deletion.result()
    sys.exit(max(first.peak_mb, second.peak_mb) > LIMIT_MB)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
