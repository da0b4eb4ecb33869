"""What the records of a segment's windows show, counted in full: its loss, and whether the loss is its own."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamproc.checks.segment_past import LARGEST_SHARE
from streamproc.checks.segment_table import code_text
from streamproc.detection.dependence import measure_repeats
from streamproc.detection.rates import shift_scores
from streamproc.events import Candidate, Segment
from streamproc.learning.table import flattened
from streamproc.monitor.sampling import watched_text
from streamproc.records import Record
from streamproc.support.compiled import Floats, Ints, Mask

CLEAR = 3.0
"""Standard deviations. Chance reaches it at one of three looks once in some 300 suspicions."""
_LIKELY = 2.0
# Other records that lose this part of what the segment's lose, each or in all, are failing too.
_PART_OF_ITS_RISE, _PART_OF_ITS_ERRORS = 0.25, 0.75
_STEPS = 40  # A range is moved in steps of this part of the traffic.
_FEWEST_SPELLS, _MOST_SPELLS = 4, 24


class Span(NamedTuple):
    """The model's records from the first window to the end of the second."""

    pairs: list[tuple[int, Record]]
    labels: Ints
    predictions: Ints
    is_before: Mask
    is_changed: Mask
    is_fresh: Mask

    @classmethod
    def of(cls, candidate: Candidate, records: Iterable[tuple[int, Record]]) -> "Span":
        numbers = {label: number for number, label in enumerate(candidate.classes)}
        pairs = [
            (offset, record)
            for offset, record in records
            if record.model == candidate.model and record.label in numbers and record.prediction in numbers
        ]
        offsets = np.array([offset for offset, _ in pairs], int)
        labels = np.array([numbers[record.label] for _, record in pairs], np.int64)
        predictions = np.array([numbers[record.prediction] for _, record in pairs], np.int64)
        masks = offsets <= candidate.before.last_offset, offsets >= candidate.change_offset
        return cls(pairs, labels, predictions, *masks, offsets > candidate.detected_offset)

    @property
    def errors(self) -> Mask:
        return np.asarray(self.labels != self.predictions)

    def counts(self, which: Mask) -> Floats:
        """Errors and records."""
        return np.array([np.count_nonzero(self.errors & which), np.count_nonzero(which)], float)

    def cells(self, feature: str) -> tuple[Floats, list[str | None]]:
        """As numbers and as texts."""
        cells = [_cell(record, feature) for _, record in self.pairs]
        numbers = [cell if isinstance(cell, int | float) and abs(cell) < 1e100 else math.nan for cell in cells]
        return np.array(numbers, float), [watched_text(cell) if isinstance(cell, str) else None for cell in cells]

    def members(self, segment: Segment) -> Mask:
        numbers, texts = self.cells(segment.feature)
        if segment.value is None:
            return _within(numbers, segment.low, segment.high)
        codes = [each for each in np.unique(numbers).tolist() if code_text(each) == segment.value]
        return np.asarray(np.array([text == segment.value for text in texts], bool) | np.isin(numbers, codes))


class Rise(NamedTuple):
    """Of the share of errors among some records."""

    before: float
    after: float
    records: float
    score: float
    """In standard deviations."""

    @classmethod
    def of(cls, span: Span, which: Mask, later: Mask) -> "Rise":
        before, after = span.counts(which & span.is_before), span.counts(which & later)
        shares = (float(errors / max(records, 1)) for errors, records in (before, after))
        return cls(next(shares), next(shares), float(after[1]), float(shift_scores(before, after)))

    @property
    def size(self) -> float:
        return self.after - self.before

    @property
    def extra_errors(self) -> float:
        return self.size * self.records


