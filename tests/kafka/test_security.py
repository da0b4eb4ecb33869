"""TLS, SASL and ACLs on Apache Kafka."""

import asyncio
import base64
import json
import time
from urllib.parse import parse_qs

import aiokafka
import pytest

from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.topics import ensure_input_topic, partition_count
from streamproc.serving.live import LiveModel
from tests.streams import as_messages, drifting_stream
from tests.support import harness
from tests.support.mock_http import mock_server

CLIENT_SECRET = "client-secret-of-the-tests"
WRONG = "not-the-right-secret"


def grant_token(request):
    form = parse_qs(request.body.decode())
    is_known = request.headers["Authorization"] == "Basic " + base64.b64encode(f"app:{CLIENT_SECRET}".encode()).decode()
    if not is_known or form["grant_type"] != ["client_credentials"]:
        return 401, b'{"error": "invalid_client"}'
    claims = {"sub": "admin", "iat": int(time.time()) - 5, "exp": int(time.time()) + 600, "scope": form["scope"]}
    parts = [base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims)]
    return 200, json.dumps({"access_token": b".".join([*parts, b""]).decode(), "expires_in": 600}).encode()


@pytest.fixture(scope="module")
def logins(secured_kafka):
    kafka, files = secured_kafka, secured_kafka.directory
    certificate = {"ssl_cert_file": files / "admin.pem", "ssl_key_file": files / "admin.key"}
    client = {"oauth_client_id": "app", "oauth_client_secret": CLIENT_SECRET, "oauth_scope": "kafka"}
    with mock_server(grant_token) as issuer:
        yield {
            "tls": kafka.trusting("TLS"),
            "mutual": kafka.trusting("MUTUAL", **certificate, ssl_key_password=kafka.key_password),
            "plain": kafka.trusting(
                "PLAIN", sasl_mechanism="plain", sasl_username="admin", sasl_password=kafka.password
            ),
            "scram-256": kafka.add_user("admin", "SCRAM-SHA-256"),
            "scram-512": kafka.add_user("admin"),
            "oauth": kafka.trusting("OAUTH", oauth_token_url=f"{issuer.url}/token", **client),
        }


async def first_value(connection, topic):
    consumer = aiokafka.AIOKafkaConsumer(topic, **connection.aiokafka(), auto_offset_reset="earliest")
    try:
        await consumer.start()
        return (await asyncio.wait_for(consumer.getone(), 30)).value
    finally:
        await consumer.stop()


@pytest.mark.parametrize("login", ["tls", "mutual", "plain", "scram-256", "scram-512", "oauth"])
def test_one_connection_serves_both_clients_and_a_child_process(logins, login, topic):
    connection = Connection(**json.loads(json.dumps(Connection(**logins[login]).with_secrets())))
    ensure_input_topic(connection, topic, 1)
    with Publisher(connection) as publisher:
        publisher.send(topic, b"hello")
    with TopicReader(connection, topic) as reader:
        assert list(reader.read(0, 0, 0)) == [(0, b"hello")]
    assert asyncio.run(first_value(connection, topic)) == b"hello"


@pytest.mark.parametrize(
    ("login", "change", "advice"),
    [
        ("plain", {"sasl_password": WRONG}, "check the password of the user 'admin'"),
        ("plain", {"sasl_mechanism": "SCRAM-SHA-512"}, "failed: check --sasl-mechanism"),
        ("tls", {"ssl_ca_file": None, "security_protocol": "SSL"}, "certificate is not trusted"),
        ("mutual", dict.fromkeys(["ssl_cert_file", "ssl_key_file", "ssl_key_password"]), "wants a client certificate"),
        ("oauth", {"oauth_client_secret": WRONG}, "client's id and secret"),
        ("oauth", {"oauth_scope": "other"}, "refused the OAuth token"),
    ],
)
def test_a_refused_login_says_what_to_check(logins, login, change, advice):
    with pytest.raises(AccessError, match=advice) as refusal:
        partition_count(Connection(**logins[login] | change), "scores")
    assert WRONG not in str(refusal.value)


def test_both_clients_refuse_a_certificate_for_another_host(logins):
    connection = Connection(**logins["tls"] | {"broker": logins["tls"]["broker"].replace("127.0.0.1", "localhost")})
    with pytest.raises(AccessError, match="another host"):
        partition_count(connection, "scores")
    with pytest.raises(aiokafka.errors.KafkaConnectionError):
        asyncio.run(first_value(connection, "scores"))


def test_plain_text_on_a_tls_listener_points_to_the_protocol(secured_kafka, monkeypatch):
    monkeypatch.setattr("streamproc.kafka.topics.ANSWER_SECONDS", 2)
    with pytest.raises(BrokerError, match="--security-protocol"):
        partition_count(Connection(broker=secured_kafka.address("SCRAM")), "scores")


def test_a_wrong_password_ends_a_worker_with_one_line(logins, export):
    export(logins["scram-512"] | {"sasl_password": WRONG})
    result = harness.run("worker", "--topic", "scores")
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert line.startswith("error: authentication with Kafka")
    assert "check the password" in line
    assert WRONG not in line


def test_a_worker_with_only_the_documented_rights_finds_a_drift_and_logs_no_secret(
    secured_kafka, topic, tmp_path, export, run
):
    owner = Connection(broker=secured_kafka.address("PLAINTEXT"))
    login = secured_kafka.add_user(topic)
    ensure_input_topic(owner, topic, 1)
    with Publisher(owner) as publisher:
        for message in as_messages(drifting_stream(4000, [2500], seed=4)):
            publisher.send(topic, message)
    secured_kafka.allow_a_worker(topic, topic)
    (tmp_path / "password").write_text(login.pop("sasl_password") + "\n")
    export(login | {"sasl_password_file": tmp_path / "password"})

    with harness.Deployment(Connection(), topic, tmp_path) as deployment:
        worker = deployment.start("worker", "--log-level", "debug")
        deployment.wait_until(lambda: "model: partition 0" in deployment.log(worker))
        deployment.stop(worker)
        assert len(deployment.events("drifts")) == 1
        log = deployment.log(worker)
    assert f"Authenticated as {topic} via SCRAM-SHA-512" in log
    assert secured_kafka.password not in log
    assert "***" not in log  # Nothing even tried to log it.
    with LiveModel(login["broker"], topic) as model:
        assert model.version is not None
    assert run("doctor", "--topic", topic).status == 0
