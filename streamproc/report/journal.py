"""One model's course over all its partitions, as its pool saw it. A position counts the model's records."""

from typing import Any, NamedTuple

import numpy as np

from streamproc.events import Incident, Published
from streamproc.pool.observations import Observation
from streamproc.pool.readings import MOST_READINGS, Reading, readings_after
from streamproc.report.feature_pictures import FeaturePictures
from streamproc.report.thinned import Thinned
from streamproc.state.gauge import BLOCK, WINDOWS
from streamproc.state.pool import ModelState
from streamproc.support.compiled import Ints

MOST_MODELS = 16
"""That are drawn, and whose features are kept: the latter can take 20 MB a model."""
_MOST_LANDMARKS = 512  # Of a partition. More than a chart has points.


class JournalKey(NamedTuple):
    model: str
    partition: int | None
    """Set where a replay gives each of several partitions a pool of its own."""


class _Landmarks:
    """Every so many of a partition's offsets, and the latest, each with its position."""

    def __init__(self) -> None:
        self._count, self._stride = 0, 1
        self._kept: Ints = np.zeros((2, 0), np.int64)
        self._latest: Ints = np.zeros((2, 0), np.int64)

    def add(self, offsets: Ints, positions: Ints) -> None:
        pairs = np.stack([offsets, positions])
        self._kept = np.hstack([self._kept, pairs[:, -self._count % self._stride :: self._stride]])
        self._count, self._latest = self._count + len(offsets), pairs[:, -1:].copy()
        while self._kept.shape[1] > _MOST_LANDMARKS:
            self._kept, self._stride = self._kept[:, ::2].copy(), 2 * self._stride

    def position_of(self, offset: int) -> int | None:
        offsets, positions = np.hstack([self._kept, self._latest])
        return None if offset < offsets[0] else int(np.interp(offset, offsets, positions))


class Journal:
    def __init__(self, keeps_features: bool = False) -> None:
        self.length = 0
        self.pictures = FeaturePictures() if keeps_features else None
        self.episode_start: int | None = None
        """From stored state: where the spell outside the usual range began, while one lasts."""
        self._readings = {blocks * BLOCK: Thinned[tuple[int, Reading]]() for blocks in WINDOWS}
        self._landmarks: dict[int, _Landmarks] = {}
        self._judged = self._stored_at = 0

    @property
    def partitions(self) -> list[int]:
        return sorted(self._landmarks)

    @property
    def readings(self) -> Thinned[tuple[int, Reading]]:
        """Those of the shortest window that a chart has room for, each with the position after its last record."""
        fitting = (series for records, series in self._readings.items() if self._judged <= records * MOST_READINGS)
        return next(fitting, self._readings[max(self._readings)])

    def position_of(self, partition: int, offset: int) -> int | None:
        """Interpolated. None for a record from before the journal began."""
        return self._landmarks[partition].position_of(offset) if partition in self._landmarks else None

    def add(self, observation: Observation) -> None:
        seen = observation.seen
        for place, reading in observation.readings:
            self._add_reading(self.length + place + 1, reading)
        for partition in np.flatnonzero(np.bincount(seen.partitions)).tolist():
            places = np.flatnonzero(seen.partitions == partition)
            self._landmarks.setdefault(partition, _Landmarks()).add(seen.rows.offsets[places], self.length + places)
        self.length += len(seen.partitions)
        if self.pictures:
            self.pictures.add(seen)

    def is_outdated_by(self, state: ModelState) -> bool:
        """A gauge starts afresh if a second partition appears during an episode."""
        return state.gauge.seen < self.length and state.resume_offset > self._stored_at

    def add_stored(self, state: ModelState) -> None:
        """Take the readings that a worker's gauge has gained."""
        gauge = state.gauge
        if gauge.seen <= self.length:
            return
        for reading in readings_after(gauge, self.length):
            self._add_reading(reading.seen, reading)
        for partition, offset in state.next_offsets.items():
            self._landmarks.setdefault(partition, _Landmarks()).add(np.array([offset - 1]), np.array([gauge.seen - 1]))
        self._stored_at = state.resume_offset
        self.length, self.episode_start = gauge.seen, gauge.episode.first if gauge.episode else None

    def _add_reading(self, position: int, reading: Reading) -> None:
        self._judged = max(self._judged, reading.seen)
        self._readings[reading.records].add((position, reading), reading.usual - reading.accuracy)


def update_journals(
    findings: dict[Any, Any], partition: int | None, observations: list[Observation], events: list[Published]
) -> None:
    """`events` are those that the observed records gave."""
    for observation in observations:
        if (key := JournalKey(observation.model, partition)) not in findings:
            models = sum(isinstance(each, JournalKey) and each.partition == partition for each in findings)
            findings[key] = Journal(keeps_features=models < MOST_MODELS)
        findings[key].add(observation)
    for event in events:
        if isinstance(event, Incident):
            journal = findings.get(JournalKey(event.model, partition))
            if journal and journal.pictures:
                journal.pictures.take(event)
    for model in {observation.model for observation in observations}:
        if pictures := findings[JournalKey(model, partition)].pictures:
            pictures.forget()


def journal_of(journals: dict[JournalKey, Journal], model: str, partition: int) -> Journal | None:
    return journals.get(JournalKey(model, None)) or journals.get(JournalKey(model, partition))
