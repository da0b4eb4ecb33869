"""Looks topics up, and creates the ones that streamproc writes."""

import logging
import re
import time
from collections.abc import Mapping

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata, ConfigResource  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions

from streamproc.kafka.connection import ANSWER_SECONDS, AccessError, BrokerError, Connection
from streamproc.kafka.creation import TopicRequest, replicas_beside
from streamproc.kafka.refusals import failure_kind, is_denial, refusal, unreachable

MAX_EVENT_BYTES = 8 * 2**20
BATCH_BYTES = 500_000
"""Kafka applies max.message.bytes to a batch. This stays under 512 KiB, to which some clusters lower that limit."""
# Every digest goes to each of these, and one pool keeps up with a busy model. So more would mostly add messages.
_MOST_DIGEST_PARTITIONS = 4
_CREATE_SECONDS = 30.0
_FIRST_WAIT_SECONDS = 1.5
_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_COMPACTED = {"cleanup.policy": "compact", "max.message.bytes": str(MAX_EVENT_BYTES)}
# Kafka compacts closed segments only, so small segments keep a recovery short.
STATE_CONFIG = _COMPACTED | {"segment.bytes": str(16 * 2**20), "segment.ms": "60000"}

log = logging.getLogger(__name__)


class MissingTopic(BrokerError):
    """The cluster answered, and has no such topic."""


class HiddenTopic(AccessError):
    """This client may not even learn whether the topic exists."""


class _MayNotCreate(MissingTopic, AccessError):
    """The topic is missing, and so is the right to create it."""


def check_topic_name(topic: str) -> None:
    if not _TOPIC_NAME.fullmatch(topic):
        raise BrokerError(f"{topic!r} is not a Kafka topic name: use up to 249 letters, digits, '.', '_' and '-'")


def partition_count(connection: Connection, topic: str) -> int:
    """Raises BrokerError if the cluster is out of reach or has no such topic."""
    return Cluster(connection).require(topic)


def ensure_input_topic(connection: Connection, topic: str, partitions: int) -> int:
    """Create the topic unless it exists. Returns the number of partitions that it has."""
    return Cluster(connection).ensure(topic, partitions, {}, like=None)


def output_topics(partitions: int) -> dict[str, tuple[int, Mapping[str, str]]]:
    """The partitions and settings of each output topic, by suffix, for an input with that many partitions."""
    return {
        "candidates": (partitions, {}),
        "dead-letters": (partitions, {}),
        # These are few, and one partition keeps them in one order for every reader.
        "alerts": (1, {}),
        "drifts": (1, {}),
        "models": (1, _COMPACTED),
    }


def pool_topics(partitions: int) -> dict[str, tuple[int, dict[str, str]]]:
    """The same for the topics that only pooling needs.

    Digests keep the broker's retention: they carry the candidates, so those that expire unread take outcomes with
    them. Their partitions are never added to, since models are hashed over them.
    """
    return {
        "digests": (min(partitions, _MOST_DIGEST_PARTITIONS), {"max.message.bytes": str(MAX_EVENT_BYTES)}),
        "incidents": (1, {}),
    }


def ensure_incidents_topic(connection: Connection, topic: str) -> None:
    Cluster(connection).ensure(f"{topic}.incidents", *pool_topics(1)["incidents"], like=topic)


def ensure_output_topics(connection: Connection, topic: str) -> None:
    """Create what is missing of the topics that events about `topic` go to."""
    cluster = Cluster(connection)
    partitions = cluster.require(topic)
    refusals = []
    for suffix, (count, config) in output_topics(partitions).items():
        try:
            cluster.ensure(f"{topic}.{suffix}", count, config, like=topic, grow=suffix == "candidates")
        except MissingTopic as error:
            refusals.append(error)
    if refusals:
        raise type(refusals[0])("; ".join(map(str, refusals)))
    try:
        cluster.ensure(f"{topic}.dead-letters", partitions, {}, like=topic, grow=True)
    except BrokerError as error:
        log.warning("Dead letters go to the partitions that there are, though %s", error)


def ensure_state_topic(connection: Connection, topic: str, source: str) -> int:
    """Create a table's changelog, with one partition for each of `source`. Returns that number."""
    cluster = Cluster(connection)
    partitions = cluster.require(source)
    if cluster.ensure(topic, partitions, STATE_CONFIG, like=source, grow=True) != partitions:
        raise BrokerError(
            f"'{topic}' has more partitions than '{source}', so it holds the state of an earlier topic of that name. "
            "Do not delete it alone: see 'Starting afresh' in docs/how-to/operating.md"
        )
    return partitions


