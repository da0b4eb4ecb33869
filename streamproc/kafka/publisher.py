"""Writes to Kafka, and says so when a write fails."""

from collections.abc import Sequence
from typing import Self

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from streamproc.events import Candidate, DeadLetter, ModelPublished, Published
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.letters import LetterFitter
from streamproc.kafka.refusals import failure_kind, refusal
from streamproc.kafka.topics import BATCH_BYTES, MAX_EVENT_BYTES


class Publisher:
    """Retries neither repeat nor reorder a message. Once a failure is known, every later call fails."""

    def __init__(self, connection: Connection, *, patience: float = 30.0) -> None:
        self._connection, self._broker, self._patience = connection, connection.broker, patience
        self._fitters: dict[str, LetterFitter] = {}
        failures: list[BrokerError] = []
        self._failures = failures

        def note_failure(error: KafkaError | None, message: Message) -> None:
            if error is not None and not failures:
                failures.append(_cannot_write(f"'{message.topic()}' on {connection.broker}", error))

        def note_refusal(error: KafkaError) -> None:
            # The client would try the same password until the messages time out.
            if not failures and (refused := refusal(connection, [error])):
                failures.append(refused)
            elif not failures and error.fatal():
                failures.append(_cannot_write(connection.broker, error))

        self._producer = Producer(
            connection.confluent()
            | {
                "enable.idempotence": True,
                "message.timeout.ms": int(patience * 1000),
                "message.max.bytes": MAX_EVENT_BYTES,
                "batch.size": BATCH_BYTES,
                "queue.buffering.max.kbytes": 65536,
                # The Java client's partitioner, so that a key lands where other producers put it.
                "partitioner": "murmur2_random",
                "error_cb": note_refusal,
                "on_delivery": note_failure,
                "delivery.report.only.error": True,
            }
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.flush()

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: Sequence[tuple[str, bytes]] = (),
    ) -> None:
        """Queue a message, waiting while the queue is full. Only `flush` shows that it arrived."""
        while not self._failures:
            try:
                self._producer.produce(topic, value, key, -1 if partition is None else partition, headers=[*headers])
                return
            except BufferError:
                self._poll(0.05)
            except KafkaException as error:
                self._poll(0)
                self._failures.append(_cannot_write(f"'{topic}' on {self._broker}", error.args[0]))
        self._raise_failure()

    def publish(self, event: Published, topic: str | None = None, headers: Sequence[tuple[str, bytes]] = ()) -> None:
        """Queue an event for the output topics of `topic`, by default the topic that the event is about."""
        # The validator of a partition holds its streams' models, so a candidate keeps its partition number.
        partition = event.partition if isinstance(event, Candidate) else None
        if isinstance(event, ModelPublished):
            partition = 0  # One order for all models, so that every reader takes the same one for the latest.
        for suffix in event.topics:
            name = f"{topic or event.topic}.{suffix}"
            value = self._fitted(name, event) if isinstance(event, DeadLetter) else event.to_json()
            self.send(name, value, event.key, partition, headers)

    def _fitted(self, topic: str, letter: DeadLetter) -> bytes:
        if topic not in self._fitters:
            self._fitters[topic] = LetterFitter(self._connection, topic, self._patience)
        return self._fitters[topic].value_of(letter, self.flush)

    def flush(self) -> None:
        """Wait until the broker has everything that was queued, or raise BrokerError."""
        try:
            # Short waits leave room for Ctrl-C.
            while not self._failures and self._producer.flush(0.2):
                pass
        except KafkaException as error:
            self._note_fatal(error)
        self._raise_failure()

    def _poll(self, seconds: float) -> None:
        try:
            self._producer.poll(seconds)
        except KafkaException as error:
            self._note_fatal(error)

    def _note_fatal(self, error: KafkaException) -> None:
        self._failures.append(_cannot_write(self._broker, error.args[0]))

    def _raise_failure(self) -> None:
        if self._failures:
            raise self._failures[0]


def _cannot_write(place: str, error: KafkaError) -> BrokerError:
    is_large = error.code() == KafkaError.MSG_SIZE_TOO_LARGE
    advice = "; raise the topic's max.message.bytes, or leave long values out of the records" * is_large
    return failure_kind(error)(f"cannot write to {place}: {error.str()}{advice}")
