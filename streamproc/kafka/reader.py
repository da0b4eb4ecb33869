"""Reads a topic by offset. It joins no group and commits nothing, so live workers never notice it."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Self, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection
from streamproc.kafka.positions import BadPosition, Moment, best_stretch, check_not_a_time, parse_position
from streamproc.kafka.refusals import failure_kind, refusal
from streamproc.kafka.topics import partition_count

_WINDOW_BATCH, _KEYED_BATCH = 2000, 50
# What a broker or the client says while a partition is between leaders, or its leader has just died.
_PASSING = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.REPLICA_NOT_AVAILABLE,
    KafkaError.BROKER_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._DESTROY_BROKER,
    KafkaError._RESOLVE,
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._WAIT_CACHE,
)
_Answer = TypeVar("_Answer")


def groupless_consumer(
    connection: Connection, *, report_ends: bool = False, on_error: Callable[[KafkaError], None] | None = None
) -> Consumer:
    """A consumer that sees the same records as a worker: the committed ones."""
    return Consumer(
        connection.confluent()
        | ({"error_cb": on_error} if on_error else {})
        | {
            # The client insists on a name. The group is never joined, so it never exists.
            "group.id": "streamproc.reader",
            "enable.auto.commit": False,
            "isolation.level": "read_committed",
            "auto.offset.reset": "earliest",
            "enable.partition.eof": report_ends,
            "queued.max.messages.kbytes": 8192,
            "fetch.queue.backoff.ms": 5,
            # A new read queues behind the fetch that waits at the end of the last one.
            "fetch.wait.max.ms": 20 if report_ends else 200,
        }
    )


class TopicReader:
    """A read ends only where the broker says that the records do. Silence for `patience` seconds is a BrokerError."""

    def __init__(self, connection: Connection, topic: str, *, patience: float = 30.0) -> None:
        self.topic = topic
        self._connection = connection
        self._patience = patience
        self._partitions = partition_count(connection, topic)
        self._consumers: list[Consumer] = []
        self._idle: list[Consumer] = []
        self._errors: deque[KafkaError] = deque(maxlen=20)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self._consumers:
            self._consumers.pop().close()
        self._idle.clear()

    def spans(
        self, start: str | None = None, end: str | None = None, warn: Callable[[str], None] = lambda _: None
    ) -> dict[int, range]:
        """The offsets that each partition now holds from `start` to `end`, both included."""
        first = None if start is None else parse_position(start)
        last = None if end is None else parse_position(end)
        if (isinstance(first, int) and isinstance(last, int) and first > last) or (
            isinstance(first, Moment) and isinstance(last, Moment) and first.milliseconds > last.milliseconds
        ):
            raise BadPosition(f"the start ({start}) is after the end ({end})")
        with self._consumer() as consumer:
            held = [self._held(consumer, partition) for partition in range(self._partitions)]
        furthest = max(each.stop for each in held)
        for position in (first, last):
            if isinstance(position, int) and position > furthest:
                check_not_a_time(position)
        if isinstance(first, int) and first > furthest:
            warn(f"the start ({first}) is taken for an offset, and no partition goes beyond {furthest}")
        since, until = (each if isinstance(each, Moment) else None for each in (first, last))
        spans = {}
        for partition, each in enumerate(held):
            low = max(each.start, first) if isinstance(first, int) else each.start
            high = min(each.stop, last + 1) if isinstance(last, int) else each.stop
            spans[partition] = range(low, max(low, high))
            if since or until:
                spans[partition] = self._between(partition, spans[partition], since, until, warn)
        return spans

    def _between(
        self, partition: int, span: range, since: Moment | None, until: Moment | None, warn: Callable[[str], None]
    ) -> range:
        """Kafka's lookup stops at the first later time, be it a fast clock's or a marker's. So records decide."""
        if since:
            with self._consumer() as consumer:
                span = range(max(span.start, self._none_before(consumer, partition, since, span.stop)), span.stop)
        with closing(self._messages(partition, span, _WINDOW_BATCH)) as batches:
            times = ((each.offset() or 0, each.timestamp()[1]) for batch in batches for each in batch)
            stretch = best_stretch(times, since, until)
        if stretch.strays or stretch.missed:
            warn(
                f"the times in partition {partition} are out of order: offsets {stretch.offsets[0]} to "
                f"{stretch.offsets[-1]} fit best, with {stretch.strays:,} from outside the range of time, "
                f"and without {stretch.missed:,} from inside it"
            )
        return stretch.offsets

    def batches(self, partition: int, span: range, size: int) -> Iterator[tuple[list[int], list[bytes | None]]]:
        """The offsets and values that the partition still holds in `span`, at most `size` at a time."""
        for messages in self._messages(partition, span, size):
            yield [each.offset() or 0 for each in messages], [each.value() for each in messages]

    def timed_batches(
        self, partition: int, span: range, size: int
    ) -> Iterator[tuple[list[int], list[bytes | None], list[int]]]:
        """The same with Kafka's timestamps."""
        for messages in self._messages(partition, span, size):
            offsets, values = [each.offset() or 0 for each in messages], [each.value() for each in messages]
            yield offsets, values, [each.timestamp()[1] for each in messages]

    def messages(self, partition: int, span: range) -> list[Message]:
        """Whole, with keys and headers. For a short span."""
        return [message for batch in self._messages(partition, span, _WINDOW_BATCH) for message in batch]

    def keyed(self, partition: int, span: range) -> Iterator[tuple[bytes, bytes | None]]:
        """Keys and values, a few at a time, since a changelog's are large."""
        for batch in self._messages(partition, span, _KEYED_BATCH):
            yield from ((each.key() or b"", each.value()) for each in batch)

    def _messages(self, partition: int, span: range, size: int) -> Generator[list[Message], None, None]:
        with self._consumer() as consumer:
            held = self._held(consumer, partition)
            position, stop = max(span.start, held.start), min(span.stop, held.stop)
            if position >= stop:
                return
            consumer.assign([TopicPartition(self.topic, partition, position)])
            deadline = time.monotonic() + self._patience
            while position < stop:
                messages, reached = self._fetch(consumer, position, stop, size)
                if messages:
                    yield messages
                if reached > position:
                    position, deadline = reached, time.monotonic() + self._patience
                elif time.monotonic() > deadline:
                    raise refusal(self._connection, self._errors) or BrokerError(
                        f"Kafka at {self._connection.broker} stopped answering at offset {position} "
                        f"of '{self.topic}', partition {partition}"
                    )

    def read(self, partition: int, first: int, last: int) -> Iterator[tuple[int, bytes | None]]:
        """The records that the partition still holds from `first` to `last`, both included."""
        for offsets, values in self.batches(partition, range(first, last + 1), _WINDOW_BATCH):
            yield from zip(offsets, values, strict=True)

    def _fetch(self, consumer: Consumer, position: int, stop: int, size: int) -> tuple[list[Message], int]:
        messages: list[Message] = []
        for message in consumer.consume(min(size, stop - position, 100_000), timeout=0.05):
            error, offset = message.error(), message.offset() or 0
            if error is None:
                if position <= offset < stop:
                    messages.append(message)
                    position = offset + 1
                elif offset >= stop:
                    position = stop
            elif error.code() == KafkaError._PARTITION_EOF:
                # The last offsets may be transaction markers or aborted records, which never arrive.
                position = max(position, offset)
            elif error.code() not in _PASSING:
                raise KafkaException(error)
        return messages, position

    def _held(self, consumer: Consumer, partition: int) -> range:
        def ask(seconds: float) -> range:
            marks = consumer.get_watermark_offsets(TopicPartition(self.topic, partition), timeout=seconds)
            if marks is None:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            return range(*marks)

        return self._patiently(consumer, ask)

    def _none_before(self, consumer: Consumer, partition: int, moment: Moment, end: int) -> int:
        """An offset before which every record is earlier than `moment`. Later ones may be so too."""

        def ask(seconds: float) -> int:
            query = TopicPartition(self.topic, partition, moment.milliseconds)
            (found,) = consumer.offsets_for_times([query], timeout=seconds)
            if found.error is not None:
                raise KafkaException(found.error)
            return end if found.offset < 0 else found.offset

        return self._patiently(consumer, ask)

    def _patiently(self, consumer: Consumer, ask: Callable[[float], _Answer]) -> _Answer:
        """Asks again through a change of leader. The consumer must have no assignment."""
        deadline = time.monotonic() + self._patience
        while True:
            try:
                # A question to a dead leader is not sent on to the new one, so no single one may use up the time.
                return ask(min(self._patience, ANSWER_SECONDS))
            except KafkaException as error:
                if error.args[0].code() not in _PASSING or time.monotonic() > deadline:
                    raise
                consumer.poll(0.1)
                if refusal(self._connection, self._errors):
                    raise
                # The client would go on asking the leader that it knows until its metadata expires.
                with suppress(KafkaException):
                    consumer.list_topics(self.topic, timeout=min(self._patience, 1.0))

    @contextmanager
    def _consumer(self) -> Iterator[Consumer]:
        """Each open read has a consumer to itself, so reads may nest."""
        if not self._idle:
            self._consumers.append(groupless_consumer(self._connection, report_ends=True, on_error=self._errors.append))
            self._idle.append(self._consumers[-1])
        consumer = self._idle.pop()
        self._errors.clear()
        try:
            yield consumer
        except KafkaException as error:
            consumer.poll(0)  # A refused login is reported here, and the call itself only times out.
            raise refusal(self._connection, self._errors) or failure_kind(error.args[0])(
                f"cannot read '{self.topic}' from {self._connection.broker}: {error.args[0].str()}"
            ) from None
        finally:
            if consumer in self._consumers:
                consumer.unassign()
                self._idle.append(consumer)
