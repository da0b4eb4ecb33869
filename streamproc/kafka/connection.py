"""How to reach the cluster. Every Kafka client is configured from here."""

import re
from typing import Any

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

ANSWER_SECONDS = 6.0
"""How long a broker may take over a question before it counts as unreachable."""

_ADDRESS = re.compile(r"(?P<host>[\w.-]+|\[[0-9A-Fa-f:.]+\])(:(?P<port>[0-9]{1,5}))?")


class BrokerError(Exception):
    """Kafka could not do what was asked. The message is one line, written for the user."""


class AccessError(BrokerError):
    """Authentication or authorisation failed. Trying again will not help until someone changes something."""


class Connection(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STREAMPROC_", frozen=True, extra="forbid")

    broker: str = Field(description="The Kafka bootstrap servers: HOST:PORT, or several with commas between.")

    @field_validator("broker")
    @classmethod
    def _normalise(cls, broker: str) -> str:
        addresses = []
        for address in broker.split(","):
            match = _ADDRESS.fullmatch(address.strip().removeprefix("kafka://"))
            if match is None or not 0 < (port := int(match["port"] or 9092)) < 2**16:
                raise ValueError("expected HOST:PORT, or several with commas between")
            addresses.append(f"{match['host']}:{port}")
        return ",".join(addresses)

    def confluent(self) -> dict[str, Any]:
        """The configuration that all confluent-kafka clients share."""
        return {
            "bootstrap.servers": self.broker,
            "client.id": "streamproc",
            # A mistyped topic must be an error, not a new topic.
            "allow.auto.create.topics": False,
            "reconnect.backoff.max.ms": 2000,
            # Failures reach the user as a BrokerError, not as librdkafka's own lines on the terminal.
            "log_level": 0,
        }

    def aiokafka(self) -> dict[str, Any]:
        """The same, for the consumer under Faust."""
        return {"bootstrap_servers": self.broker.split(","), "client_id": "streamproc"}
