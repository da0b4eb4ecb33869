"""Keeps the relay's progress in Kafka."""

from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.reader import TopicReader
from streamproc.state.envelope import NewerStateError, StateError, pack_bare, unpack_bare
from streamproc.state.watch import WatchProgress

_OUTAGE_SECONDS = 300.0


class ProgressTopic:
    def __init__(self, connection: Connection, topic: str) -> None:
        self._connection, self._topic = connection, topic
        self._publisher = Publisher(connection, patience=_OUTAGE_SECONDS)

    def load(self) -> WatchProgress | None:
        with TopicReader(self._connection, self._topic) as reader:
            last = reader.spans()[0].stop - 1
            values = [value for _, value in reader.read(0, last, last)]
        try:
            return unpack_bare(WatchProgress, self._topic, values[0] or b"") if values else None
        except StateError as error:
            is_newer = isinstance(error, NewerStateError)
            fault = "is from a newer release: upgrade" if is_newer else "is damaged: delete that topic"
            raise BrokerError(f"the state in '{self._topic}' {fault}, or use another --group") from None

    def save(self, progress: WatchProgress) -> None:
        self._publisher.send(self._topic, pack_bare(progress), b"progress", partition=0)
        self._publisher.flush()
