import shutil

import pytest

from tests.conftest import do_without
from tests.faults.node import Node
from tests.kafka.harness import Deployment


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    if not (shutil.which("java") and shutil.which("mvn")):
        do_without("needs Java 17 and Maven, for a Kafka that it can kill")
    with Node(tmp_path_factory.mktemp("node")) as node:
        yield node


@pytest.fixture
def deployment(node, topic, tmp_path):
    node.revive()
    with Deployment(node.connection, topic, tmp_path) as deployment:
        yield deployment
