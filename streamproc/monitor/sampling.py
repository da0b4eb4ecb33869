"""Which records' features go to the pool, and in what form. The log alone decides, so a replay draws the same."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from types import NoneType
from typing import Any

import numpy as np

from streamproc.learning.table import flattened
from streamproc.state.cells import LARGEST_NUMBER, as_cells, code_of
from streamproc.state.monitor import Drawing
from streamproc.state.sample import Sample
from streamproc.support.bookkeeping import names_a_stamp
from streamproc.support.compiled import Floats, Ints
from streamproc.support.limits import MAX_NAME_LENGTH, MAX_WATCHED_FEATURES, MAX_WATCHED_TEXT, NAMED_UNWATCHED

_ROUND = 1024  # Records between two choices of the share.
# After these the judge has its baseline. The share then falls with the square of a model's records.
_YOUNG_RECORDS = 32_768
_DRAWS_A_SECOND = 100  # It never leaves fewer, which is a judgement a second.
_THINNEST, _THINNEST_WITHOUT_TIMESTAMPS = 32, 8
# The golden ratio and the root of two, as fractions of 2**64. Their multiples spread evenly and follow no period, so
# neither records that take turns nor partitions that are filled in turn fall into step with the rule.
_RECORD_STEP, _PARTITION_STEP = 0x9E3779B97F4A7C15, 0x6A09E667F3BCC909
_MOST_VERSIONS = 8  # As in Layer I.
_NUMBERS = {float, int, bool, NoneType}


def draw(drawing: Drawing, timestamps: Ints, partition: int, versions: Mapping[str | None, Ints] = {}) -> Ints:
    """For a stream's next records: the number that each stands for if it is drawn, and 0 if it is not.

    `versions` has the places of each version's records. A stream is as young as the youngest that serves, since a
    canary has few records to spare.

    >>> weights = draw(Drawing(), np.zeros(500_000, int), 0)
    >>> int(np.count_nonzero(weights[:30_000])), int(weights.max()), int(weights.sum(dtype=int).round(-3))
    (30000, 8, 500000)
    """
    first, one_in = drawing.records, np.full(len(timestamps), drawing.one_in, np.uint8)
    done = 0
    for place in range(-first % _ROUND, len(timestamps), _ROUND):
        _count_versions(drawing, versions, done, done := place)
        now = int(timestamps[place])
        serving = [records for _, records, last in drawing.versions if first + place - last <= _ROUND]
        # A partition's number shows that the topic has so many, and so that the model has more records than these.
        by_age = (
            2
            * (min(serving if drawing.versions[1:] else [], default=first + place) * (1 + partition) / _YOUNG_RECORDS)
            ** 2
        )
        by_pace = 1000 * _ROUND / max(now - drawing.since, 1) / _DRAWS_A_SECOND if now else _THINNEST_WITHOUT_TIMESTAMPS
        one_in[place:] = drawing.one_in = 2 ** int(math.log2(max(min(by_age, by_pace, _THINNEST), 1)))
        drawing.since = now
    _count_versions(drawing, versions, done, len(timestamps))
    drawing.records += len(timestamps)
    turns = np.arange(first, drawing.records, dtype=np.uint64) * np.uint64(_RECORD_STEP)
    turns += np.uint64(partition * _PARTITION_STEP % 2**64)
    return np.asarray(one_in * ((turns >> np.uint64(56)) * one_in < 256))


def _count_versions(drawing: Drawing, versions: Mapping[str | None, Ints], start: int, end: int) -> None:
    known = {name: (records, last) for name, records, last in drawing.versions}
    for name, places in versions.items():
        low, high = np.searchsorted(places, (start, end)).tolist()
        if high > low:
            known[name] = known.get(name, (0, 0))[0] + high - low, drawing.records + int(places[high - 1])
    drawing.versions = sorted(((name, *counts) for name, counts in known.items()), key=lambda each: each[2])
    if end % _ROUND == -drawing.records % _ROUND:  # Only where a round ends, so that batches decide nothing.
        drawing.versions = drawing.versions[-_MOST_VERSIONS:]


def sample_of(rows: Sequence[Any], *, with_stamps: bool = True) -> Sample | None:
    """A row that is no list or object has no features. None where all rows are empty.

    Unless `with_stamps`, ids and times are left out. Names alone decide, so that a batch's size does not.

    >>> sample = sample_of([{"age": 31, "home": {"country": "DE"}}, None, [0.5, True]])
    >>> sample.layouts, sample.cells.tolist() == [31, code_of("DE"), 0.5, 1], sample.texts
    ([('age', 'home.country'), (), ('0', '1')], True, ['DE'])
    """
    if not any(rows):
        return None
    if set(map(type, rows)) != {dict}:
        rows = [_by_name(row) for row in rows]
    plain, unwatched = _narrowed(rows)
    cells = list(chain.from_iterable(map(dict.values, plain)))
    if not (kinds := set(map(type, cells))).isdisjoint((dict, list)):
        plain, unwatched = _narrowed(flattened(rows))
        cells = list(chain.from_iterable(map(dict.values, plain)))
        kinds = set(map(type, cells))
    names = list(chain.from_iterable(plain))
    if set(map(len, plain)) == {len(plain[0])} and names == list(plain[0]) * len(plain):
        numbers, shapes = {tuple(plain[0]): 0}, [0] * len(plain)
    else:
        numbers = {}
        shapes = [numbers.setdefault(tuple(row), len(numbers)) for row in plain]
    if not with_stamps and (stamps := {name for shape in numbers for name in shape if names_a_stamp(str(name))}):
        rest = sample_of([{name: cell for name, cell in row.items() if name not in stamps} for row in plain])
        return rest and replace(rest, unwatched=unwatched)
    layouts = [tuple(_cut(str(name), MAX_NAME_LENGTH) for name in shape) for shape in numbers]
    if str not in kinds:
        return Sample(layouts, np.array(shapes), _as_cells(cells, kinds), [], unwatched)
    is_text, mixed = np.fromiter(map(str.__instancecheck__, cells), bool, len(cells)), np.fromiter(cells, object)
    words, mixed[is_text] = mixed[is_text].tolist(), 0
    texts = {word: _cut(word, MAX_WATCHED_TEXT) for word in dict.fromkeys(words)}
    table, codes = _as_cells(mixed, kinds - {str}), {word: code_of(text) for word, text in texts.items()}
    table[is_text] = list(map(codes.__getitem__, words))
    return Sample(layouts, np.array(shapes), table, list(dict.fromkeys(texts.values())), unwatched)


def _cut(text: str, length: int) -> str:
    return text[:length] if text.isascii() else text[:length].encode(errors="replace").decode()


def _by_name(row: Any) -> dict[Any, Any]:
    if isinstance(row, list):
        return dict(enumerate(row[: MAX_WATCHED_FEATURES + NAMED_UNWATCHED]))
    return row if isinstance(row, dict) else {}


def _narrowed(rows: Sequence[Any]) -> tuple[Sequence[dict[Any, Any]], list[str]]:
    """Also the names that the widest row loses."""
    if len(widest := max(rows, key=len)) <= MAX_WATCHED_FEATURES:
        return rows, []
    lost = islice(widest, MAX_WATCHED_FEATURES, MAX_WATCHED_FEATURES + NAMED_UNWATCHED)
    return [dict(islice(row.items(), MAX_WATCHED_FEATURES)) for row in rows], [
        _cut(str(n), MAX_NAME_LENGTH) for n in lost
    ]


def _as_cells(cells: Any, kinds: set[type]) -> Floats:
    try:
        return as_cells(cells if kinds <= _NUMBERS else list(map(_as_number, cells)))
    except OverflowError:
        return as_cells(list(map(_as_number, cells)))


def _as_number(cell: Any) -> float:
    return float(cell) if isinstance(cell, int | float) and abs(cell) < LARGEST_NUMBER else math.nan
