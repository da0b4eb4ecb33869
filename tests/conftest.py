"""Real Apache Kafka for the tests: the broker in STREAMPROC_TEST_BROKER, else Docker, else deploy/local-kafka."""

import os
import shutil
import socket
import subprocess
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from streamproc.kafka.connection import Connection
from tests.secured import SecuredKafka

ROOT = Path(__file__).parent.parent
START_SECONDS = 300  # A first start fetches the jars or the image.
NO_KAFKA = (
    "needs Apache Kafka: install Java 17 and Maven, or start Docker, or set STREAMPROC_TEST_BROKER to a HOST:PORT"
)


@pytest.fixture(scope="session", autouse=True)
def _without_the_developers_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("STREAMPROC_") and not name.startswith("STREAMPROC_TEST_"):
                patch.delenv(name)
        yield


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
    with local_kafka(kafka.ports["PLAINTEXT"], directory, *kafka.options()):
        yield kafka


def do_without(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def connection(broker):
    return Connection(broker=broker)


@pytest.fixture
def topic():
    """A topic name that no other test uses. The topic is not created."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def dead_broker():
    """HOST:PORT of a port that this test holds and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def docker_answers():
    try:
        return all(
            subprocess.run(command, capture_output=True, timeout=20).returncode == 0
            for command in (["docker", "compose", "version"], ["docker", "info"])
        )
    except (OSError, subprocess.TimeoutExpired):
        return False


@contextmanager
def local_kafka(port, directory, *options):
    log = directory / "kafka.log"
    with log.open("ab") as output:
        command = [ROOT / "deploy" / "local-kafka", str(port), "--data", directory, *options]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)

    def check_alive():
        if process.poll() is not None:
            pytest.fail(f"deploy/local-kafka failed:\n{log.read_text()[-3000:]}", pytrace=False)

    try:
        wait_for_kafka(f"127.0.0.1:{port}", START_SECONDS, check_alive)
        yield f"127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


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
