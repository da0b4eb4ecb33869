"""Security settings and logs, with no broker."""

import json
import logging
import traceback

import pytest

from streamproc.kafka.connection import Connection
from streamproc.kafka.embedded import embedded_broker
from streamproc.kafka.topics import ensure_input_topic
from streamproc.serving.live import LiveModel
from streamproc.workers.logs import configure_logging

SECRET = "correct-horse-battery"
USER = {"sasl_username": "app", "sasl_password": SECRET}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sasl_password": SECRET}, "SASL needs --sasl-username"),
        ({"sasl_username": "app"}, "SASL needs STREAMPROC_SASL_PASSWORD"),
        (USER | {"security_protocol": "ssl"}, "no use with SSL"),
        (USER | {"sasl_password_file": __file__}, "keep one"),
        ({"sasl_username": "app", "sasl_password_file": SECRET}, "cannot read the file"),
        (USER | {"ssl_ca_file": __file__}, "no certificate in PEM"),
        ({"ssl_cert_file": __file__, "ssl_key_file": __file__, "ssl_key_password": SECRET}, "not a matching pair"),
        ({"oauth_client_secret": SECRET}, "OAuth needs --oauth-token-url and --oauth-client-id"),
        ({"oauth_token_url": f"http://issuer.invalid/{SECRET}"}, "must start with https"),
    ],
)
def test_wrong_settings_are_named_and_no_secret_is_shown(run, export, dead_broker, settings, message):
    export(settings | {"broker": dead_broker})
    result = run("doctor", "--topic", "scores")
    assert result.status == 2
    assert message in result.err
    with pytest.raises(ValueError, match=message) as refusal:
        Connection()
    assert SECRET not in result.err + "".join(traceback.format_exception(refusal.value))


def test_a_password_has_no_flag_and_no_repr_and_implies_tls(run, dead_broker):
    result = run("doctor", "--broker", dead_broker, "--topic", "scores", f"--sasl-password={SECRET}")
    connection = Connection(broker=dead_broker, **USER)
    assert "No such option" in result.err
    assert SECRET not in f"{result.err} {connection} {connection!r} {connection.model_dump_json()}"
    assert connection.confluent()["security.protocol"] == connection.aiokafka()["security_protocol"] == "SASL_SSL"


def test_the_embedded_broker_ignores_security_variables(export):
    export({"sasl_username": "app", "sasl_password_file": "missing"})
    with embedded_broker() as connection:
        ensure_input_topic(connection, "scores.models", 1)
        with LiveModel(connection.broker, "scores") as model:
            assert model.refresh()


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_a_log_entry_is_one_printable_line_without_secrets(capsys, dead_broker, log_format):
    Connection(broker=dead_broker, **USER)
    configure_logging("monitor", "debug", log_format)
    logging.getLogger("library").error("a\nb\x1b[2J\x9b\u2028 %s", SECRET, exc_info=ValueError(SECRET))
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()
    assert SECRET not in line
    assert "ValueError: ***" in line
    if log_format == "json":
        assert json.loads(line)["message"] == "a\nb\x1b[2J\x9b\u2028 ***"
