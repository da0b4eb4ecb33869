import functools

import pytest

from streamproc.cli import main
from streamproc.cli.commands import load_command


@pytest.fixture
def parse(run, monkeypatch):
    """Takes a command line through the real parser and the settings' checks, and stops before the command's body."""

    def hollow(name):
        return functools.wraps(load_command(name))(lambda **arguments: None)

    def parse(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(main, "load_command", hollow)
            return run(*arguments)

    return parse