class Cluster:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._broker = connection, connection.broker
        self._errors: list[KafkaError] = []
        config = connection.confluent()
        config["error_cb"] = self._errors.append
        self._admin = AdminClient(config)

    def require(self, topic: str) -> int:
        partitions = self._partitions(topic)
        if not partitions:
            raise MissingTopic(f"the topic '{topic}' does not exist on {self._broker}")
        return partitions

    def replicas(self, topic: str) -> int:
        """The fewest of any partition, since one that is being moved lists its old and its new brokers."""
        return min((len(each.replicas) for each in self._metadata(topic).topics[topic].partitions.values()), default=0)

    def request(self, topic: str, partitions: int, config: Mapping[str, str], like: str | None) -> TopicRequest:
        """For a topic that is replicated as `like` is."""
        replicas = replicas_beside(self._connection, self.replicas(like) if like else 0)
        return TopicRequest(topic, partitions, replicas, config)

    def ensure(
        self, topic: str, partitions: int, config: Mapping[str, str], *, like: str | None, grow: bool = False
    ) -> int:
        found = self._partitions(topic)
        if not found:
            self._create(self.request(topic, partitions, config, like))
            found = self._await_partitions(topic, 1)
        elif "cleanup.policy" in config:
            self._warn_unless_compacted(topic)
        if grow and found < partitions:
            self._grow(topic, partitions)
            found = self._await_partitions(topic, partitions)
        return found

    def _metadata(self, topic: str) -> ClusterMetadata:
        check_topic_name(topic)
        # A refused login only shows as a timeout, so a short first wait reports it sooner.
        for seconds in (_FIRST_WAIT_SECONDS, ANSWER_SECONDS - _FIRST_WAIT_SECONDS):
            try:
                return self._admin.list_topics(topic, timeout=seconds)
            except KafkaException as error:
                timeout = error.args[0]
            self._admin.poll(0)
            if refused := refusal(self._connection, self._errors):
                raise refused
        raise unreachable(self._connection, [timeout, *self._errors])

    def _partitions(self, topic: str) -> int:
        """0 for a topic that does not exist."""
        found = self._metadata(topic).topics[topic]
        absent = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.LEADER_NOT_AVAILABLE)
        if found.error is not None and is_denial(found.error):
            raise HiddenTopic(f"not allowed to use the topic '{topic}': `streamproc doctor` lists the missing rights")
        if found.error is not None and found.error.code() not in absent:
            raise BrokerError(f"cannot use the topic '{topic}': {found.error.str()}")
        return len(found.partitions)

    def is_embedded(self, topic: str) -> bool:
        return (self._metadata(topic).cluster_id or "").startswith("mockCluster")

    def message_limit(self, topic: str) -> int | None:
        """Its max.message.bytes. None without the right to read it."""
        if self.is_embedded(topic):
            return MAX_EVENT_BYTES
        try:
            return min(int(self._setting(topic, "max.message.bytes")), MAX_EVENT_BYTES)
        except KafkaException as error:
            if is_denial(error.args[0]) or error.args[0].code() == KafkaError._UNSUPPORTED_FEATURE:
                return None
            raise BrokerError(f"cannot read the settings of '{topic}': {error.args[0].str()}") from None
        except KeyError:
            return None  # A service that only speaks Kafka's protocol may not list it.

    def _setting(self, topic: str, name: str) -> str:
        resource = ConfigResource(ConfigResource.Type.TOPIC, topic)
        config = self._admin.describe_configs([resource], request_timeout=ANSWER_SECONDS)[resource].result()
        return str(config[name].value)

    def _create(self, request: TopicRequest) -> None:
        topic = request.name
        if self.is_embedded(topic):
            # The embedded broker has no CreateTopics. It makes a topic for a client that allows it to.
            creator = AdminClient({"bootstrap.servers": self._broker, "allow.auto.create.topics": True, "log_level": 0})
            creator.list_topics(topic, timeout=ANSWER_SECONDS)
            return
        try:
            if left_out := request.send(self._admin, _CREATE_SECONDS):
                log.warning("The cluster refuses %s, so '%s' has its defaults instead", left_out, topic)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise (_MayNotCreate if is_denial(error.args[0]) else MissingTopic)(
                    f"cannot create the topic '{topic}' ({request}): {error.args[0].str()}"
                ) from None

    def _grow(self, topic: str, partitions: int) -> None:
        request = NewPartitions(topic, partitions)
        try:
            self._admin.create_partitions([request], request_timeout=_CREATE_SECONDS)[topic].result()
        except KafkaException as error:
            # INVALID_PARTITIONS means that another worker was quicker.
            if error.args[0].code() != KafkaError.INVALID_PARTITIONS:
                raise failure_kind(error.args[0])(
                    f"the topic '{topic}' needs {partitions} partitions: {error.args[0].str()}"
                ) from None

    def _await_partitions(self, topic: str, at_least: int) -> int:
        deadline = time.monotonic() + _CREATE_SECONDS
        while (found := self._partitions(topic)) < at_least:
            if time.monotonic() > deadline:
                raise BrokerError(f"the topic '{topic}' was set up, but {self._broker} does not show it")
            time.sleep(0.05)
        return found

    def _warn_unless_compacted(self, topic: str) -> None:
        if self.is_embedded(topic):
            return
        try:
            policy = self._setting(topic, "cleanup.policy")
        except KafkaException:
            return  # Reading a topic's settings takes a right that a worker can do without.
        if policy != "compact":
            log.warning("'%s' should have cleanup.policy=compact, or Kafka will delete entries still in use", topic)
