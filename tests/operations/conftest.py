import logging

import pytest

from tests.cli.conftest import run  # noqa: F401


@pytest.fixture(autouse=True)
def _mocks_are_reached_directly(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def export(monkeypatch):
    """Puts settings in the environment."""

    def export(settings):
        for name, value in settings.items():
            monkeypatch.setenv(f"STREAMPROC_{name.upper()}", str(value))

    return export


@pytest.fixture(autouse=True)
def _logging_is_put_back():
    loggers = [logging.getLogger(), logging.getLogger("streamproc")]
    before = [(logger.level, logger.handlers[:]) for logger in loggers]
    yield
    for logger, (level, handlers) in zip(loggers, before, strict=True):
        logger.setLevel(level)
        logger.handlers[:] = handlers
