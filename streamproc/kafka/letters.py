"""Fits dead letters to their topic's max.message.bytes, which Kafka applies to a whole batch."""

import time
from collections.abc import Callable

from streamproc.events import DeadLetter
from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.kafka.topics import Cluster

# For a client that may not read the limit. A judgement: lower cuts more values, and higher may be refused.
_ASSUMED_LIMIT = 64 * 1024
# Rounded up from Kafka's format: 61 bytes for a batch, up to 36 for a record, and the frame of a compressor.
_FRAMING_BYTES = 128


class LetterFitter:
    def __init__(self, connection: Connection, topic: str, patience: float) -> None:
        self._connection, self._topic, self._patience = connection, topic, patience
        self._limit: int | None = None
        self._queued = 0

    def value_of(self, letter: DeadLetter, flush: Callable[[], object]) -> bytes:
        """The message to queue next. It first flushes the earlier ones, if together they might be refused."""
        limit = self._limit = self._limit or self._ask_for_limit()
        value, around = letter.to_json(), len(letter.key) + _FRAMING_BYTES
        if (excess := len(value) + around - limit) > len(letter.value_base64):
            self._limit = None  # No cut would help. Kafka's refusal will say so, unless the limit has been raised.
        elif excess > 0:
            value = letter.shortened(excess).to_json()
        if self._queued + len(value) + around > limit:
            flush()
            self._queued = 0
        self._queued += len(value) + around
        return value

    def _ask_for_limit(self) -> int:
        cluster, deadline = Cluster(self._connection), time.monotonic() + self._patience
        while True:
            try:
                return cluster.message_limit(self._topic) or _ASSUMED_LIMIT
            except BrokerError as error:
                if isinstance(error, AccessError) or time.monotonic() > deadline:
                    raise
                time.sleep(0.2)
