import shutil

import pytest

from tests.support.checkout import do_without
from tests.support.harness import Deployment
from tests.support.node import Node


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
