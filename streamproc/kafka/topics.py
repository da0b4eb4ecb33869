"""Looks topics up, and creates the ones that streamproc writes."""

import logging
import re
import time
from collections.abc import Mapping

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata, ConfigResource  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection

MAX_EVENT_BYTES = 8 * 2**20
_CREATE_SECONDS = 30.0
_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_COMPACTED = {"cleanup.policy": "compact", "max.message.bytes": str(MAX_EVENT_BYTES)}
# Kafka compacts closed segments only, so small segments keep a recovery short.
_STATE = _COMPACTED | {"segment.bytes": str(16 * 2**20), "segment.ms": "3600000"}

log = logging.getLogger(__name__)


class MissingTopic(BrokerError):
    """The cluster answered, and has no such topic."""


def partition_count(connection: Connection, topic: str) -> int:
    """Raises BrokerError if the cluster is out of reach or has no such topic."""
    return _Cluster(connection).require(topic)


def ensure_input_topic(connection: Connection, topic: str, partitions: int) -> int:
    """Create the topic unless it exists. Returns the number of partitions that it has."""
    return _Cluster(connection).ensure(topic, partitions, {})


def ensure_output_topics(connection: Connection, topic: str) -> None:
    """Create what is missing of the topics that events about `topic` go to."""
    cluster = _Cluster(connection)
    partitions = cluster.require(topic)
    wanted: dict[str, tuple[int, Mapping[str, str]]] = {
        "candidates": (partitions, {}),
        "dead-letters": (partitions, {}),
        # These are few, and one partition keeps them in one order for every reader.
        "alerts": (1, {}),
        "drifts": (1, {}),
        "models": (1, _COMPACTED),
    }
    refusals = []
    for suffix, (count, config) in wanted.items():
        try:
            cluster.ensure(f"{topic}.{suffix}", count, config, grow=suffix == "candidates")
        except MissingTopic as refusal:
            refusals.append(str(refusal))
    if refusals:
        raise MissingTopic("; ".join(refusals))


def ensure_state_topic(connection: Connection, topic: str, source: str) -> int:
    """Create a table's changelog, with one partition for each of `source`. Returns that number."""
    cluster = _Cluster(connection)
    partitions = cluster.require(source)
    if cluster.ensure(topic, partitions, _STATE, grow=True) != partitions:
        raise BrokerError(
            f"'{topic}' has more partitions than '{source}', so it holds the state of an earlier topic of that name: "
            "delete it, or use another --group"
        )
    return partitions


class _Cluster:
    def __init__(self, connection: Connection) -> None:
        self._broker = connection.broker
        self._errors: list[KafkaError] = []
        config = connection.confluent()
        config["error_cb"] = self._errors.append
        self._admin = AdminClient(config)

    def require(self, topic: str) -> int:
        partitions = self._partitions(topic)
        if not partitions:
            raise MissingTopic(f"the topic '{topic}' does not exist on {self._broker}")
        return partitions

    def ensure(self, topic: str, partitions: int, config: Mapping[str, str], *, grow: bool = False) -> int:
        found = self._partitions(topic)
        if not found:
            self._create(topic, partitions, config)
            found = self._await_partitions(topic, 1)
        elif "cleanup.policy" in config:
            self._warn_unless_compacted(topic)
        if grow and found < partitions:
            self._grow(topic, partitions)
            found = self._await_partitions(topic, partitions)
        return found

    def _metadata(self, topic: str) -> ClusterMetadata:
        if not _TOPIC_NAME.fullmatch(topic):
            raise BrokerError(f"{topic!r} is not a Kafka topic name: use up to 249 letters, digits, '.', '_' and '-'")
        try:
            return self._admin.list_topics(topic, timeout=ANSWER_SECONDS)
        except KafkaException as error:
            self._admin.poll(0)
            causes = [cause for cause in self._errors if cause.code() != KafkaError._ALL_BROKERS_DOWN]
            cause = (causes[-1] if causes else error.args[0]).str()
            # librdkafka wraps the cause in the broker's name and its own connection state.
            cause = re.sub(r"^\S+: | \(after \d+ms in state.*", "", cause)
            raise BrokerError(f"cannot reach Kafka at {self._broker}: {cause}") from None

    def _partitions(self, topic: str) -> int:
        """0 for a topic that does not exist."""
        found = self._metadata(topic).topics[topic]
        absent = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE)
        if found.error is not None and found.error.code() not in absent:
            raise BrokerError(f"cannot use the topic '{topic}': {found.error.str()}")
        return len(found.partitions)

    def _is_embedded(self, topic: str) -> bool:
        return (self._metadata(topic).cluster_id or "").startswith("mockCluster")

    def _create(self, topic: str, partitions: int, config: Mapping[str, str]) -> None:
        if self._is_embedded(topic):
            # The embedded broker has no CreateTopics. It makes a topic for a client that allows it to.
            creator = AdminClient({"bootstrap.servers": self._broker, "allow.auto.create.topics": True, "log_level": 0})
            creator.list_topics(topic, timeout=ANSWER_SECONDS)
            return
        request = NewTopic(topic, partitions, config=dict(config))
        try:
            self._admin.create_topics([request], request_timeout=_CREATE_SECONDS)[topic].result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                policy = config.get("cleanup.policy", "delete")
                raise MissingTopic(
                    f"cannot create the topic '{topic}' (partitions: {partitions}, cleanup.policy: {policy}): "
                    f"{error.args[0].str()}"
                ) from None

    def _grow(self, topic: str, partitions: int) -> None:
        request = NewPartitions(topic, partitions)
        try:
            self._admin.create_partitions([request], request_timeout=_CREATE_SECONDS)[topic].result()
        except KafkaException as error:
            # INVALID_PARTITIONS means that another worker was quicker.
            if error.args[0].code() != KafkaError.INVALID_PARTITIONS:
                raise BrokerError(f"the topic '{topic}' needs {partitions} partitions: {error.args[0].str()}") from None

    def _await_partitions(self, topic: str, at_least: int) -> int:
        deadline = time.monotonic() + _CREATE_SECONDS
        while (found := self._partitions(topic)) < at_least:
            if time.monotonic() > deadline:
                raise BrokerError(f"the topic '{topic}' was set up, but {self._broker} does not show it")
            time.sleep(0.05)
        return found

    def _warn_unless_compacted(self, topic: str) -> None:
        if self._is_embedded(topic):
            return
        resource = ConfigResource(ConfigResource.Type.TOPIC, topic)
        try:
            config = self._admin.describe_configs([resource], request_timeout=ANSWER_SECONDS)[resource].result()
        except KafkaException:
            return  # Reading a topic's settings takes a right that a worker can do without.
        if config["cleanup.policy"].value != "compact":
            log.warning("'%s' should have cleanup.policy=compact, or Kafka will delete entries still in use", topic)
