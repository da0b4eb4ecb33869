"""An Apache Kafka of the tests' own, from deploy/local-kafka, which they may kill and reconfigure."""

import random
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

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
    def __init__(self, directory, port=None, options=_QUICK_OPTIONS, number=1):
        """In a cluster, `port` is that of the first node."""
        self._directory, self._port, self._options = directory, port or free_port(), options
        self.number, self._log = number, directory / "kafka.log"
        self.connection = Connection(broker=f"127.0.0.1:{self._port + number - 1}")
        self.admin = AdminClient(self.connection.confluent())

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self.launch()
        self.wait_until_up()

    def launch(self):
        command = [ROOT / "deploy" / "local-kafka", str(self._port), "--data", self._directory, *self._options]
        with self._log.open("ab") as output:
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def check_alive(self):
        assert self._process.poll() is None, self._log.read_text()[-3000:]

    def wait_until_up(self):
        try:
            wait_for_kafka(self.connection.broker, START_SECONDS, self.check_alive)
        except BaseException:
            self.kill()
            raise

    def revive(self):
        if self._process.poll() is not None:
            self.start()

    def kill(self):
        self._process.kill()
        self._process.wait()

    def stop(self):
        """The node hands its partitions over first."""
        self._process.terminate()
        self._process.wait(START_SECONDS)

    def send_signal(self, number):
        self._process.send_signal(number)

    @contextmanager
    def frozen(self):
        self.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.kill()  # A thawed node is unwell for a while. `revive` starts a sound one.

    def configure(self, topic, name, value):
        entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", topic, incremental_configs=[entry])
        self.admin.incremental_alter_configs([resource])[resource].result()


class ThreeNodes:
    """A cluster that outlives any one of its nodes. Each is a process of its own."""

    def __init__(self, directory):
        port, self.nodes = _free_ports(6), {}
        for number in (1, 2, 3):
            (home := directory / f"kafka-{number}").mkdir()
            self.nodes[number] = Node(home, port, ["--nodes", "3", "--only", str(number), *_QUICK_OPTIONS], number)
        self.connection = Connection(broker=",".join(node.connection.broker for node in self.nodes.values()))

    def __enter__(self):
        with ExitStack() as stack:
            # No node answers before a majority is there.
            for node in self.nodes.values():
                node.launch()
                stack.callback(node.kill)
            for node in self.nodes.values():
                node.wait_until_up()
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._running.close()


def _free_ports(count):
    """The first of a row, below the range from which a client could be given the port of a node that is down."""
    while True:
        first = random.SystemRandom().randrange(20_000, 30_000)
        with suppress(OSError), ExitStack() as probes:
            for port in range(first, first + count):
                probes.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first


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
