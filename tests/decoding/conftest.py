import pytest

from tests.decoding.registry import MockRegistry


@pytest.fixture
def registry():
    with MockRegistry() as registry:
        yield registry
