"""The refusals of `demo --listen`. The tutorial's test runs the other commands on its broker."""

import socket

import pytest


@pytest.fixture(autouse=True)
def _keep_the_signal_handlers(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)


def test_a_port_in_use_is_named(run):
    with socket.create_server(("127.0.0.1", 0)) as held:
        result = run("demo", "--listen", port := held.getsockname()[1])
    assert result.status == 1
    assert f"cannot listen on port {port}: Address already in use" in result.err


def test_the_options_of_the_story_are_refused(run, dead_broker):
    for options in (["--json"], ["--broker", dead_broker]):
        result = run("demo", "--listen", 0, *options)
        assert result.status == 2
        assert "--listen only runs a broker" in result.err
