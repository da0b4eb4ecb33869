import pytest

from tests.kafka.harness import Deployment


@pytest.fixture
def deployment(connection, topic, tmp_path):
    with Deployment(connection, topic, tmp_path) as deployment:
        yield deployment
