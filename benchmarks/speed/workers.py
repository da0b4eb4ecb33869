"""Real workers, for the benchmarks that need one."""

import subprocess
import tempfile
import time
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition

from benchmarks.speed.timing import STREAMPROC
from streamproc.kafka.names import group_and_changelog

PATIENCE, _POLL_SECONDS = 180, 0.02


@contextmanager
def ready_worker(connection, topic, role, *options, checkout=None):
    """A worker with the default settings but for `options`, in a new group, whose name this yields."""
    group = uuid.uuid4().hex[:8]
    agents = 1 + (role == "all") + (role in ("all", "monitor") and "--no-pool" not in options)
    flags = ["--broker", connection.broker, "--topic", topic, "--group", group, "--role", role, "--http-port", "0"]
    flags += options
    command = [*STREAMPROC, "worker", *flags]
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen(command, stderr=log, cwd=checkout) as worker:
        try:
            deadline = time.monotonic() + PATIENCE
            while (text := Path(log.name).read_text()).count("Ready, in group") < agents:
                if worker.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit(f"the worker did not start:\n{text}")
                time.sleep(_POLL_SECONDS)
            yield group
        finally:
            worker.terminate()


def monitor_rate(connection, workload, seconds, skipped=0, options=(), topic=None):
    """Records a second from one commit to a later one. A commit follows the delivery of events and of state."""
    topic = topic or workload.as_topic(connection)
    partitions = [TopicPartition(topic, number) for number in range(workload.partitions)]
    with ready_worker(connection, topic, "monitor", *options) as group:
        settings = {"group.id": group_and_changelog(group, topic, "monitor")[0], "enable.auto.commit": False}
        commits, deadline = {}, time.monotonic() + PATIENCE
        with closing(Consumer(connection.confluent() | settings)) as observer:
            while time.monotonic() < deadline:
                done = sum(max(each.offset, 0) for each in observer.committed(partitions, timeout=PATIENCE))
                # The last commit comes after an idle wait.
                if done == workload.records:
                    break
                if done > skipped and done not in commits:
                    commits[done] = time.monotonic()
                    if commits[done] - min(commits.values()) >= seconds:
                        break
                time.sleep(_POLL_SECONDS)
    if len(commits) < 2:
        raise SystemExit(f"{topic} was read between two commits, too soon to be timed: raise --millions")
    first, last = min(commits), max(commits)
    return (last - first) / (commits[last] - commits[first])
