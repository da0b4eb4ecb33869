"""Follows output topics as events arrive."""

import logging
import time
from collections import OrderedDict
from collections.abc import Collection, Generator

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition

from streamproc.events import BadEvent, Published, Summary, decode_event
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.reader import TopicReader, groupless_consumer
from streamproc.kafka.refusals import failure_kind
from streamproc.kafka.topic_ids import TopicIds

_REMEMBERED_IDS = 100_000
_CHECK_SECONDS = 2.0  # As often as a worker looks at its topics.

log = logging.getLogger(__name__)


class TopicGuard:
    """Stops a reader whose topic is made anew: it would skip the first events, and take others for repeats."""

    def __init__(self, ids: TopicIds, known: dict[str, str]) -> None:
        self._ids, self._known, self._due = ids, known, 0.0
        self.check()

    def check(self, *, at_once: bool = False) -> None:
        if not at_once and time.monotonic() < self._due:
            return
        if renewed := self._ids.made_anew(self._known):
            raise BrokerError(f"the topic '{renewed[0]}' was deleted and made anew: start again, with --from-beginning")
        self._due = time.monotonic() + _CHECK_SECONDS


def follow(
    connection: Connection, topics: Collection[str], *, from_beginning: bool = False, idle_seconds: float = 0.2
) -> Generator[Published | None, None, None]:
    """The events on `topics` with repeats dropped, and None whenever `idle_seconds` pass without one.

    The starting point is fixed by this call, not by the first read. It joins no group and ends only in an error.
    """
    starts, guard = [], TopicGuard(TopicIds(connection, topics), {})
    for topic in topics:
        with TopicReader(connection, topic) as reader:
            for partition, span in reader.spans().items():
                starts.append(TopicPartition(topic, partition, OFFSET_BEGINNING if from_beginning else span.stop))
    return _events(connection, starts, idle_seconds, guard)


def _events(
    connection: Connection, starts: list[TopicPartition], idle_seconds: float, guard: TopicGuard
) -> Generator[Published | None, None, None]:
    decoder = EventDecoder()
    consumer = groupless_consumer(connection)
    try:
        consumer.assign(starts)
        while True:
            guard.check()
            if (message := next_message(consumer, connection, idle_seconds)) is None:
                yield None
            elif (event := decoder.decode(message)) is not None:
                yield event
    finally:
        consumer.close()


def next_message(consumer: Consumer, connection: Connection, seconds: float) -> Message | None:
    """None if nothing came, or if the broker is away for now."""
    message = consumer.poll(seconds)
    if message is None or (error := message.error()) is None:
        return message
    if error.code() == KafkaError._TRANSPORT or error.retriable():
        return None
    what = f"'{message.topic()}' " if message.topic() else ""
    raise failure_kind(error)(f"cannot read {what}from {connection.broker}: {error.str()}")


class EventDecoder:
    def __init__(self) -> None:
        self._seen: OrderedDict[tuple[str, str], None] = OrderedDict()

    def decode(self, message: Message) -> Published | None:
        """None for a repeat, and for a message that is no event."""
        try:
            event = decode_event(message.value())
        except BadEvent as reason:
            log.warning("Skipped offset %s of '%s': %r", message.offset(), message.topic(), str(reason))
            return None
        if isinstance(event, Summary) or (event.type, event.id) in self._seen:
            return None
        self._seen[event.type, event.id] = None
        if len(self._seen) > _REMEMBERED_IDS:
            self._seen.popitem(last=False)
        return event
