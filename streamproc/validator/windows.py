"""Picks a candidate's rows out of the records of its span, in bounded memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from streamproc.events import Candidate
from streamproc.learning.table import flattened
from streamproc.records import Features, Label, Record, Score
from streamproc.support.limits import MAX_FEATURES

# Rows times features. It bounds a test's memory and time, so wide records get fewer rows.
_MOST_CELLS = 1_500_000
# A class is thinned to ten times the rarest, within these. More rows add little power once the rarest limits it.
_ROWS_PER_CLASS = (1500, 6000)
# The least that a model gets however wide the records, and the most, which bounds the time of a fit.
_TRAINING_ROWS = (500, 8192)


class Row(NamedTuple):
    features: Features
    label: Label
    prediction: Label
    offset: int
    place: int
    """Among the stream's records in the span."""
    score: Score | None = None
    time: str | None = None
    version: str | None = None
    own_prediction: Label | None = None
    weight: float = 1.0
    """The records that it stands for, where its class was thinned."""


@dataclass
class Windows:
    before: list[Row] = field(default_factory=list)
    after: list[Row] = field(default_factory=list)
    since_change: deque[Row] = field(default_factory=deque)
    """The latest records of the new concept, not thinned."""
    found: list[int] = field(default_factory=lambda: [0, 0])
    """Records of each window that the source still has."""
    too_wide: int = 0
    without_features: int = 0
    times: dict[int, str | None] = field(default_factory=dict)
    """Of the change, the detection and the last record, by offset."""


class LastTime:
    """The time of the last of some records that can be read only once, whether or not anything else needs them."""

    def __init__(self, records: Iterable[tuple[int, Record]]) -> None:
        self._records, self._time = iter(records), cast(str | None, None)

    def records(self) -> Iterator[tuple[int, Record]]:
        for pair in self._records:
            self._time = pair[1].time
            yield pair

    def read(self) -> str | None:
        deque(self.records(), maxlen=0)
        return self._time


def collect(candidate: Candidate, records: Iterable[tuple[int, Record]], random: np.random.Generator) -> Windows:
    """A large class is thinned by the same chance in both windows, which leaves the rows exchangeable."""
    windows, known = Windows(), set(candidate.classes)
    chances: dict[Label, float] = {}
    place = 0
    for offset, record in records:
        if record.model != candidate.model or not known >= {record.label, record.prediction}:
            continue
        place += 1
        if offset in (candidate.change_offset, candidate.detected_offset, candidate.after.last_offset):
            windows.times[offset] = record.time
        is_before = offset <= candidate.before.last_offset and candidate.before.records > 0
        is_after = offset >= candidate.after.first_offset and candidate.after.records > 0
        if is_before or is_after:
            windows.found[is_after] += 1
        if not record.features or len(record.features) > MAX_FEATURES:
            windows.too_wide += bool(record.features)
            windows.without_features += 1
            continue
        if not chances:
            affordable = _MOST_CELLS // max(len(flattened([record.features])[0]), 1)
            chances = _keeping_chances(candidate, affordable)
            windows.since_change = deque(maxlen=int(np.clip(affordable, *_TRAINING_ROWS)))
        row = Row(
            record.features,
            record.label,
            record.prediction,
            offset,
            place,
            record.score,
            record.time,
            record.model_version,
            record.own_prediction,
        )
        if offset >= candidate.change_offset:
            windows.since_change.append(row)
        if (is_before or is_after) and (chances[row.label] >= 1 or random.random() < chances[row.label]):
            (windows.after if is_after else windows.before).append(row._replace(weight=max(1 / chances[row.label], 1)))
    return windows


def _keeping_chances(candidate: Candidate, affordable: int) -> dict[Label, float]:
    counts = np.add(candidate.before.label_counts, candidate.after.label_counts)
    common = counts[counts >= 10]
    rows = np.clip(10 * common.min(initial=counts.max()), *_ROWS_PER_CLASS)
    rows = min(rows, max(min(affordable, 2 * _ROWS_PER_CLASS[1]) // max(len(common), 1), 100))
    return dict(zip(candidate.classes, (rows / np.maximum(counts, 1)).tolist(), strict=True))
