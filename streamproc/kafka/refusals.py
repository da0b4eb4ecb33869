"""Turns librdkafka's reports of a failed connection into one line that says what to check."""

import re
from collections.abc import Sequence

from confluent_kafka import KafkaError

from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.support.secrecy import redact

_DENIALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)
# A broker that goes away during a handshake is reported under the same codes as one that refuses it.
_OUTAGE = re.compile(r"transport failure|timed out|disconnected|connection reset|broken pipe", re.IGNORECASE)


def is_denial(error: KafkaError) -> bool:
    """Whether an ACL is missing."""
    return error.code() in _DENIALS


def failure_kind(error: KafkaError) -> type[BrokerError]:
    return AccessError if is_denial(error) else BrokerError


def refusal(connection: Connection, errors: Sequence[KafkaError]) -> AccessError | None:
    """The latest of a client's errors that waiting will not cure, if there is one."""
    for error in reversed(errors):
        if advice := _advice(connection, error):
            return AccessError(f"authentication with Kafka at {connection.broker} failed: {advice} ({_cause(error)})")
    return None


def unreachable(connection: Connection, errors: Sequence[KafkaError]) -> BrokerError:
    causes = [error for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN] or errors
    cause = _cause(causes[-1])
    if not re.search(r"refused|resolve|token", cause):
        cause += f"; check that this listener speaks {connection.protocol} (--security-protocol)"
    return BrokerError(f"cannot reach Kafka at {connection.broker}: {cause}")


def _advice(connection: Connection, error: KafkaError) -> str | None:
    text = error.str()
    if "certificate verify failed" in text:
        return "the broker's certificate is not trusted, or is for another host: check --ssl-ca-file and --broker"
    if re.search(r"alert (bad certificate|certificate|unknown ca)", text):
        return "the broker wants a client certificate that it trusts: check --ssl-cert-file and --ssl-key-file"
    if error.code() != KafkaError._AUTHENTICATION or _OUTAGE.search(text):
        return None
    if "Failed to acquire" in text:
        is_refused = re.search(r"\b40[0134]\b|invalid_|unauthorized|access_denied|JWT|access_token", text)
        return "check --oauth-token-url, the OAuth client's id and secret, and --oauth-scope" if is_refused else None
    if "Unsupported SASL mechanism" in text:
        return "check --sasl-mechanism"
    if "not valid in current SASL state" in text:
        return "this listener takes no SASL: check --security-protocol"
    if connection.mechanism == "OAUTHBEARER":
        return "the broker refused the OAuth token: check --oauth-scope and --oauth-extensions"
    return f"check the password of the user {connection.sasl_username!r}, and --sasl-mechanism"


def _cause(error: KafkaError) -> str:
    # librdkafka wraps the cause in the broker's name and its own connection state.
    return " ".join(re.sub(r"^\S+: | \(after \d+ms in state.*", "", redact(error.str())).split())[:400]
