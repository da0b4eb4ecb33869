"""One model's segments as a table of slots: how values find their slot, and how a slot is named."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from streamproc.checks.seen import Seen
from streamproc.checks.segment_past import close_block
from streamproc.checks.segment_scan import fill_index, scan
from streamproc.events import Segment
from streamproc.state.digest import UNLABELLED
from streamproc.state.segments import CODE, HELD, LEARNING, SLOT, TEXT, Scale, SegmentsState
from streamproc.support.compiled import Floats, Ints, Mask
from streamproc.support.limits import MAX_WATCHED_FEATURES

_RESTLESS, _TELLING_PAIRS = 2, 20  # A dispersion that chance seldom gives any column, from so many comparisons.
_STILL_FAILING = 1.5  # Times its usual odds of an error.
_BUDGET_PARTS = 3  # The segments get one.
_MOST_SLOTS, _SPARE_SLOTS = 4096, 256
_SURVEYED = 256  # Numbers that place a decile to within two points.
_RANGES = 10
_FEW_VALUES = 16
_DIFFERENT_CODES = 0.6  # The share of a survey's numbers that differ, if 200 codes are equally common.
_COUNTS = [f"{age}{name}" for age in ("", "last_", "past_") for name in ("errors", "records")]


class Sampled(NamedTuple):
    """The sampled records that have a label, as the kernel takes them."""

    places: Ints
    cells: tuple[Floats, Ints, Floats, Ints]
    rows: tuple[Mask, Ints, Ints, Ints]


def sampled_of(seen: Seen) -> Sampled:
    features, named, places, rows = seen.features, seen.segment_by, seen.sampled, seen.rows
    numbers, words, texts, columns = features.numbers, features.words, features.texts, np.arange(len(features.names))
    if named.names:
        numbers = np.hstack([numbers, named.numbers])
        words = np.hstack([words, named.words + (named.words >= 0) * np.int32(len(texts))])
        texts, columns = [*texts, *named.texts], np.append(columns, MAX_WATCHED_FEATURES + np.arange(len(named.names)))
    if not (is_labelled := rows.labels[places] != UNLABELLED).all():
        places, numbers, words = places[is_labelled], numbers[is_labelled], words[is_labelled]
    checksums = np.fromiter(map(zlib.crc32, map(str.encode, texts)), float, len(texts))
    errors, positions = rows.labels[places] != rows.predictions[places], seen.positions[places].astype(np.int64)
    weights, bands = (column[places].astype(np.uint8) for column in (rows.weights, rows.bands))
    return Sampled(places, (numbers, words, checksums, columns), (errors, weights, bands, positions))


class SegmentTable:
    def __init__(self, state: SegmentsState, false_alarm_every: int) -> None:
        self._state, self._false_alarm_every = state, false_alarm_every
        self._found = np.zeros(4 * MAX_WATCHED_FEATURES, np.int64)
        if not len(state.slots):
            state.slots, state.whole["slots"] = np.zeros(1 + _SPARE_SLOTS, SLOT), 1
        self._read_scales()
        self._make_index()

    def scan(self, sampled: Sampled, first: int, end: int, *, may_fire: bool) -> tuple[int, int]:
        """The last row that was taken, and the slot that fired or recovered on it, or 0."""
        state = self._state
        tables, work = (state.slots, state.views, state.whole), (self._index, self._found, float(state.limit or 2))
        row, slot = scan(sampled.cells, sampled.rows, self._scales, tables, *work, may_fire, first, end)
        numbers, _, _, columns = sampled.cells
        lacking = np.flatnonzero(self._lacks_scale[columns])
        for place in lacking[~np.isnan(numbers[first : row + 1, lacking]).all(axis=0)].tolist():
            drawn = numbers[first : row + 1, place][sampled.rows[1][first : row + 1] > 0]
            if len(drawn := drawn[~np.isnan(drawn)]):
                survey = state.surveys.get(int(columns[place]), [])
                survey = survey + drawn[: _SURVEYED - len(survey)].tolist()
                state.surveys = dict(sorted((state.surveys | {int(columns[place]): survey}).items()))
        return row, slot

    def segment_of(self, slot: int, seen: Seen, place: int) -> Segment:
        """The record at `place` is one of the segment's, and gives a text its spelling."""
        view, value, share = self._state.slots[["view", "value", "share"]][slot].item()
        (column, kind), fields = divmod(view, 3), dict[str, str | float | None](share=round(min(share, 1), 4))
        is_named, own = divmod(column, MAX_WATCHED_FEATURES)
        cells = seen.segment_by if is_named else seen.features
        if kind == TEXT:
            fields["value"] = cells.texts[cells.words[np.searchsorted(seen.sampled, place), own]]
        elif kind == CODE:
            fields["value"] = code_text(value)
        else:
            fields["low"], fields["high"] = [None, *self._state.scales[column].edges, None][int(value) : int(value) + 2]
        return Segment.model_validate(fields | {"feature": cells.names[own]})

    def hold(self, slot: int) -> None:
        """Its past stays as it is, and its records are kept from the other segments, which start again."""
        slots = self._state.slots
        slots["mild"] = slots["sharp"] = slots["crowd"] = 0
        for name in ("calm", "held_errors", "held_expected", *_COUNTS[:4]):
            slots[name][slot] = 0
        slots["role"][slot] = HELD

    def release(self, view: int, value: float, *, is_accepted: bool) -> None:
        slots = self._state.slots
        is_it = (slots["view"] == view) & (slots["value"] == value) & (slots["role"] == HELD)
        slots["role"][is_it] = LEARNING
        if is_accepted:
            # Its errors will count in the other segments again, whose past does not hold them.
            is_failing = (slots["held_errors"] > _STILL_FAILING * slots["held_expected"])[is_it].any()
            self._forget(slots["role"] != HELD if is_failing else is_it)

    def start_again(self) -> None:
        """After a change of the whole stream, the past tells nothing of how segments compare."""
        self._forget(self._state.slots["role"] != HELD)

    def usual_error(self) -> float:
        everything = self._state.slots[0]
        return float(everything["past_errors"].sum() / max(everything["past_records"].sum(), 1))

    def is_restless(self) -> bool:
        views = self._state.views
        return bool(np.any((views["dispersion"] > _RESTLESS) & (views["pairs"] >= _TELLING_PAIRS)))

    def end_block(self) -> None:
        state = self._state
        self._make_scales()
        slots = state.slots[: state.whole["slots"][0]]
        is_kept, steps = close_block(slots, state.views, float(state.limit))
        # A CUSUM takes at least `limit` steps to a false alarm (Lorden 1971), and in practice many times as long.
        state.limit = float(_BUDGET_PARTS * self._false_alarm_every * max(steps, 1))
        used = int(is_kept.sum())
        if used < len(slots) or len(state.slots) != min(used + _SPARE_SLOTS, _MOST_SLOTS):
            state.slots, state.whole["slots"] = np.zeros(min(used + _SPARE_SLOTS, _MOST_SLOTS), SLOT), used
            state.slots[:used] = slots[is_kept]
            state.views["slots"] = np.bincount(slots["view"][is_kept][1:], minlength=len(state.views))
            self._make_index()

    def _forget(self, which: Mask) -> None:
        for name in (*_COUNTS, "age", "blocks", "role", "mild", "sharp", "crowd"):
            self._state.slots[name][which] = 0

    def _make_scales(self) -> None:
        state = self._state
        if full := [column for column, survey in state.surveys.items() if len(survey) == _SURVEYED]:
            state.scales |= {each: _scale_of(state.surveys.pop(each), each >= MAX_WATCHED_FEATURES) for each in full}
            self._read_scales()

    def _read_scales(self) -> None:
        columns = 2 * MAX_WATCHED_FEATURES
        edges, has_codes = np.full((columns, _RANGES - 1), math.inf), np.zeros(columns, bool)
        self._scales, self._lacks_scale = (edges, has_codes), np.ones(columns, bool)
        for column, scale in self._state.scales.items():
            edges[column, : len(scale.edges)], has_codes[column] = scale.edges, scale.has_codes
            self._lacks_scale[column] = False

    def _make_index(self) -> None:
        state = self._state
        self._index = np.zeros(4 << len(state.slots).bit_length(), np.int16)
        fill_index(self._index, state.slots, int(state.whole["slots"][0]))


def load_segment_kernels() -> None:
    cells = np.zeros((0, 0)), np.zeros((0, 0), np.int32), np.zeros(0), np.arange(0)
    rows = np.zeros(0, bool), np.zeros(0, np.uint8), np.zeros(0, np.uint8), np.arange(0)
    table = SegmentTable(SegmentsState(), 1)
    table.scan(Sampled(np.arange(0), cells, rows), 0, 0, may_fire=False)
    table.end_block()


def code_text(number: float) -> str:
    """
    >>> code_text(7.0), code_text(0.25)
    ('7', '0.25')
    """
    return str(int(number)) if number.is_integer() else repr(number)


def _scale_of(survey: list[float], is_named: bool) -> Scale:
    values, different = np.sort(survey), len(set(survey))
    if different <= _FEW_VALUES:
        return Scale([], has_codes=True)
    edges = np.unique(values[np.arange(1, _RANGES) * len(values) // _RANGES])
    has_codes = not (values % 1).any() and (is_named or different <= _DIFFERENT_CODES * len(values))
    # A value that many records share, such as 0, gets a range of its own.
    above = values[values > values[0]][:1] if edges[0] == values[0] else []
    return Scale(np.union1d(edges[edges > values[0]], above).tolist(), bool(has_codes))
