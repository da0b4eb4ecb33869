"""Follows output topics as events arrive."""

import logging
from collections.abc import Generator, Iterable

from confluent_kafka import OFFSET_BEGINNING, KafkaError, TopicPartition

from streamproc.events import BadEvent, Published, Summary, decode_event
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.reader import TopicReader, groupless_consumer

_REMEMBERED_IDS = 100_000

log = logging.getLogger(__name__)


def follow(
    connection: Connection, topics: Iterable[str], *, from_beginning: bool = False, idle_seconds: float = 0.2
) -> Generator[Published | None, None, None]:
    """The events on `topics` with repeats dropped, and None whenever `idle_seconds` pass without one.

    The starting point is fixed by this call, not by the first read. It joins no group and never ends.
    """
    starts = []
    for topic in topics:
        with TopicReader(connection, topic) as reader:
            for partition, span in reader.spans().items():
                starts.append(TopicPartition(topic, partition, OFFSET_BEGINNING if from_beginning else span.stop))
    return _events(connection, starts, idle_seconds)


def _events(
    connection: Connection, starts: list[TopicPartition], idle_seconds: float
) -> Generator[Published | None, None, None]:
    seen: dict[tuple[str, str], None] = {}
    consumer = groupless_consumer(connection)
    try:
        consumer.assign(starts)
        while True:
            message = consumer.poll(idle_seconds)
            if message is None:
                yield None
                continue
            if (error := message.error()) is not None:
                if error.code() == KafkaError._TRANSPORT or error.retriable():
                    continue
                raise BrokerError(f"cannot read '{message.topic()}' from {connection.broker}: {error.str()}")
            try:
                event = decode_event(message.value())
            except BadEvent as reason:
                log.warning("Skipped offset %s of '%s': %r", message.offset(), message.topic(), str(reason))
                continue
            if isinstance(event, Summary) or (event.type, event.id) in seen:
                continue
            seen[event.type, event.id] = None
            if len(seen) > _REMEMBERED_IDS:
                del seen[next(iter(seen))]
            yield event
    finally:
        consumer.close()
