"""Makes a step of the joiner durable.

1. One transaction takes the step's pairs, dead letters, changed entries and input positions.
2. The local store takes the changed entries, with a mark that says where the changelog then ended.

A failure in step 1 leaves no trace. One in step 2 leaves the store behind the changelog, never ahead of it.
"""

import time
from collections.abc import Callable

from confluent_kafka import KafkaError, KafkaException, Message

from streamproc.events import DeadLetter
from streamproc.joiner.joiner import Step
from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.kafka.letters import LetterFitter
from streamproc.state.envelope import pack
from streamproc.state.join_plan import Share
from streamproc.state.join_progress import Mark, Progress
from streamproc.state.join_store import JoinStore
from streamproc.workers.join.recovery import ENTRY_PREFIX, Recovery, progress_messages
from streamproc.workers.join.transactions import PATIENCE_SECONDS, fencing_producer


class Ledger:
    """Making one fences every earlier one with its transactional id. After an exception it is of no more use."""

    def __init__(
        self,
        connection: Connection,
        transactional_id: str,
        changelog: str,
        store: JoinStore,
        share: Share | None = None,
    ) -> None:
        self._connection, self._changelog, self._store, self.share = connection, changelog, store, share
        self._fitter: LetterFitter | None = None
        self.producer = fencing_producer(connection, transactional_id)

    def restore(self, goes_on: Callable[[], bool]) -> Progress | None:
        """None if `goes_on` said no before the end."""
        return Recovery(self._connection, self._changelog, self._store, self.share).run(goes_on)

    def commit(self, step: Step, progress: Progress, topic: str, partitions: int) -> None:
        progress.steps += 1
        delivered: list[Message] = []
        self.producer.begin_transaction()
        for pair in step.pairs:
            self._send(topic, pair.record, pair.id, pair.partition % partitions)
        for letter in step.dead_letters:
            self._send_letter(f"{topic}.dead-letters", letter)
        for key, entry in step.changes.items():
            self._send(self._changelog, entry, ENTRY_PREFIX + key, 0)
        write_locally = self._store.prepared(step.changes)  # While the messages are on their way.
        self.producer.flush(PATIENCE_SECONDS)
        for key, value in progress_messages(progress, self.share).items():
            self.producer.produce(self._changelog, value, key, 0, on_delivery=lambda _, sent: delivered.append(sent))
        self.producer.commit_transaction(PATIENCE_SECONDS)
        self.producer.poll(0)
        # A delivery that was repeated has no offset. An empty mark only costs a rebuild at the next start.
        offset = delivered[-1].offset() if delivered else None
        write_locally(b"" if offset is None else pack(Mark(progress, offset, time.time(), self.share)))

    def _send_letter(self, topic: str, letter: DeadLetter) -> None:
        self._fitter = self._fitter or LetterFitter(self._connection, topic, PATIENCE_SECONDS)
        try:
            value = self._fitter.value_of(letter, lambda: self.producer.flush(PATIENCE_SECONDS))
        except AccessError:
            raise
        except BrokerError as error:
            # An outage like any other, after which the step is done again.
            raise KafkaException(KafkaError(KafkaError._TRANSPORT, str(error))) from None
        self._send(topic, value, letter.key, -1)

    def _send(self, topic: str, value: bytes | None, key: bytes, partition: int) -> None:
        while True:
            try:
                return self.producer.produce(topic, value, key, partition)
            except BufferError:
                self.producer.poll(0.05)
