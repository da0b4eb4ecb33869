"""Reads and writes `T.control`."""

import logging
from collections.abc import Iterable, Iterator

from confluent_kafka import Message, TopicPartition
from pydantic import ValidationError

from streamproc.control import Command, Order
from streamproc.kafka.connection import AccessError, Connection
from streamproc.kafka.follow import next_message
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.reader import TopicReader, groupless_consumer
from streamproc.kafka.topics import Cluster, MissingTopic

# The broker's clock places a command among the records, whatever the sender's says.
CONTROL_CONFIG = {"message.timestamp.type": "LogAppendTime"}

log = logging.getLogger(__name__)


def ensure_control_topic(connection: Connection, topic: str) -> None:
    Cluster(connection).ensure(f"{topic}.control", 1, CONTROL_CONFIG, like=topic)


def send_command(connection: Connection, topic: str, command: Command) -> None:
    try:
        Cluster(connection).require(f"{topic}.control")
    except MissingTopic as error:
        raise MissingTopic(f"{error}. A worker creates it, or logs why it cannot") from None
    with Publisher(connection) as publisher:
        publisher.send(f"{topic}.control", command.to_json(), command.model.encode(), partition=0)


def read_orders(connection: Connection, topic: str) -> tuple[list[Order], int]:
    """All that it holds, and where it ends. Raises MissingTopic and AccessError."""
    with TopicReader(connection, f"{topic}.control") as reader:
        span = reader.spans()[0]
        return list(_orders_in(reader.messages(0, span))), span.stop


class ControlFeed:
    """Follows it. Where it cannot be read, it warns and has no commands."""

    def __init__(self, connection: Connection, topic: str) -> None:
        self._connection, self._name = connection, f"{topic}.control"
        self._consumer = None
        self.orders: list[Order] = []
        try:
            self.orders, end = read_orders(connection, topic)
        except (MissingTopic, AccessError) as error:
            self._give_up(error)
        else:
            self._consumer = groupless_consumer(connection)
            self._consumer.assign([TopicPartition(self._name, 0, end)])

    def take_new(self) -> list[Order]:
        """It does not wait."""
        messages = []
        try:
            while self._consumer and (message := next_message(self._consumer, self._connection, 0)) is not None:
                messages.append(message)
        except AccessError as error:
            self._give_up(error)
        self.orders += (new := list(_orders_in(messages)))
        return new

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
        self._consumer = None

    def _give_up(self, error: Exception) -> None:
        self.close()
        log.warning(
            "Going on without ack, mute and accept, since %s. To have them: create '%s' with one partition, "
            "grant Read on it, and restart",
            *(error, self._name),
        )


def _orders_in(messages: Iterable[Message]) -> Iterator[Order]:
    for message in messages:
        try:
            command = Command.model_validate_json(message.value() or b"")
        except ValidationError:
            log.warning("Skipped offset %s of '%s', which is no command", message.offset(), message.topic())
        else:
            yield Order(message.offset() or 0, max(message.timestamp()[1], 1), command)
