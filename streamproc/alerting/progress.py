"""What the relay has read and reported, kept in Kafka as one message so that the parts always agree."""

from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from streamproc.alerting.changes import Changes
from streamproc.alerting.floods import Floods
from streamproc.events import Offset
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.reader import TopicReader

_OUTAGE_SECONDS = 300.0


class Progress(BaseModel):
    version: Literal[1] = 1
    positions: dict[str, dict[int, Offset]]
    """The next offset to read, by topic and partition."""
    changes: Changes = Field(default_factory=Changes)
    floods: Floods = Field(default_factory=Floods)


class ProgressTopic:
    def __init__(self, connection: Connection, topic: str) -> None:
        self._connection, self._topic = connection, topic
        self._publisher = Publisher(connection, patience=_OUTAGE_SECONDS)

    def load(self) -> Progress | None:
        with TopicReader(self._connection, self._topic) as reader:
            last = reader.spans()[0].stop - 1
            values = [value for _, value in reader.read(0, last, last)]
        try:
            return Progress.model_validate_json(values[0] or b"") if values else None
        except ValidationError as error:
            is_newer = any(problem["loc"] == ("version",) for problem in error.errors())
            fault = "is from a newer release: upgrade" if is_newer else "is damaged: delete that topic"
            raise BrokerError(f"the state in '{self._topic}' {fault}, or use another --group") from None

    def save(self, progress: Progress) -> None:
        self._publisher.send(self._topic, progress.model_dump_json().encode(), b"progress", partition=0)
        self._publisher.flush()
