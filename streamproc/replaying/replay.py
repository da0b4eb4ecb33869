"""Monitor and validator back to back, for one partition of a source that can be read again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

from streamproc.decoding.batch import Batch
from streamproc.events import Candidate, Published
from streamproc.monitor.monitor import Monitor, in_order
from streamproc.pool.pool import Pool
from streamproc.records import Record, Value
from streamproc.replaying.recent import RecentRecords
from streamproc.settings import Settings
from streamproc.validator.validator import Validator

# What the source holds from one offset to another, both included.
ReadSpan = Callable[[int, int], Iterable[tuple[int, Value]]]


class Counts(Protocol):
    """What a replay asks of a monitor, or of the detectors in its place."""

    @property
    def records(self) -> int: ...

    @property
    def oldest_needed_offset(self) -> int: ...

    def stream_states(self) -> dict[str, Any]: ...


def is_upkeep(event: Published) -> bool:
    """The validator must have it, but it says nothing about the source."""
    return isinstance(event, Candidate) and bool(event.is_reference or event.correction or event.origins)


class FirstLayer:
    """A partition's monitor, with a pool to itself unless the settings have none."""

    def __init__(self, settings: Settings, topic: str, partition: int) -> None:
        self.monitor = Monitor(settings, topic, partition)
        self.pool = Pool(settings, topic) if settings.pool else None

    def process(self, batch: Batch, timestamps: Sequence[int] | None = None) -> list[Published]:
        if self.pool is None:
            return self.monitor.process(batch)
        events, digest = self.monitor.digest(batch, timestamps)
        return in_order(events + self.pool.process_alone(digest))

    def close(self) -> list[Published]:
        events = self.monitor.close()
        return self.pool.close([event for event in events if isinstance(event, Candidate)]) if self.pool else events


class Replay:
    def __init__(self, settings: Settings, topic: str, partition: int, read: ReadSpan) -> None:
        self.first_layer = FirstLayer(settings, topic, partition)
        self.validator = Validator(settings)
        self._read, self._labels_optional = read, settings.labels_optional
        self._recent = RecentRecords()

    @property
    def monitor(self) -> Monitor:
        return self.first_layer.monitor

    def feed(
        self, offsets: Sequence[int], values: Sequence[Value], timestamps: Sequence[int] | None = None
    ) -> list[Published]:
        """`read` must already be able to serve these offsets."""
        return self.process(Batch.of(offsets, values, labels_optional=self._labels_optional), timestamps)

    def process(self, batch: Batch, timestamps: Sequence[int] | None = None) -> list[Published]:
        return self._with_outcomes(self.first_layer.process(batch, timestamps))

    def close(self) -> list[Published]:
        return self._with_outcomes(self.first_layer.close())

    def _with_outcomes(self, events: list[Published]) -> list[Published]:
        result: list[Published] = []
        for event in events:
            if not is_upkeep(event):
                result.append(event)
            if isinstance(event, Candidate):
                result += self.validator.process(event, self._records(event))
        return result

    def _records(self, candidate: Candidate) -> Iterator[tuple[int, Record]]:
        yield from self._recent.of(self._read(*candidate.span))
