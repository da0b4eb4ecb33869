"""When the record at an offset was written."""

import logging
import time

from confluent_kafka import KafkaError, Message, TopicPartition

from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.reader import groupless_consumer

_OUTAGE_SECONDS = 300.0

log = logging.getLogger(__name__)


def seconds_of(message: Message) -> float | None:
    _, milliseconds = message.timestamp()
    return milliseconds / 1000 if milliseconds > 0 else None


class RecordTimes:
    def __init__(self, connection: Connection, topic: str) -> None:
        self._broker, self._topic = connection.broker, topic
        self._consumer = groupless_consumer(connection, report_ends=True)

    def at(self, partition: int, offset: int) -> float | None:
        """The time of the first record still held from `offset` on. None if there is none, or it may not be read."""
        self._consumer.assign([TopicPartition(self._topic, partition, offset)])
        deadline = time.monotonic() + _OUTAGE_SECONDS
        try:
            while (message := self._consumer.poll(0.2)) is None:
                if time.monotonic() > deadline:
                    raise BrokerError(f"Kafka at {self._broker} stopped answering for '{self._topic}'")
        finally:
            self._consumer.unassign()
        if (error := message.error()) is None:
            return seconds_of(message) if (message.offset() or 0) >= offset else None
        if error.code() != KafkaError._PARTITION_EOF:
            log.warning("Cannot read the times of records in '%s': %s", self._topic, error.str())
        return None

    def close(self) -> None:
        self._consumer.close()
