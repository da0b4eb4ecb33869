"""Asks for a new topic, and does without the settings that a cluster's policy refuses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from streamproc.kafka.connection import Connection

# A wrong value of this loses data. Every other setting is a preference.
_REQUIRED = "cleanup.policy"
_REFUSED_SETTING = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG)
_BROKERS_DEFAULT = -1


def replicas_beside(connection: Connection, of_input: int) -> int | None:
    """The replicas of a new topic. None is the broker's default, which cannot be fewer than one."""
    return connection.replication_factor or (of_input if of_input > 1 else None)


@dataclass(frozen=True)
class TopicRequest:
    name: str
    partitions: int
    replicas: int | None
    config: Mapping[str, str]

    def __str__(self) -> str:
        """
        >>> print(TopicRequest("t", 2, 3, {"segment.ms": "9", "cleanup.policy": "compact"}))
        partitions=2, replication factor 3, cleanup.policy=compact, and if the cluster allows it segment.ms=9
        """
        parts = [f"partitions={self.partitions}"]
        if self.replicas:
            parts.append(f"replication factor {self.replicas}")
        parts.append(f"{_REQUIRED}={self.config.get(_REQUIRED, 'delete')}")
        if self._preferred:
            parts.append(f"and if the cluster allows it {self._spelled(self._preferred)}")
        return ", ".join(parts)

    def send(self, admin: AdminClient, seconds: float, *, dry_run: bool = False) -> str:
        """Returns the settings that were left out, in words. Raises KafkaException if it cannot be made at all."""
        refusals = []
        # A policy words its refusal as it likes, so only trying shows which setting it minds.
        for left_out in self._omissions():
            config = {key: value for key, value in self.config.items() if key not in left_out}
            topic = NewTopic(self.name, self.partitions, self.replicas or _BROKERS_DEFAULT, config=config)
            try:
                admin.create_topics([topic], validate_only=dry_run, request_timeout=seconds)[self.name].result()
            except KafkaException as failure:
                if failure.args[0].code() not in _REFUSED_SETTING:
                    raise
                refusals.append(failure)
            else:
                return self._spelled(left_out)
        raise refusals[-1]

    @property
    def _preferred(self) -> tuple[str, ...]:
        return tuple(key for key in self.config if key != _REQUIRED)

    def _omissions(self) -> Iterator[tuple[str, ...]]:
        for count in range(len(self._preferred) + 1):
            yield from combinations(self._preferred, count)

    def _spelled(self, keys: tuple[str, ...]) -> str:
        return ", ".join(f"{key}={self.config[key]}" for key in keys)
