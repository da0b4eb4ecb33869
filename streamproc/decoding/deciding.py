"""What the decoder looks at in each value of a message. Messages that agree in all of that are decoded alike.

A change in how the decoder treats a value needs its counterpart here. tests/fuzz/test_reshaped.py compares the two.
"""

from collections.abc import Callable, Hashable
from functools import partial
from types import NoneType
from typing import Any, NamedTuple

import numpy as np

from streamproc.decoding.chances import ROUNDING, THRESHOLD
from streamproc.decoding.envelopes.text import is_json
from streamproc.decoding.options import InputFormat
from streamproc.decoding.shapes import Leaf
from streamproc.decoding.usual import Guess
from streamproc.support.bookkeeping import marks_a_split, names_a_time
from streamproc.support.compiled import Ints

_EXACT = -1
_BANDS = 6


class Role(NamedTuple):
    marks: Callable[[list[Any]], Ints] | None
    """Gives a column's values small numbers, the same for those that are treated alike. None if all are."""
    stand_in: Callable[[Any, int], Any]
    """From a value and its mark: one that is treated alike, and is a new object unless the mark fixes the value."""


def role_of(leaf: Leaf, given: InputFormat, guessed: Guess) -> Role:
    path, name = ".".join(leaf.keys), leaf.keys[0]
    paths = {field: own or field for field, own in given.paths.items()}
    exact = map(paths.get, ("label", "model", "model_version", "own_prediction"))
    if path in (guessed.label, "features", "task", *exact):
        return Role(_by_value, lambda value, _: value)
    is_prediction = path in (paths["prediction"], guessed.prediction)
    if is_prediction or path in given.score or name in (*guessed.scores, "score"):
        cut = THRESHOLD if given.threshold is None else given.threshold
        marks = partial(_by_band, cut, is_prediction and given.threshold is None)
        return Role(marks, lambda value, mark: value * 1.0 if mark < _BANDS or type(value) is float else value)
    if path in given.features or path in given.segment_by or marks_a_split(leaf.keys[-1], "test"):
        return Role(partial(_by_sort, leaf.keys[-1]), _of_its_sort)
    named = (*paths.values(), *given.features, *given.segment_by, *given.ignore)
    if path in named or path.removeprefix("features.") in named or (path == name and names_a_time(name)):
        return Role(_by_presence, lambda value, _: None if value is None else _new_number())
    return Role(None, lambda *_: _new_number())


def _numbered(keys: list[Hashable]) -> Ints:
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.fromiter(map(numbers.__getitem__, keys), np.int64, len(keys))


def _by_value(column: list[Any]) -> Ints:
    """1, 1.0 and true are equal in Python, and not always to the decoder."""
    types = list(map(type, column))
    return _numbered(column if len(set(types)) == 1 else list(zip(types, column, strict=True)))


def _by_band(cut: float, may_be_class: bool, column: list[Any]) -> Ints:
    """A score counts by its side of the cut and by whether it is a probability. Any other value counts as it is."""
    if set(map(type, column)) == {float}:
        numbers = np.fromiter(column, float, len(column))
    elif may_be_class and float not in map(type, column):
        return _BANDS + _by_value(column)
    else:
        numbers = np.array([v if v.__class__ in (float, int) and abs(v) < 2**53 else np.nan for v in column], float)
    bands = np.where((numbers > 0) & (numbers < 1), 0, _EXACT)
    if not may_be_class:
        bands[numbers < 0], bands[numbers > 1 + 2 * ROUNDING] = 1, 2
    marks = np.asarray(2 * bands + (numbers >= cut), np.int64)
    if len(others := np.flatnonzero(bands == _EXACT)):
        marks[others] = _BANDS + _by_value([column[place] for place in others.tolist()])
        # Whether this is a rounded probability depends on the other classes', so it is like no other.
        near = others[(numbers[others] > 1) & (numbers[others] < 2)]
        marks[near] = marks.max() + 1 + np.arange(len(near))
    return marks


def _by_presence(column: list[Any]) -> Ints:
    if NoneType not in map(type, column):
        return np.zeros(len(column), np.int64)
    return np.array([value is None for value in column], np.int64)


def _by_sort(name: str, column: list[Any]) -> Ints:
    if str not in (types := set(map(type, column))):
        return _by_presence(column) if NoneType in types else np.zeros(len(column), np.int64)
    sorts = {
        value: 2 + is_json(value) + 2 * marks_a_split(name, value) if isinstance(value, str) else value is None
        for value in dict.fromkeys(column)
    }
    return np.fromiter(map(sorts.__getitem__, column), np.int64, len(column))


def _of_its_sort(value: Any, _: int) -> Any:
    if isinstance(value, str):
        return (value.ljust(2) + " ")[:-1]  # Python shares shorter texts.
    return None if value is None else _new_number()


def _new_number() -> float:
    return float("0.5")
