"""Fixtures for all tests. Kafka is the broker in STREAMPROC_TEST_BROKER, else Docker's, else deploy/local-kafka."""

import json
import logging
import os
import shutil
import socket
import subprocess
import uuid
from dataclasses import dataclass

import pytest

from streamproc.cli.main import main
from streamproc.kafka.connection import Connection
from tests.support.checkout import ROOT, do_without
from tests.support.harness import Deployment
from tests.support.node import START_SECONDS, Node, free_port, wait_for_kafka
from tests.support.secured import SecuredKafka

SERVICES = {"broker", "secured_kafka", "node", "cluster", "browser"}
NO_KAFKA = (
    "needs Apache Kafka: install Java 17 and Maven, or start Docker, or set STREAMPROC_TEST_BROKER to a HOST:PORT"
)


@pytest.fixture(scope="session", autouse=True)
def _without_the_developers_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("STREAMPROC_") and not name.startswith("STREAMPROC_TEST_"):
                patch.delenv(name)
        patch.setenv("no_proxy", "127.0.0.1")  # Mock servers are reached directly.
        yield


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def events(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    def of_type(self, kind):
        return [event for event in self.events if event["type"] == kind]


@pytest.fixture
def run(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, arguments)))
        return Result(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def export(monkeypatch):
    """Puts settings in the environment."""

    def export(settings):
        for name, value in settings.items():
            monkeypatch.setenv(f"STREAMPROC_{name.upper()}", str(value))

    return export


@pytest.fixture(scope="session")
def docker_compose_file():
    return str(ROOT / "tests" / "kafka" / "compose.yaml")


@pytest.fixture(scope="session")
def broker(request):
    """HOST:PORT of a running Apache Kafka."""
    if address := os.environ.get("STREAMPROC_TEST_BROKER"):
        wait_for_kafka(address, seconds=20)
        yield address
    elif docker_answers():
        os.environ["STREAMPROC_TEST_PORT"] = port = str(free_port())
        request.getfixturevalue("docker_services")
        wait_for_kafka(f"127.0.0.1:{port}", START_SECONDS)
        yield f"127.0.0.1:{port}"
    elif shutil.which("java") and shutil.which("mvn"):
        yield request.getfixturevalue("secured_kafka").address("PLAINTEXT")
    else:
        do_without(NO_KAFKA)


@pytest.fixture(scope="session")
def secured_kafka(tmp_path_factory):
    """deploy/local-kafka with ACLs, and with TLS and SASL listeners beside the open one that `broker` gives."""
    if not all(map(shutil.which, ("java", "mvn", "openssl"))):
        do_without("needs Apache Kafka with TLS: install Java 17, Maven and openssl")
    directory = tmp_path_factory.mktemp("kafka")
    kafka = SecuredKafka(directory)
    with Node(directory, kafka.ports["PLAINTEXT"], kafka.options()):
        yield kafka


@pytest.fixture(scope="session")
def connection(broker):
    return Connection(broker=broker)


@pytest.fixture
def topic():
    """A topic name that no other test uses. The topic is not created."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def deployment(connection, topic, tmp_path):
    with Deployment(connection, topic, tmp_path) as deployment:
        yield deployment


@pytest.fixture
def dead_broker():
    """HOST:PORT of a port that this test holds and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def docker_answers():
    try:
        return all(
            subprocess.run(command, capture_output=True, timeout=20).returncode == 0
            for command in (["docker", "compose", "version"], ["docker", "info"])
        )
    except (OSError, subprocess.TimeoutExpired):
        return False


@pytest.fixture(autouse=True)
def _logging_is_put_back():
    loggers = [logging.getLogger(), logging.getLogger("streamproc")]
    before = [(logger.level, logger.handlers[:]) for logger in loggers]
    yield
    for logger, (level, handlers) in zip(loggers, before, strict=True):
        logger.setLevel(level)
        logger.handlers[:] = handlers


def pytest_collection_modifyitems(items):
    for item in items:
        if SERVICES.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.service)
