"""A stream's hits and misses, counted in a bounded number of buckets that merge in pairs as the stream grows."""

import copy
from typing import Self

import numpy as np

from streamproc.detection.four_rates import TRIALS
from streamproc.detection.rates import count_rates
from streamproc.records import Label
from streamproc.state.history import CHUNK, KEPT_CHUNKS, History, NumberedRecords
from streamproc.state.monitor import StreamState
from streamproc.support.compiled import Ints

MOST_BUCKETS = 256
LONGEST_STEP = CHUNK * KEPT_CHUNKS
"""A timeline that is updated at least once in this many records misses none."""

_FIRST_WIDTH, _RECORDS_PER_CLASS, _ENOUGH_POINTS = 32, 64, 64
_UNSEEN_FOR = 200
_NO_OFFSET = np.iinfo(np.int64).max

StreamKey = tuple[int, str]
"""A partition, and a value of `model`."""


class Timeline:
    def __init__(self) -> None:
        self.width = _FIRST_WIDTH
        self.classes: list[Label] = []
        self.records = 0
        """All that the monitor has counted, of which the buckets may lack some."""
        self.counts: Ints = np.zeros((0, 0, 2), np.int64)
        """For each bucket, the hits and trials of each rate, numbered as in Layer I."""
        self.first_offsets: Ints = np.zeros(0, np.int64)
        self.last_offsets: Ints = np.zeros(0, np.int64)
        """-1 for a bucket whose records were all missed."""
        self.releases: Ints = np.zeros(0, np.int64)
        """For each bucket, the last offset at which a new version of the model began, or -1."""
        self._origin = self._position = 0

    def update(self, state: StreamState) -> None:
        """Take what the monitor's history has gained. A state that is no newer than the last changes nothing."""
        history = state.history
        first = max(self._position, state.primed, history.start)
        if first >= history.length:
            return
        if not self.records:
            self._origin = first
        self.classes, self.records = state.classes[: state.classes_seen], history.length - state.primed
        self._make_room(history.length - self._origin)
        self._count(history.between(first), first - self._origin)
        for position in state.breaks:
            if first <= position < history.length and _begins_a_version(history, position):
                self.releases[(position - self._origin) // self.width] = history.offset_at(position)
        self._position = history.length

    def for_drawing(self, most_points: int) -> Self:
        """A copy whose points have records enough to be steady, as far as that leaves a line to see."""
        drawn = copy.copy(self)
        steady_width = _RECORDS_PER_CLASS * len(self.classes)
        while len(drawn.counts) > most_points or (len(drawn.counts) > _ENOUGH_POINTS and drawn.width < steady_width):
            drawn._halve()
        if len(drawn.counts) > 1 and 2 * drawn.counts[-1, 0::2, TRIALS].sum() < drawn.width:
            drawn._merge(np.arange(len(drawn.counts) - 1))
        return drawn

    def _halve(self) -> None:
        self.width *= 2
        self._merge(np.arange(0, len(self.counts), 2))

    def _merge(self, starts: Ints) -> None:
        """The arrays are replaced, so the timeline that this one was copied from keeps its own."""
        self.counts = np.add.reduceat(self.counts, starts)
        self.first_offsets = np.minimum.reduceat(self.first_offsets, starts)
        self.last_offsets = np.maximum.reduceat(self.last_offsets, starts)
        self.releases = np.maximum.reduceat(self.releases, starts)

    def _make_room(self, records: int) -> None:
        while records > MOST_BUCKETS * self.width:
            self._halve()
        buckets = -(-records // self.width) - len(self.counts)
        rates = 2 * len(self.classes) - self.counts.shape[1]
        if buckets or rates:
            self.counts = np.pad(self.counts, [(0, buckets), (0, rates), (0, 0)])
            self.first_offsets = np.append(self.first_offsets, np.full(buckets, _NO_OFFSET))
            self.last_offsets = np.append(self.last_offsets, np.full(buckets, -1))
            self.releases = np.append(self.releases, np.full(buckets, -1))

    def _count(self, records: NumberedRecords, start: int) -> None:
        end = start + len(records.offsets)
        for bucket in range(start // self.width, (end - 1) // self.width + 1):
            part = records.take(slice(max(bucket * self.width - start, 0), (bucket + 1) * self.width - start))
            self.counts[bucket] += count_rates(part.labels, part.predictions, len(self.classes))
            self.first_offsets[bucket] = min(self.first_offsets[bucket], part.offsets[0])
            self.last_offsets[bucket] = part.offsets[-1]


def update_timelines(timelines: dict[StreamKey, Timeline], partition: int, states: dict[str, StreamState]) -> None:
    for model, state in states.items():
        if (partition, model) not in timelines:
            timelines[partition, model] = Timeline()
        timelines[partition, model].update(state)


def _begins_a_version(history: History, position: int) -> bool:
    """The monitor notes a break at each change and at each new version, and does not say which it was."""
    versions = history.between(position - _UNSEEN_FOR, position + 1).versions
    return len(versions) > 1 and versions[-1] not in versions[:-1]
