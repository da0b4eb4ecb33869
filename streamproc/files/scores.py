"""How the cells of a row become its score."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from streamproc.records import Label, Score, as_score


class ScoreColumns(NamedTuple):
    columns: Sequence[int]
    classes: Sequence[Label] = ()
    """Of each column, where there are several and the table shows it."""
    falls: bool = False
    """Whether the one column falls with the positive class."""
    is_probability: bool = False

    def score(self, cells: Sequence[Any]) -> Score | None:
        if len(cells) > 1:
            return as_score(dict(zip(self.classes, cells, strict=True)) if self.classes else list(cells))
        score = as_score(unpacked(cells[0]))
        if self.falls and isinstance(score, float):
            return 1 - score if self.is_probability else -score
        return score


def unpacked(cell: Any) -> Any:
    """A table that was made from records has a list or a map as JSON in one cell."""
    if isinstance(cell, str):
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(cell)
    return cell
