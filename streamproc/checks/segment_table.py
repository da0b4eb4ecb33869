"""Which segments a model has, and what is usual for each. Both are brought up to date between blocks of records."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from streamproc.checks.seen import Seen
from streamproc.checks.segment_scan import CROWD_ODDS, MOST_VALUES, fill_index, scan
from streamproc.events import Segment
from streamproc.monitor.sampling import ONE_IN
from streamproc.state.digest import UNLABELLED
from streamproc.state.segments import CODE, HELD, LEARNING, SLOT, TEXT, WATCHED, Scale, SegmentsState
from streamproc.support.compiled import Floats, Ints, Mask
from streamproc.support.limits import MAX_WATCHED_FEATURES

BLOCK = 2048
"""Records join the past one to two blocks late, which is about as long as a small segment takes to fire."""
LARGEST_SHARE = 0.6
"""Beyond this, a segment's loss is the whole model's."""
_SMALLEST_SHARE = 0.003  # So that one of 0.5% is watched, though its share is only estimated.
_FORGOTTEN_SHARE = 0.001
_FEWEST_RECORDS = 24  # In a segment's past: three sampled right answers.
_FADE = 1 - 1 / 32  # For each block, so the past is some 65,000 records.
_FEWEST_ERRORS = 6  # In two blocks, for them to be compared.
_SLOW_FADE = 1 - 1 / 128
_WILD = 25  # A squared score counts for no more, so that one real failure does not make a column pass for restless.
_TAILS = 3  # Real segments stray in rare bursts, which their variance understates.
_RESTLESS, _TELLING_PAIRS = 2, 20  # A dispersion that chance seldom gives any column, from so many comparisons.
_MOST_SLOTS, _SPARE_SLOTS = 4096, 256
_SURVEYED = 256  # Numbers that place a decile to within two points.
_RANGES = 10
_FEW_VALUES = 16
_DIFFERENT_CODES = 0.6  # The share of a survey's numbers that differ, if 200 codes are equally common.
_FOLLOWS_TIME = 0.5  # Of the records that should differ from the one before, the share that do not.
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
        for place in np.flatnonzero(self._lacks_scale[columns]).tolist():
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

    def release(self, view: int, value: float, *, forget: bool) -> None:
        slots = self._state.slots
        is_it = (slots["view"] == view) & (slots["value"] == value) & (slots["role"] == HELD)
        slots["role"][is_it] = LEARNING
        if forget:
            self._forget(is_it)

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
        self._measure_dispersion(slots)
        is_free, last = slots["role"] != HELD, _total(slots["last_records"])
        fade = np.where(is_free, np.float32(_FADE), np.float32(1))
        slots["age"] = slots["age"] * fade + last[0] * (is_free & (slots["blocks"] > 0))
        for name in ("errors", "records"):
            slots[f"past_{name}"] = slots[f"past_{name}"] * fade[:, None] + slots[f"last_{name}"]
            slots[f"last_{name}"], slots[name] = slots[name], 0
        slots["blocks"] += 1
        slots["unsteady"] = np.maximum(slots["unsteady"] - 1, 0)
        self._learn(slots, is_free)
        self._make_room(slots, is_free)
        state.views["rows"] = state.views["repeats"] = 0

    def _measure_dispersion(self, slots: np.ndarray) -> None:
        """Between one block and the next, so that a step counts once. Pearson's, with the noise of the sampling."""
        views, errors, old_errors = self._state.views, _total(slots["errors"]), _total(slots["last_errors"])
        records, old_records = _total(slots["records"]), _total(slots["last_records"])
        is_telling = (np.minimum(records, old_records) >= _FEWEST_RECORDS) & (errors + old_errors >= _FEWEST_ERRORS)
        if len(which := np.flatnonzero(is_telling & (slots["role"] == WATCHED))):
            due = records[which] * (errors[0] + 1) / records[0]
            part = due / (due + old_records[which] * (old_errors[0] + 1) / old_records[0])
            both = errors[which] + old_errors[which]
            variance = both * part * (1 - part)
            variance *= 1 + variance * ONE_IN * (1 / records[which] + 1 / old_records[which])
            squares = (errors[which] - both * part) ** 2 / (variance * (1 - slots["share"][which]))
            own = slots["view"][which]
            views["strays"] = views["strays"] * _SLOW_FADE + np.bincount(own, np.minimum(squares, _WILD), len(views))
            views["pairs"] = views["pairs"] * _SLOW_FADE + np.bincount(own, minlength=len(views))
        # Less two standard errors, so that a column that strays by chance alone is not held back.
        pairs = np.maximum(views["pairs"], 1)
        excess = views["strays"] / pairs - 1 - 2 * np.sqrt(3 / pairs)
        views["dispersion"] = 1 + _TAILS * np.maximum(excess, 0)

    def _learn(self, slots: np.ndarray, is_free: Mask) -> None:
        state, errors, records = self._state, slots["past_errors"].astype(float), slots["past_records"].astype(float)
        overall, all_errors, all_records = (errors[0] + 0.5) / (records[0] + 1), _total(errors), _total(records)
        # A band with few records leans on the segment's other bands, and those on the stream, by one error each.
        leaning = errors + ((all_errors + 1) / (_total(records * overall) + 1))[:, None]
        # Half a standard error more, since a past that was lucky would look like a loss for long.
        usual = leaning / (records + 1 / overall) * (1 + np.sqrt(1 / (errors + 1) + ONE_IN / (records + ONE_IN)) / 2)
        usual[0] = overall
        ages = np.maximum(slots["age"], 1)
        shares, views = all_records / ages, slots["view"]
        of_errors = np.minimum((all_errors + 1 + np.sqrt(all_errors) / 2) / (ages * self.usual_error() + 1), 1)
        slots["crowd_cost"] = np.log1p((CROWD_ODDS - 1) * of_errors)
        np.copyto(slots["usual"], usual, where=is_free[:, None])
        np.copyto(slots["share"], shares, where=is_free)

        is_named, rows = views >= 3 * MAX_WATCHED_FEATURES, np.maximum(state.views["rows"], 1)
        by_chance = np.bincount(views[1:], shares[1:] ** 2, len(rows))
        follows_time = state.views["repeats"] / rows - by_chance > _FOLLOWS_TIME * (1 - by_chance)
        is_watched = (is_named | ((shares >= _SMALLEST_SHARE) & ~follows_time[views])) & (shares <= LARGEST_SHARE)
        is_watched &= (ages >= BLOCK / 2) & (all_records >= _FEWEST_RECORDS) & is_free
        is_watched[0] = False
        slots["role"] = np.where(is_free, is_watched * WATCHED, HELD)
        # A CUSUM takes at least `limit` steps to a false alarm (Lorden 1971). These are the steps for each record.
        steps = shares[is_watched].sum() * (self.usual_error() + 1 / ONE_IN)
        state.limit = float(self._false_alarm_every * max(steps, 1))

    def _make_room(self, slots: np.ndarray, is_free: Mask) -> None:
        state, views = self._state, slots["view"]
        seen = _total(slots["past_records"]) + _total(slots["last_records"])
        is_rare = seen < _FORGOTTEN_SHARE * (slots["age"] + BLOCK)
        is_pressed = (views < 3 * MAX_WATCHED_FEATURES) | (state.views["slots"][views] == MOST_VALUES)
        is_kept = ~(is_rare & is_pressed & is_free)
        is_kept[0] = True
        used = int(is_kept.sum())
        if used < len(slots) or len(state.slots) != min(used + _SPARE_SLOTS, _MOST_SLOTS):
            state.slots, state.whole["slots"] = np.zeros(min(used + _SPARE_SLOTS, _MOST_SLOTS), SLOT), used
            state.slots[:used] = slots[is_kept]
            state.views["slots"] = np.bincount(views[is_kept][1:], minlength=len(state.views))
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
    SegmentTable(SegmentsState(), 1).scan(Sampled(np.arange(0), cells, rows), 0, 0, may_fire=False)


def code_text(number: float) -> str:
    """
    >>> code_text(7.0), code_text(0.25)
    ('7', '0.25')
    """
    return str(int(number)) if number.is_integer() else repr(number)


def _total(by_band: Floats) -> Floats:
    return np.asarray(np.einsum("sb->s", by_band))


def _scale_of(survey: list[float], is_named: bool) -> Scale:
    values, different = np.sort(survey), len(set(survey))
    if different <= _FEW_VALUES:
        return Scale([], has_codes=True)
    edges = np.unique(values[np.arange(1, _RANGES) * len(values) // _RANGES])
    has_codes = not (values % 1).any() and (is_named or different <= _DIFFERENT_CODES * len(values))
    # A value that many records share, such as 0, gets a range of its own.
    above = values[values > values[0]][:1] if edges[0] == values[0] else []
    return Scale(np.union1d(edges[edges > values[0]], above).tolist(), bool(has_codes))
