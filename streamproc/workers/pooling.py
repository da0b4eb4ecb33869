"""Whether a worker can pool, and what it owes to a pool that ran before it when it does not."""

import logging
from collections.abc import Collection
from contextlib import closing

from confluent_kafka import Consumer, KafkaException, TopicPartition

from streamproc.kafka.connection import ANSWER_SECONDS, AccessError, BrokerError, Connection
from streamproc.kafka.inspector import Inspector
from streamproc.kafka.names import GROUP_HEADER, group_and_changelog
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.reader import TopicReader, groupless_consumer
from streamproc.kafka.refusals import failure_kind
from streamproc.kafka.topics import STATE_CONFIG, Cluster, HiddenTopic, MissingTopic, pool_topics
from streamproc.pool.inheritance import Heirlooms, heirlooms_in
from streamproc.state.digest_bytes import unpack_digest
from streamproc.state.validator import STREAM_PREFIX

_BACKLOG_PATIENCE_SECONDS = 30.0
_FAILOVER_SECONDS = 30.0  # Kafka names a dead broker to its clients until its session ends, by default after 9 seconds.

log = logging.getLogger(__name__)


def prepare_pooling(connection: Connection, topic: str, group: str, roles: Collection[str]) -> list[str]:
    """Creates the topics that these roles need in order to pool. Returns what an operator has yet to do."""
    cluster, inspector = Cluster(connection), Inspector(connection, patience=_FAILOVER_SECONDS)
    layout, has_rights, to_do = pool_topics(cluster.require(topic)), not cluster.is_embedded(topic), []

    def prepare(name: str, partitions: int, config: dict[str, str], *rights: str) -> int:
        create = f"create the topic '{name}' ({cluster.request(name, partitions, config, topic)})"
        grant = f"grant {' and '.join(rights)} on"
        try:
            partitions = cluster.ensure(name, partitions, config, like=topic)
        except HiddenTopic:
            to_do.append(f"{create} and {grant} it")
        except MissingTopic:
            to_do.append(create)
        else:
            if has_rights and _lacks(inspector.topic(name)[1], rights):
                to_do.append(f"{grant} the topic '{name}'")
        return partitions

    if "pool" in roles:
        pool_group, changelog = group_and_changelog(group, topic, "pool")
        shards = prepare(f"{topic}.digests", *layout["digests"], "Read", "Write")
        prepare(changelog, shards, STATE_CONFIG, "Read", "Write")
        if has_rights and _lacks(inspector.group_rights(pool_group), ["Read"]):
            to_do.append(f"grant Read on the group '{pool_group}'")
    if "pool" in roles or "validator" in roles:
        prepare(f"{topic}.incidents", *layout["incidents"], "Write")
    return to_do


def _lacks(held: set[str] | None, needed: Collection[str]) -> bool:
    """Where Kafka will not say, the first use shows it."""
    return held is not None and "ALL" not in held and not {right.upper() for right in needed} <= held


def forward_backlog(connection: Connection, topic: str, group: str) -> None:
    """Sends on the candidates in the digests that no pool has finished with.

    A monitor that does not pool must do so before it sends any of its own, since the validator takes a candidate
    that comes after a later one for a repeat. For the same reason it does no harm to do so at every start.
    """
    try:
        with TopicReader(connection, f"{topic}.digests") as reader:
            spans = reader.spans()
        finished = _committed(connection, group_and_changelog(group, topic, "pool")[0], reader.topic, spans)
    except (MissingTopic, AccessError):
        return  # No pool has run with these rights.
    tag, publisher, count = (GROUP_HEADER, group.encode()), Publisher(connection), 0
    with closing(groupless_consumer(connection)) as consumer:
        for shard, span in spans.items():
            position = max(span.start, finished[shard])
            consumer.assign([TopicPartition(reader.topic, shard, position)])
            while position < span.stop:
                if (message := consumer.poll(_BACKLOG_PATIENCE_SECONDS)) is None:
                    raise BrokerError(f"Kafka at {connection.broker} stopped answering about '{reader.topic}'")
                if (error := message.error()) is not None:
                    raise failure_kind(error)(f"cannot read '{reader.topic}': {error.str()}")
                position = (message.offset() or 0) + 1
                if tag in (message.headers() or ()):
                    parts = unpack_digest(message.value() or b"").parts
                    for candidate in (each for part in parts for each in part.candidates):
                        publisher.publish(candidate, topic, [tag])
                        publisher.flush()
                        count += 1
    if count:
        log.info("Sent on %d candidates that the pool had left in '%s'", count, reader.topic)


def read_heirlooms(connection: Connection, topic: str, group: str) -> Heirlooms:
    """The incidents that the validators of an older release left open. Today's validators keep them as they were."""
    changelog, entries = group_and_changelog(group, topic, "validator")[1], dict[bytes, bytes | None]()
    try:
        with TopicReader(connection, changelog) as reader:
            for partition, span in reader.spans().items():
                # The other entries are references, which are large.
                keyed = reader.keyed(partition, span)
                entries |= ((key, entry) for key, entry in keyed if STREAM_PREFIX.encode() in key)
    except MissingTopic:
        return {}
    except AccessError:
        raise AccessError(
            f"to keep open incidents through this upgrade, the pool must read '{changelog}': grant Read on it"
        ) from None
    return heirlooms_in((key.decode().partition("/")[2], entry) for key, entry in entries.items() if entry)


def _committed(connection: Connection, group: str, topic: str, partitions: Collection[int]) -> dict[int, int]:
    """Negative where the group has committed nothing. It never subscribes, and so does not join the group."""
    with closing(Consumer(connection.confluent() | {"group.id": group, "enable.auto.commit": False})) as observer:
        try:
            found = observer.committed([TopicPartition(topic, number) for number in partitions], ANSWER_SECONDS)
        except KafkaException as failure:
            error = failure.args[0]
            raise failure_kind(error)(f"cannot read the offsets of the group '{group}': {error.str()}") from None
    return {each.partition: each.offset for each in found}
