"""One stream's part of a digest: its rows, and the features of those that are drawn."""

import time
from collections import defaultdict

import numpy as np

from streamproc.decoding.batch import Batch
from streamproc.events import Candidate
from streamproc.monitor.sampling import draw, sample_of
from streamproc.records import as_time
from streamproc.state.amounts import narrowed
from streamproc.state.digest import STRAY_MILLISECONDS, UNANSWERED, UNLABELLED, Part, Rows, numbered
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import StreamState
from streamproc.support.compiled import Floats, Ints

_LARGEST_SCORE = float(np.finfo(np.float16).max)
_BACKFILL_MILLISECONDS = 86_400_000  # A timestamp so far back stands in for a missing time, which the judge must see.


def rising(timestamps: Ints, latest: int) -> Ints:
    """Each is raised to the latest before it. One that leaps into the future is lowered to that, and so raises none.

    >>> rising(np.array([5, 9, 7, 2**60, 12]), 6).tolist()
    [6, 9, 9, 9, 12]
    """
    future = time.time_ns() // 10**6 + STRAY_MILLISECONDS
    if timestamps.max(initial=latest) <= future:
        return np.maximum.accumulate(np.maximum(timestamps, latest))
    found = []
    for stamp in timestamps.tolist():
        is_steady = latest and abs(stamp - latest) <= STRAY_MILLISECONDS  # As under a clock that is always ahead.
        if is_steady or stamp <= future:
            latest = max(latest, stamp) if is_steady or latest <= future else stamp
        found.append(latest)
    return np.array(found, np.int64)


def _versions_of(records: NumberedRecords, names: list[str | None]) -> dict[str | None, Ints]:
    """The places of each one's records. A record with no prediction has no version."""
    is_answered = records.predictions != UNANSWERED
    return {name: np.flatnonzero(is_answered & (records.versions == number)) for number, name in enumerate(names)}


class PartMaker:
    def __init__(
        self, batch: Batch, scores: Floats, amounts: Floats, given: Ints, timestamps: Ints, partition: int
    ) -> None:
        """`given` are Kafka's timestamps as they came, and `timestamps` as they rise."""
        self._batch, self._given, self._timestamps, self._partition = batch, given, timestamps, partition
        self._amounts = amounts
        self._scores = np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE).astype(np.float16)
        self.unanswered: defaultdict[str, list[int]] = defaultdict(list)
        """By model, the places of the messages that have no prediction."""
        for place, model in batch.unanswered().items():
            self.unanswered[model].append(place)

    def part(
        self,
        model: str,
        stream: StreamState,
        records: NumberedRecords | None,
        versions: list[str | None],
        candidates: list[Candidate],
    ) -> Part | None:
        batch, drawing = self._batch, stream.drawing
        if model in self.unanswered:
            records = self._with_unanswered(model, records, is_known=drawing.records > 0)
        assert records is not None
        records = records.take(slice(int(np.searchsorted(records.offsets, drawing.next_offset)), None))
        if not len(records.offsets):
            return None
        drawing.next_offset = int(records.offsets[-1]) + 1
        is_whole = len(records.offsets) == len(batch)
        places = np.arange(len(batch)) if is_whole else np.searchsorted(batch.offsets, records.offsets)
        own = slice(None) if is_whole else places
        timestamps, scores = self._timestamps[own], self._scores[own]
        weights = draw(drawing, timestamps, self._partition, _versions_of(records, versions))
        drawn = np.flatnonzero(weights)
        is_answered = records.predictions[drawn] != UNANSWERED
        columns = batch.columns(["features", "segments", "time"], places[drawn[is_answered]])
        if not is_answered.all():
            columns = [[next(cells) if has else None for has in is_answered.tolist()] for cells in map(iter, columns)]
        features, segments, times = columns
        given = self._given[places[drawn]]
        for row in np.flatnonzero((given > 0) & (given < timestamps[drawn] - _BACKFILL_MILLISECONDS)).tolist():
            times[row] = times[row] or int(given[row])
        rows = Rows(
            records.offsets, timestamps, *records[1:], scores, weights, numbered(weights), narrowed(self._amounts[own])
        )
        samples = sample_of(features, with_stamps=False), sample_of(segments)
        written, is_regression = list(map(as_time, times)), stream.classing.is_regression
        return Part(model, list(stream.classes), versions, rows, candidates, written, *samples, is_regression)

    def _with_unanswered(self, model: str, records: NumberedRecords | None, *, is_known: bool) -> NumberedRecords:
        """From the stream's first usable record on, so that it does not matter where a batch begins."""
        offsets = self._batch.offsets[self.unanswered[model]]
        if not is_known:
            offsets = offsets[offsets > records.offsets[0]] if records else offsets[:0]
        silent = NumberedRecords(offsets, *(np.full(len(offsets), n, np.uint8) for n in (UNLABELLED, UNANSWERED, 0, 0)))
        both = NumberedRecords(*map(np.concatenate, zip(records, silent, strict=True))) if records else silent
        return both.take(np.argsort(both.offsets))
