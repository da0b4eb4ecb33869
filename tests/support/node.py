"""An Apache Kafka of the tests' own, from deploy/local-kafka, which they may kill and reconfigure."""

import signal
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from streamproc.kafka.connection import Connection
from tests.support.checkout import ROOT

START_SECONDS = 300  # A first start fetches the jars or the image.
# A quick compaction, and a short wait for the session of a killed node to end.
_PROPERTIES = ("log.cleaner.backoff.ms=500", "broker.heartbeat.interval.ms=500", "broker.session.timeout.ms=4000")
_QUICK_OPTIONS = [part for each in _PROPERTIES for part in ("--set", each)]


class Node:
    def __init__(self, directory, port=None, options=_QUICK_OPTIONS):
        self._directory, self._port, self._options = directory, port or free_port(), options
        self.connection = Connection(broker=f"127.0.0.1:{self._port}")
        self.admin = AdminClient(self.connection.confluent())

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = [ROOT / "deploy" / "local-kafka", str(self._port), "--data", self._directory, *self._options]
        with (log := self._directory / "kafka.log").open("ab") as output:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

        def check_alive():
            assert self._process.poll() is None, log.read_text()[-3000:]

        try:
            wait_for_kafka(self.connection.broker, START_SECONDS, check_alive)
        except BaseException:
            self.kill()
            raise

    def revive(self):
        if self._process.poll() is not None:
            self.start()

    def kill(self):
        self._process.kill()
        self._process.wait()

    @contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.kill()  # A thawed node is unwell for a while. `revive` starts a sound one.

    def configure(self, topic, name, value):
        entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", topic, incremental_configs=[entry])
        self.admin.incremental_alter_configs([resource])[resource].result()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for_kafka(address, seconds, check_alive=lambda: None):
    admin = AdminClient(Connection(broker=address).confluent())
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        check_alive()
        try:
            if admin.list_topics(timeout=1).brokers:
                return
        except KafkaException:
            continue
    pytest.fail(f"Kafka at {address} did not answer within {seconds} seconds", pytrace=False)
