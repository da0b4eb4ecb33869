"""Records' features as a matrix of numbers."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple, Self, cast

import numpy as np

from streamproc.records import Features
from streamproc.support.bookkeeping import only_marks_rows
from streamproc.support.compiled import Floats, Ints, Mask
from streamproc.support.limits import MAX_FEATURES, MAX_NAME_LENGTH

# Each is a column. The commonest values carry most rows, and the rest would only widen the matrix.
MOST_CATEGORIES = 32
# Levels of nesting: more than features plausibly have, and far from Python's limit on recursion.
_DEEPEST = 8
# About 100 MB of doubles.
_MOST_CELLS = 12_000_000
_SURROGATE = re.compile("[\ud800-\udfff]")
_LARGEST = 1e100  # Beyond this, squares overflow.


class Column(NamedTuple):
    """A numeric feature, or the indicator of one value of a categorical feature."""

    name: str
    category: str | None = None


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]
    values: Floats
    """NaN where a value is missing or unusable."""
    left_out: tuple[str, ...] = ()
    """Ids, times, and features with no usable value."""

    @staticmethod
    def from_rows(rows: Sequence[Features]) -> "Table":
        """Find the columns, in the order in which they first appear. List entries are named by their position."""
        return FeatureRows.of(rows).table


class FeatureRows(Sequence[Features]):
    """Rows that keep what has been read of them, since each of several models wants them under its own columns."""

    def __init__(self, rows: Sequence[Features]) -> None:
        self._given = rows
        self._read: dict[tuple[str, int], _Feature] = {}
        self._matrices: dict[tuple[str, ...], Floats | None] = {}
        self._encoded: dict[tuple[Column, ...], Floats] = {}

    @classmethod
    def of(cls, rows: Sequence[Features]) -> Self:
        return rows if isinstance(rows, cls) else cls(rows)

    def __len__(self) -> int:
        return len(self._given)

    def __getitem__(self, place: Any) -> Any:
        return self._given[place]

    @cached_property
    def _rows(self) -> Sequence[Features]:
        return flattened(self._given)

    @cached_property
    def table(self) -> Table:
        rows = self._rows
        uses: Counter[str] = Counter()
        for shape, count in Counter(map(_shape, rows)).items():
            uses.update(dict.fromkeys(filter(_is_name, _names(shape)), count))
        # Records that each have features of their own would otherwise make a matrix without bound.
        most = min(MAX_FEATURES, _MOST_CELLS // max(len(rows), 1))
        common = {name for name, _ in uses.most_common(most)}
        names, left_out = [name for name in uses if name in common], [name for name in uses if name not in common]
        if marks := _ids_and_times(rows, names):
            names, left_out = [name for name in names if name not in marks], marks + left_out
        columns: list[Column] = []
        numbers, features = self._numbers(names), self._features(names)
        for index, name in enumerate(names):
            if numbers is not None:
                found = [] if np.isnan(numbers[:, index]).all() else [Column(name)]
            else:
                found = features[name].columns()
            found = found[: most - len(columns)]
            columns += found
            left_out += [] if found else [name]
        if numbers is None or len(columns) != len(names):
            numbers = _encode(len(rows), columns, features)
        return Table(tuple(columns), numbers, tuple(left_out))

    def under(self, columns: tuple[Column, ...]) -> Floats:
        if columns not in self._encoded:
            names = list(dict.fromkeys(column.name for column in columns))
            numbers = self._numbers(names) if all(column.category is None for column in columns) else None
            self._encoded[columns] = _encode(len(self), columns, self._features(names)) if numbers is None else numbers
        return self._encoded[columns]

    def _numbers(self, names: list[str]) -> Floats | None:
        if (key := tuple(names)) not in self._matrices:
            self._matrices[key] = _all_numbers(self._rows, names)
        return self._matrices[key]

    def _features(self, names: list[str]) -> dict[str, "_Feature"]:
        return {
            name: self._read.setdefault((name, index), _Feature(self._rows, name, index))
            for index, name in enumerate(names)
        }


class _Feature:
    """One feature of some rows, read only as far as it is asked for."""

    def __init__(self, rows: Sequence[Features], name: str, index: int) -> None:
        self._rows, self._name = rows, name
        self._place = int(name) if name.isdecimal() and len(name) < 9 else index

    @cached_property
    def _cells(self) -> list[Any]:
        rows, name, place = self._rows, self._name, self._place
        with suppress(TypeError):
            return list(map(dict.get, cast(Sequence[dict[str, Any]], rows), itertools.repeat(name)))
        return [row.get(name) if isinstance(row, dict) else row[place] if place < len(row) else None for row in rows]

    @cached_property
    def numbers(self) -> Floats:
        try:
            values = np.array(self._cells, float).reshape(len(self._cells))
        except (TypeError, ValueError, OverflowError):
            texts, codes = self._texts
            values = np.array([_number(text) for text in texts])[codes]
            others = np.flatnonzero(~self._is_text).tolist()
            values[others] = [_number(self._cells[row]) for row in others]
        return np.where(np.abs(values) < _LARGEST, values, np.nan)

    @cached_property
    def categories(self) -> tuple[dict[str | None, int], Ints]:
        """A number for each, in the order in which they appear, and each cell's. None stands for no category."""
        texts, codes = self._texts
        numbers: dict[str | None, int] = {}
        return numbers, np.array([numbers.setdefault(_category(text), len(numbers)) for text in texts], int)[codes]

    def columns(self) -> list[Column]:
        name, is_number = self._name, ~np.isnan(self.numbers)
        numbers, words = is_number.sum(), 0 if is_number.all() else np.count_nonzero(self._is_text & ~is_number)
        found, codes = self.categories if words else ({}, np.empty(0, int))
        categories = Counter(dict(zip(found, np.bincount(codes).tolist(), strict=True)))
        # A value seen once, such as an id, can teach nothing.
        common = [value for value, count in categories.most_common(MOST_CATEGORIES) if value is not None and count > 1]
        if numbers > words:
            return [Column(name), *(Column(name, value) for value in common if math.isnan(_number(value)))]
        return [Column(name, value) for value in common]

    @cached_property
    def _texts(self) -> tuple[list[str | None], Ints]:
        """The different ones, with None for all that is no text, and the place of each cell's."""
        texts = self._cells
        if set(map(type, texts)) != {str}:
            texts = [cell if isinstance(cell, str) else None for cell in texts]
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        return list(places), np.fromiter(map(places.__getitem__, texts), int, len(texts))

    @property
    def _is_text(self) -> Mask:
        texts, codes = self._texts
        return np.asarray(np.array([text is not None for text in texts], bool)[codes])


