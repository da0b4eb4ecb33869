"""Runs the real commands as processes, and reads what they leave on the topics."""

import json
import subprocess
import sys
import time

from confluent_kafka import Consumer, TopicPartition

from streamproc.kafka.publisher import Publisher
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.stage import group_and_changelog
from tests.streams import as_messages

COMMAND = [sys.executable, "-m", "streamproc"]
PATIENCE = 180  # The first worker on a machine compiles the kernels.
_VERDICT = (
    *("type", "model", "detected_offset", "change_offset", "confirmed_offset", "p_value", "direction"),
    *("offset", "trained_to_offset", "scores"),
)


def run(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE)


def replay(source, *options):
    result = run("replay", source, "--json", *options)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def verdicts(events, partition, last_offset):
    """What all drivers must agree on. Only a replay closes what is pending at `last_offset`."""
    return sorted(
        json.dumps([event.get(field) for field in _VERDICT])
        for event in events
        if event["type"] not in ("candidate", "summary")
        and event["partition"] == partition
        and last_offset not in (event.get("confirmed_offset"), event.get("trained_to_offset"))
    )


class Deployment:
    """One input topic and the processes that work on it."""

    def __init__(self, connection, topic, directory):
        self.connection, self.topic = connection, topic
        self.address = f"kafka://{connection.broker}/{topic}"
        self.working_directory = directory / "working"
        self.working_directory.mkdir()
        self._directory = directory
        self._logs = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._logs:
            process.kill()
            process.wait()

    def start(self, command, *options):
        log = self._directory / f"{len(self._logs)}.log"
        arguments = [*COMMAND, command, "--broker", self.connection.broker, "--topic", self.topic, *map(str, options)]
        with log.open("ab") as output:
            process = subprocess.Popen(arguments, cwd=self.working_directory, stdout=output, stderr=output)
        self._logs[process] = log
        return process

    def log(self, process):
        return self._logs[process].read_text()

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            has_failed = any((process.poll() or 0) > 0 for process in self._logs)
            assert not has_failed, "\n".join(map(self.log, self._logs))
            assert time.monotonic() < deadline, "\n".join(map(self.log, self._logs))
            time.sleep(0.2)

    def stop(self, process):
        process.terminate()
        assert process.wait(30) == 0, self.log(process)

    def send(self, partition, records):
        with Publisher(self.connection) as publisher:
            for message in as_messages(records):
                publisher.send(self.topic, message, partition=partition)

    def ends(self, role):
        with TopicReader(self.connection, self._source(role)) as reader:
            return [span.stop for span in reader.spans().values()]

    def committed(self, role):
        group, _ = group_and_changelog("streamproc", self.topic, role)
        observer = Consumer(self.connection.confluent() | {"group.id": group, "enable.auto.commit": False})
        try:
            partitions = [TopicPartition(self._source(role), number) for number in range(len(self.ends(role)))]
            return [max(found.offset, 0) for found in observer.committed(partitions, timeout=30)]
        finally:
            observer.close()

    def drain(self, *roles):
        for role in roles or ("monitor", "validator"):
            self.wait_until(lambda role=role: self.committed(role) == self.ends(role))

    def values(self, suffix):
        with TopicReader(self.connection, f"{self.topic}.{suffix}") as reader:
            return [
                value
                for partition, span in reader.spans().items()
                for _, value in reader.read(partition, span.start, span.stop - 1)
            ]

    def events(self, *suffixes):
        """With repeats dropped, after checking that a repeat is the same event."""
        events = {}
        for suffix in suffixes or ("alerts", "models", "dead-letters"):
            for event in map(json.loads, self.values(suffix)):
                assert events.setdefault(event["id"], event) == event
        return list(events.values())

    def _source(self, role):
        return self.topic if role == "monitor" else f"{self.topic}.candidates"
