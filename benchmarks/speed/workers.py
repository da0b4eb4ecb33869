"""Real workers, for the benchmarks that need one."""

import subprocess
import tempfile
import time
import uuid
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import Consumer, TopicPartition

from benchmarks.speed.timing import STREAMPROC
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.reader import TopicReader

PATIENCE, _POLL_SECONDS = 180, 0.02
_SOURCES = {"monitor": "", "pool": ".digests", "validator": ".candidates"}


class Running(NamedTuple):
    group: str
    pid: int


@contextmanager
def ready_worker(connection, topic, role, *options, checkout=None):
    """A worker with the default settings but for `options`, in a new group."""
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
            yield Running(group, worker.pid)
        finally:
            worker.terminate()


def wait_until_drained(connection, group, topic, roles):
    """Until each role in turn has committed what its source held when the role before it had."""
    for role in roles:
        source, deadline = topic + _SOURCES[role], time.monotonic() + 5 * PATIENCE
        with TopicReader(connection, source) as reader:
            ends = {number: span.stop for number, span in reader.spans().items() if span}
        places = [TopicPartition(source, number) for number in ends]
        settings = {"group.id": group_and_changelog(group, topic, role)[0], "enable.auto.commit": False}
        with closing(Consumer(connection.confluent() | settings)) as observer:
            while places and any(each.offset < ends[each.partition] for each in observer.committed(places, PATIENCE)):
                if time.monotonic() > deadline:
                    raise SystemExit(f"the {role} did not reach the end of {source}")
                time.sleep(0.05)


def monitor_rate(connection, workload, seconds, options=(), topic=None):
    """Records a second from one commit to a later one. A commit follows the delivery of events and of state."""
    topic = topic or workload.as_topic(connection)
    partitions = [TopicPartition(topic, number) for number in range(workload.partitions)]
    with ready_worker(connection, topic, "monitor", *options) as (group, _):
        settings = {"group.id": group_and_changelog(group, topic, "monitor")[0], "enable.auto.commit": False}
        commits, deadline = {}, time.monotonic() + PATIENCE
        with closing(Consumer(connection.confluent() | settings)) as observer:
            while time.monotonic() < deadline:
                done = sum(max(each.offset, 0) for each in observer.committed(partitions, timeout=PATIENCE))
                # The last commit comes after an idle wait.
                if done == workload.records:
                    break
                if done and done not in commits:
                    commits[done] = time.monotonic()
                    if commits[done] - min(commits.values()) >= seconds:
                        break
                time.sleep(_POLL_SECONDS)
    if len(commits) < 2:
        raise SystemExit(f"{topic} was read between two commits, too soon to be timed: raise --millions")
    first, last = min(commits), max(commits)
    return (last - first) / (commits[last] - commits[first])
