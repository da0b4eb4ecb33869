import pytest

from tests.cli.conftest import run  # noqa: F401
from tests.decoding.registry import MockRegistry
from tests.kafka.conftest import deployment  # noqa: F401


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with MockRegistry() as registry:
        yield registry