def encode(rows: Sequence[Features], columns: Sequence[Column]) -> Floats:
    """Rows under known columns. A list holds the features in the order of the columns."""
    return FeatureRows.of(rows).under(tuple(columns))


def flattened(rows: Sequence[Features]) -> Sequence[Features]:
    """Nested features under dotted names.

    >>> flattened([{"user": {"age": 41}, "embedding": [0.5, 2]}])
    [{'user.age': 41, 'embedding.0': 0.5, 'embedding.1': 2}]
    """
    if isinstance(rows, np.ndarray):
        return rows
    cells = itertools.chain.from_iterable([row.values() if isinstance(row, dict) else row for row in rows])
    if {dict, list}.isdisjoint(set(map(type, cells))):
        return rows
    return [dict(itertools.islice(_leaves(row, "", _DEEPEST), MAX_FEATURES)) for row in rows]


def _ids_and_times(rows: Sequence[Features], names: list[str]) -> list[str]:
    """Each would alone tell any two windows apart. Lists keep all their entries, which are known by position."""
    if not all(isinstance(row, dict) for row in rows):
        return []
    named = cast(Sequence[dict[str, Any]], rows)
    return [name for name in names if only_marks_rows(name, (row.get(name) for row in named))]


def _leaves(branch: Features, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in branch.items() if isinstance(branch, dict) else enumerate(branch):
        if isinstance(value, dict | list) and depth:
            yield from _leaves(value, f"{prefix}{key}.", depth - 1)
        else:
            yield f"{prefix}{key}", value


def _encode(count: int, columns: Sequence[Column], features: dict[str, _Feature]) -> Floats:
    values = np.empty((len(columns), count))
    for index, (name, category) in enumerate(columns):
        if category is None:
            values[index] = features[name].numbers
        else:
            numbers, codes = features[name].categories
            values[index] = codes == numbers.get(category, -1)
    return np.ascontiguousarray(values.T)


def _all_numbers(rows: Sequence[Features], names: list[str]) -> Floats | None:
    """The common case, quickly."""
    if names != _names(len(names)) and any(name.isdecimal() for name in names):
        return None  # Positions with gaps.
    if len(rows) > 1 and _all_numbers(rows[:1], names) is None:
        return None
    try:
        values = _as_matrix(rows, names)
    except (TypeError, ValueError, OverflowError):
        return None
    return np.where(np.abs(values) < _LARGEST, values, np.nan) if values.shape == (len(rows), len(names)) else None


def _as_matrix(rows: Sequence[Features], names: list[str]) -> Floats:
    if len(names) > 1 and len(rows) and isinstance(rows[0], dict):
        with suppress(KeyError, TypeError):  # Twice as fast, if every row has every name.
            cells = itertools.chain.from_iterable(map(itemgetter(*names), cast(Sequence[dict[str, Any]], rows)))
            return np.fromiter(cells, float, len(rows) * len(names)).reshape(len(rows), len(names))
    return np.array([[*map(row.get, names)] if isinstance(row, dict) else row for row in rows], float)


def _shape(row: Features) -> tuple[str, ...] | int:
    return tuple(row) if isinstance(row, dict) else len(row)


def _names(shape: tuple[str, ...] | int) -> list[str]:
    return list(map(str, range(shape)) if isinstance(shape, int) else shape)


def _number(cell: Any) -> float:
    try:
        number = float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if abs(number) < _LARGEST else math.nan


def _is_name(text: str) -> bool:
    """Whether an event can carry it."""
    return len(text) <= MAX_NAME_LENGTH and (text.isascii() or not _SURROGATE.search(text))


def _category(cell: Any) -> str | None:
    return cell if isinstance(cell, str) and cell and _is_name(cell) else None
