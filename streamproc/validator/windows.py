"""Picks a candidate's rows out of the records of its span, in bounded memory."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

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
_CLEAR_WEIGHTS = 4.0  # Standard errors.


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
    numbers: tuple[float, float] | None = None
    weight: float = 1.0
    """The records that it stands for, where its class was thinned."""


# From all its fields. Twice as fast as Row's own constructor, and one is made for each record at each look.
_new_row = partial(tuple.__new__, Row)


@dataclass
class Windows:
    before: list[Row] = field(default_factory=list)
    after: list[Row] = field(default_factory=list)
    since_change: deque[Row] = field(default_factory=deque)
    """The latest records of the new concept, not thinned."""
    found: list[int] = field(default_factory=lambda: [0, 0])
    """Records of each window that the source still has."""
    weights: tuple[list[float], list[float]] = field(default_factory=lambda: ([], []))
    """The producer's, of those records."""
    too_wide: int = 0
    without_features: int = 0
    times: dict[int, str | None] = field(default_factory=dict)
    """Of the change, the detection and the last record, by offset."""


def collect(candidate: Candidate, records: Iterable[tuple[int, Record]], random: np.random.Generator) -> Windows:
    """A large class is thinned by the same chance in both windows, which leaves the rows exchangeable."""
    windows, known = Windows(), set(candidate.classes)
    chances: dict[Label, float] = {}
    place, wanted, change = 0, candidate.model, candidate.change_offset
    timed = {change, candidate.detected_offset, candidate.after.last_offset}
    last_before = candidate.before.last_offset if candidate.before.records > 0 else -math.inf
    first_after = candidate.after.first_offset if candidate.after.records > 0 else math.inf
    for offset, (label, prediction, features, model, version, time, score, own, _, numbers, weight) in records:
        if model != wanted or label not in known or prediction not in known:
            continue
        place += 1
        if offset in timed:
            windows.times[offset] = time
        is_after = offset >= first_after
        if is_tested := is_after or offset <= last_before:
            windows.found[is_after] += 1
            windows.weights[is_after].append(weight)
        if not features or len(features) > MAX_FEATURES:
            windows.too_wide += bool(features)
            windows.without_features += 1
            continue
        if not chances:
            affordable = _MOST_CELLS // max(len(flattened([features])[0]), 1)
            chances = _keeping_chances(candidate, affordable)
            windows.since_change = deque(maxlen=int(np.clip(affordable, *_TRAINING_ROWS)))
        row = _new_row((features, label, prediction, offset, place, score, time, version, own, numbers, 1.0))
        if offset >= change:
            windows.since_change.append(row)
        if is_tested and ((chance := chances[label]) >= 1 or random.random() < chance):
            (windows.after if is_after else windows.before).append(
                row if chance >= 1 else _new_row((*row[:-1], 1 / chance))
            )
    return windows


def are_weighted_otherwise(windows: Windows) -> bool:
    """As when a class comes to be logged one in ten. The rates then move, and the model has not."""
    old, new = (np.log(np.array(each).clip(1e-9)) for each in windows.weights)
    if not (len(old) and len(new)):
        return False
    error = math.sqrt(old.var() / len(old) + new.var() / len(new))
    return bool(abs(new.mean() - old.mean()) > _CLEAR_WEIGHTS * error + 1e-9)


def _keeping_chances(candidate: Candidate, affordable: int) -> dict[Label, float]:
    counts = np.add(candidate.before.label_counts, candidate.after.label_counts)
    if candidate.tolerance is not None:  # Its records have no class yet.
        counts = np.full(len(counts), counts.sum())
    common = counts[counts >= 10]
    rows = np.clip(10 * common.min(initial=counts.max()), *_ROWS_PER_CLASS)
    rows = min(rows, max(min(affordable, 2 * _ROWS_PER_CLASS[1]) // max(len(common), 1), 100))
    return dict(zip(candidate.classes, (rows / np.maximum(counts, 1)).tolist(), strict=True))
