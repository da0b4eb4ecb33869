import logging

import pytest


@pytest.fixture(autouse=True)
def _logging_is_put_back():
    loggers = [logging.getLogger(), logging.getLogger("streamproc")]
    before = [(logger.level, logger.handlers[:]) for logger in loggers]
    yield
    for logger, (level, handlers) in zip(loggers, before, strict=True):
        logger.setLevel(level)
        logger.handlers[:] = handlers
