"""Which records' features go to the pool, and in what form. A record's offset and outcome alone decide."""

import math
from collections.abc import Sequence
from itertools import chain, islice
from types import NoneType
from typing import Any

import numpy as np

from streamproc.learning.table import flattened
from streamproc.state.sample import Entries, Sample
from streamproc.support.bookkeeping import names_a_stamp
from streamproc.support.compiled import Floats, Ints
from streamproc.support.limits import MAX_NAME_LENGTH, MAX_WATCHED_FEATURES, MAX_WATCHED_TEXT

ONE_IN = 8
"""A broken feature then shows in some sixty of 500 records, which is plenty. Each drawn record costs four others."""
# A new topic's first records are all drawn, so that the checks soon know what is usual.
_YOUNG_OFFSETS = 4096
# The golden ratio and the root of two, as fractions of 2**64. Their multiples spread evenly and follow no period, so
# neither models that take turns nor partitions that are filled in turn fall into step with the rule.
_OFFSET_STEP, _PARTITION_STEP = 0x9E3779B97F4A7C15, 0x6A09E667F3BCC909
_NUMBERS = {float, int, bool, NoneType}
_LARGEST = 1e100  # Beyond this, squares overflow.


def weights_of(offsets: Ints, partition: int) -> Ints:
    """The records that each stands for if it is drawn, and 0 if it is not.

    >>> int(weights_of(np.arange(100_000), 0).sum().round(-2))
    100000
    """
    turns = offsets.astype(np.uint64) * np.uint64(_OFFSET_STEP) + np.uint64(partition * _PARTITION_STEP % 2**64)
    return np.where(offsets < _YOUNG_OFFSETS, 1, (turns < 2**64 // ONE_IN) * ONE_IN).astype(np.uint8)


def sample_of(rows: Sequence[Any], *, with_stamps: bool = True) -> Sample | None:
    """A row that is no list or object has no features. None where all rows are empty.

    Unless `with_stamps`, ids and times are left out. Names alone decide, so that a batch's size does not.

    >>> sample = sample_of([{"age": 31, "home": {"country": "DE"}}, None, [0.5, None]])
    >>> sample.layouts, sample.entries.values.tolist(), sample.texts
    ([('age', 'home.country'), (), ('0', '1')], [31.0, 0.0, 0.5, nan], ['DE'])
    """
    if not any(rows):
        return None
    if set(map(type, rows)) != {dict}:
        rows = [_by_name(row) for row in rows]
    plain = _narrowed(rows)
    cells = list(chain.from_iterable(map(dict.values, plain)))
    if not (kinds := set(map(type, cells))).isdisjoint((dict, list)):
        plain = _narrowed(flattened(rows))
        cells = list(chain.from_iterable(map(dict.values, plain)))
        kinds = set(map(type, cells))
    names = list(chain.from_iterable(plain))
    if set(map(len, plain)) == {len(plain[0])} and names == list(plain[0]) * len(plain):
        numbers, shapes = {tuple(plain[0]): 0}, [0] * len(plain)
    else:
        numbers = {}
        shapes = [numbers.setdefault(tuple(row), len(numbers)) for row in plain]
    if not with_stamps and (stamps := {name for shape in numbers for name in shape if names_a_stamp(str(name))}):
        return sample_of([{name: cell for name, cell in row.items() if name not in stamps} for row in plain])
    layouts = [tuple(_cut(str(name), MAX_NAME_LENGTH) for name in shape) for shape in numbers]
    is_text, texts = np.zeros(len(cells), bool), dict[str, int]()
    mixed: Any = cells
    if str in kinds:
        is_text, mixed = np.fromiter(map(str.__instancecheck__, cells), bool, len(cells)), np.fromiter(cells, object)
        words = mixed[is_text].tolist()
        places = {word: texts.setdefault(watched_text(word), len(texts)) for word in dict.fromkeys(words)}
        mixed[is_text] = list(map(places.__getitem__, words))
    return Sample(layouts, np.array(shapes), Entries(_as_numbers(mixed, kinds - {str}), is_text), list(texts))


def watched_text(text: str) -> str:
    return _cut(text, MAX_WATCHED_TEXT)


def _cut(text: str, length: int) -> str:
    return text[:length] if text.isascii() else text[:length].encode(errors="replace").decode()


def _by_name(row: Any) -> dict[Any, Any]:
    if isinstance(row, list):
        return dict(enumerate(row[:MAX_WATCHED_FEATURES]))
    return row if isinstance(row, dict) else {}


def _narrowed(rows: Sequence[Any]) -> Sequence[dict[Any, Any]]:
    if max(map(len, rows)) <= MAX_WATCHED_FEATURES:
        return rows
    return [dict(islice(row.items(), MAX_WATCHED_FEATURES)) for row in rows]


def _as_numbers(cells: Any, kinds: set[type]) -> Floats:
    try:
        values = np.array(cells if kinds <= _NUMBERS else list(map(_as_number, cells)), float)
    except OverflowError:
        values = np.array(list(map(_as_number, cells)), float)
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _as_number(cell: Any) -> float:
    return float(cell) if isinstance(cell, int | float) and abs(cell) < _LARGEST else math.nan
