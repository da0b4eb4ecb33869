import shutil

import pytest

from tests.support.checkout import do_without
from tests.support.harness import Deployment
from tests.support.node import Node, ThreeNodes


def _require_java():
    if not (shutil.which("java") and shutil.which("mvn")):
        do_without("needs Java 17 and Maven, for a Kafka that it can kill")


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    _require_java()
    with Node(tmp_path_factory.mktemp("node")) as node:
        yield node


@pytest.fixture
def cluster(tmp_path):
    _require_java()
    with ThreeNodes(tmp_path) as cluster:
        yield cluster


@pytest.fixture
def deployment(node, topic, tmp_path):
    node.revive()
    with Deployment(node.connection, topic, tmp_path) as deployment:
        yield deployment