def widened(span: Span, segment: Segment) -> Segment:
    """A range with its neighbours that fail too: out to where the errors stop being nearer its rise than none."""
    if segment.value is not None:
        return segment
    numbers = span.cells(segment.feature)[0]
    rise = Rise.of(span, _within(numbers, segment.low, segment.high), span.is_changed)
    known, bounds = numbers[span.is_before & ~np.isnan(numbers)], {}
    if not len(known) or rise.size <= 0:
        return segment
    steps = np.unique(np.quantile(known, np.arange(1, _STEPS) / _STEPS, method="lower"))
    for name, bound, side in (("low", segment.low, -1), ("high", segment.high, 1)):
        if bound is not None:
            edges = [bound, *steps[side * steps > side * bound][::side].tolist(), None]
            added = [_within(numbers, *(bound, edge)[::side]) for edge in edges]
            gains = [Rise.of(span, each, span.is_changed) for each in added]
            bounds[name] = edges[int(np.argmax([gain.extra_errors - gain.records * rise.size / 2 for gain in gains]))]
    return segment.model_copy(update=bounds)


def is_wider(span: Span, own: Mask, others: Mask) -> bool | None:
    """Whether the loss is a part of one that other records have too. None if that is likely, but not yet clear."""
    if max(own[window].mean() for window in (span.is_before, span.is_changed)) > LARGEST_SHARE:
        return True
    its, theirs = (Rise.of(span, which, span.is_changed) for which in (own, others))
    if theirs.score < _LIKELY:
        return False
    at_least = theirs.extra_errors * (1 - _LIKELY / theirs.score)
    is_much = theirs.size > _PART_OF_ITS_RISE * its.size or theirs.extra_errors > _PART_OF_ITS_ERRORS * its.extra_errors
    if at_least > its.extra_errors or (theirs.score >= CLEAR and is_much):
        return True
    # A small segment's extra errors drown in the noise of the others', which alone is no reason to wait.
    return None if theirs.size > _PART_OF_ITS_RISE / 2 * its.size else False


def clearness(span: Span, own: Mask, others: Mask) -> float:
    """How far its fresh errors exceed its past and the others' rise, given how far it has strayed before."""
    # A segment with few errors cannot show that records come in copies, but the whole stream does.
    copies = measure_repeats(span.labels[span.is_before], span.predictions[span.is_before]).inflation
    is_fresh = np.cumsum(span.is_fresh) >= copies  # Copies of the record that fired are no fresh evidence.
    before, fresh = span.counts(own & span.is_before), span.counts(own & is_fresh)
    if not before[1] or not fresh[1]:
        return 0.0
    # The segment fired partly because its past was lucky. A past with no error at all is taken to have had one.
    before[0] = min(max(before[0], copies) + before[1] * max(Rise.of(span, others, is_fresh).size, 0), before[1])
    inflation = max(copies, _dispersion(span.errors[own & span.is_before], fresh[1]))
    return float(shift_scores(before, fresh)) / math.sqrt(inflation)


def explained(span: Span, segments: Sequence[Segment]) -> Mask:
    return np.asarray(np.any([np.zeros(len(span.pairs), bool), *map(span.members, segments)], axis=0))


def _dispersion(errors: Mask, length: float) -> float:
    """The variance of the errors between spells of about that length, as a multiple of chance's, if clearly more."""
    count, share = int(np.clip(len(errors) // length, _FEWEST_SPELLS, _MOST_SPELLS)), errors.mean()
    if len(errors) < 2 * count or share in (0, 1):
        return 1.0
    spells = np.array_split(errors, count)
    ratio = sum(len(spell) * (spell.mean() - share) ** 2 for spell in spells) / (share * (1 - share) * (count - 1))
    return float(ratio) if ratio > 1 + _LIKELY * math.sqrt(2 / (count - 1)) else 1.0


def _within(numbers: Floats, low: float | None, high: float | None) -> Mask:
    return (numbers >= (-math.inf if low is None else low)) & (numbers < (math.inf if high is None else high))


def _cell(record: Record, name: str) -> object:
    for fields in (record.segments, record.features):
        if isinstance(fields, dict) and name in fields:
            return fields[name]
    for fields in (record.segments, record.features):
        flat = flattened([fields])[0] if fields else {}
        if isinstance(flat, dict):
            if name in flat:
                return flat[name]
        elif name.isdecimal() and int(name) < len(flat):
            return flat[int(name)]
    return None
