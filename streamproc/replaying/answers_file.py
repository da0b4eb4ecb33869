"""The file of `--predictions`."""

import csv
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TextIO

import orjson

from streamproc.support.text import inert

if TYPE_CHECKING:
    from streamproc.replaying.closed_loop import Answer

_HEADER = ("offset", "label", "prediction", "score")


class AnswersFile:
    """It has the column `score` if any of the first rows has one."""

    def __init__(self, file: TextIO, row_at: Callable[[int], int]) -> None:
        self._writer, self._row_at, self._width = csv.writer(file, lineterminator="\n"), row_at, 0

    def write(self, rows: Sequence["Answer"]) -> None:
        if rows and not self._width:
            self._begin(has_scores=any(row.score is not None for row in rows))
        self._writer.writerows([self._row_at(row.offset), *map(_cell, row[1 : self._width])] for row in rows)

    def close(self) -> None:
        if not self._width:
            self._begin(has_scores=False)

    def _begin(self, *, has_scores: bool) -> None:
        self._width = len(_HEADER) - (not has_scores)
        self._writer.writerow(_HEADER[: self._width])


def _cell(value: Any) -> Any:
    if isinstance(value, tuple | dict):
        return orjson.dumps(value, option=orjson.OPT_NON_STR_KEYS).decode()
    return value if value is None or isinstance(value, float) else inert(value)
