import shutil

import pytest

from tests.kafka.harness import Deployment
from tests.node import Node
from tests.support import do_without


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
