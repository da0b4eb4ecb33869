"""Finds a table's label and prediction under their usual names, and tells a column of probabilities."""

import operator
from collections.abc import Mapping, Sequence
from itertools import chain, compress
from typing import Any

from streamproc.decoding.chances import as_chances, is_class
from streamproc.decoding.tasks import Tasks, are_numbers
from streamproc.decoding.usual import WEAK, Question, rank_of, score_names, stand_in, usual_name
from streamproc.files.errors import SourceError
from streamproc.files.scores import unpacked
from streamproc.support.limits import MAX_CLASSES

_FEWEST_FRACTIONS = 3  # A tree may be sure of most rows.

Columns = Mapping[str, Sequence[Any]]
"""The first values of each column that has no other use, in the table's order."""


def usual_prediction(columns: Columns) -> str | None:
    scores = [name for name in score_names(columns) if are_chances(columns[name])]
    return _usual([name for name, values in columns.items() if values], "prediction") or stand_in(scores)


def usual_label(columns: Columns, predictions: Sequence[Any], is_needed: bool, tasks: Tasks) -> str | None:
    """None leaves it to the last column, since a feature may be named `y` or `target` too."""

    def may_be(values: Sequence[Any]) -> bool:
        pairs = list(zip(values, predictions, strict=False))
        return _are_labels(values) or tasks.has_regression or (bool(pairs) and are_numbers(pairs))

    names = [name for name, values in columns.items() if rank_of(name, "label") is not None and may_be(values)]
    last = next(reversed(list(columns)), "")
    if is_needed and not predictions and last in names:
        return last
    name = _usual(names, "label")
    if name is None or rank_of(name, "label") != WEAK:
        return name
    hits = [sum(map(operator.eq, columns[each], predictions)) for each in (name, last)]
    return name if is_needed and predictions and hits[0] >= hits[1] else None


def are_chances(values: Sequence[Any]) -> bool:
    """A stray fraction among classes is a bad row, and a stray word among probabilities is one too."""
    is_other = [not is_class(value) or str(value).startswith(("[", "{")) for value in values]
    others = list(compress(values, is_other))
    if 2 * len(others) <= len(values) and len(set(map(str, others))) < _FEWEST_FRACTIONS:
        return False
    numbers = (value for value in values if not isinstance(value, str))
    return all(as_chances(unpacked(value)) is not None for value in chain(others, numbers))


def _usual(names: Sequence[str], field: str) -> str | None:
    try:
        return usual_name(names, field)
    except Question as question:
        raise SourceError(f"the columns {question}") from None


def _are_labels(values: Sequence[Any]) -> bool:
    return 2 * sum(map(is_class, values)) >= len(values) and len(set(map(str, values))) <= MAX_CLASSES
