"""Makes a step of the joiner durable, and brings a local store up to date with the steps made so far.

1. One transaction takes the step's pairs, dead letters, changed entries and input positions.
2. The local store takes the changed entries, with a mark that says where the changelog then ended.

A failure in step 1 leaves no trace. One in step 2 leaves the store behind the changelog, never ahead of it.
"""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, Producer, TopicPartition

from streamproc.events import DeadLetter
from streamproc.joiner.joiner import Step
from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.kafka.letters import LetterFitter
from streamproc.kafka.reader import groupless_consumer
from streamproc.kafka.topics import BATCH_BYTES, MAX_EVENT_BYTES
from streamproc.state.envelope import StateError, pack, unpack
from streamproc.state.join_progress import Mark, Progress
from streamproc.state.join_store import JoinStore

_PROGRESS_KEY, _ENTRY_PREFIX = b"progress", b"id/"
_PATIENCE_SECONDS = 30.0
_TRUSTED_SECONDS = 12 * 3600
"""Kafka keeps a deletion for a day, so a store that was left for longer may never hear of it."""

log = logging.getLogger(__name__)


class Ledger:
    """Making one fences every earlier one of the group. After an exception it is of no more use."""

    def __init__(self, connection: Connection, group: str, changelog: str, store: JoinStore) -> None:
        self._connection, self._changelog, self._store = connection, changelog, store
        self._fitter: LetterFitter | None = None
        self._producer = Producer(
            connection.confluent()
            | {
                "transactional.id": group,
                "message.max.bytes": MAX_EVENT_BYTES,
                "batch.size": BATCH_BYTES,
                "queue.buffering.max.kbytes": 16384,
                "compression.type": "lz4",
                "partitioner": "murmur2_random",
            }
        )
        # This also settles a transaction that a killed joiner left open, so the changelog is final from here on.
        self._producer.init_transactions(_PATIENCE_SECONDS)

    def restore(self, goes_on: Callable[[], bool]) -> Progress | None:
        """None if `goes_on` said no before the end."""
        mark = self._trusted_mark()
        if mark is not None:
            if (progress := self._catch_up(mark, goes_on)) is not None or not goes_on():
                return progress
            log.warning("The local store does not match '%s', so it is built anew", self._changelog)
        self._store.clear()
        return self._catch_up(None, goes_on) or (Progress() if goes_on() else None)

    def commit(self, step: Step, progress: Progress, topic: str, partitions: int) -> None:
        progress.steps += 1
        delivered: list[Message] = []
        self._producer.begin_transaction()
        for pair in step.pairs:
            self._send(topic, pair.record, pair.id, pair.partition % partitions)
        for letter in step.dead_letters:
            self._send_letter(f"{topic}.dead-letters", letter)
        for key, entry in step.changes.items():
            self._send(self._changelog, entry, _ENTRY_PREFIX + key, 0)
        self._producer.flush(_PATIENCE_SECONDS)
        self._producer.produce(
            self._changelog, pack(progress), _PROGRESS_KEY, 0, on_delivery=lambda _, sent: delivered.append(sent)
        )
        self._producer.commit_transaction(_PATIENCE_SECONDS)
        self._producer.poll(0)
        # A delivery that was repeated has no offset. An empty mark only costs a rebuild at the next start.
        offset = delivered[0].offset() if delivered else None
        self._store.apply(step.changes, b"" if offset is None else pack(Mark(progress, offset, time.time())))

    def _send_letter(self, topic: str, letter: DeadLetter) -> None:
        self._fitter = self._fitter or LetterFitter(self._connection, topic, _PATIENCE_SECONDS)
        try:
            value = self._fitter.value_of(letter, lambda: self._producer.flush(_PATIENCE_SECONDS))
        except AccessError:
            raise
        except BrokerError as error:
            # An outage like any other, after which the step is done again.
            raise KafkaException(KafkaError(KafkaError._TRANSPORT, str(error))) from None
        self._send(topic, value, letter.key, -1)

    def _send(self, topic: str, value: bytes | None, key: bytes, partition: int) -> None:
        while True:
            try:
                return self._producer.produce(topic, value, key, partition)
            except BufferError:
                self._producer.poll(0.05)

    def _trusted_mark(self) -> Mark | None:
        try:
            mark = unpack(Mark, "mark", self._store.mark or b"")
        except StateError:
            return None
        return mark if abs(time.time() - mark.written_at) < _TRUSTED_SECONDS else None

    def _catch_up(self, mark: Mark | None, goes_on: Callable[[], bool]) -> Progress | None:
        """The changelog's last progress. None if it has none, or if it does not continue from `mark`."""
        progress, offset, is_at_end = None, 0, False
        with closing(groupless_consumer(self._connection, report_ends=True)) as consumer:
            consumer.assign([TopicPartition(self._changelog, 0, mark.offset if mark else OFFSET_BEGINNING)])
            heard_at = time.monotonic()
            while not is_at_end:
                if not goes_on():
                    return None
                if messages := consumer.consume(2000, timeout=0.05):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > _PATIENCE_SECONDS:
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
                changes: dict[bytes, bytes | None] = {}
                for message in messages:
                    key = message.key() or b""
                    if (error := message.error()) is not None:
                        if error.code() != KafkaError._PARTITION_EOF:
                            raise KafkaException(error)
                        is_at_end = True
                    elif key == _PROGRESS_KEY:
                        progress = unpack(Progress, self._changelog, message.value() or b"")
                        offset = message.offset() or 0
                        if mark and not _continues(mark, progress, offset):
                            return None
                    else:
                        changes[key.removeprefix(_ENTRY_PREFIX)] = message.value()
                if changes:
                    # Unmarked until the end, since these may yet turn out to be of another changelog.
                    self._store.apply(changes)
        if progress is not None:
            self._store.apply({}, pack(Mark(progress, offset, time.time())))
        return progress


def _continues(mark: Mark, progress: Progress, offset: int) -> bool:
    if offset == mark.offset:
        return progress == mark.progress
    return progress.history == mark.progress.history and offset > mark.offset and progress.steps > mark.progress.steps
