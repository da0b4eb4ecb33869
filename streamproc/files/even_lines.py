"""Lines of CSV that are each one row of the table's width, as nearly all are. They are cut into cells on demand."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any, Self, overload

import numpy as np

from streamproc.files.lines import lines_of
from streamproc.files.row_reader import LazyRows, Row
from streamproc.support.compiled import Ints

_NEWLINE = ord("\n")


@dataclass(eq=False)
class EvenLines(LazyRows[Row]):
    lines: Sequence[str]
    delimiter: str
    cut: "_Bounds | list[list[str]] | None" = field(default=None, repr=False)
    """What `even_lines` found, until `columns` has used it. It takes more memory than the lines."""

    def columns(self, numbers: Sequence[int], places: list[int] | None = None) -> Sequence[Sequence[Any]]:
        cut, self.cut = self.cut if places is None else None, None
        if isinstance(cut, _Bounds):
            return list(map(cut.column, numbers))
        lines = self.lines if places is None else list(map(self.lines.__getitem__, places))
        if cut or '"' in (text := self.delimiter.join(map(str.rstrip, lines, repeat("\r\n")))):
            cells = list(chain.from_iterable(cut or map(self._cells, lines)))
        else:
            cells = text.split(self.delimiter)
        return [cells[number :: len(cells) // len(lines)] for number in numbers]

    def __reduce__(self) -> tuple[Any, ...]:
        """One text is copied faster than many."""
        return _from_text, ("".join(self.lines), self.delimiter)

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, which: int) -> Row: ...
    @overload
    def __getitem__(self, which: slice) -> Self: ...
    def __getitem__(self, which: int | slice) -> Row | Self:
        if isinstance(which, slice):
            return type(self)(self.lines[which], self.delimiter)
        return Row(self._cells(self.lines[which]), self.lines[which])

    def _cells(self, line: str) -> list[str]:
        return next(_reader([line], self.delimiter)) if '"' in line else line.rstrip("\r\n").split(self.delimiter)


@dataclass(frozen=True)
class _Bounds:
    data: Ints
    ends: Ints
    """Of all cells, row after row, behind a -1."""
    width: int

    def column(self, number: int) -> list[str]:
        starts, ends = self.ends[number : -1 : self.width] + 1, self.ends[number + 1 :: self.width]
        lengths = ends + 1 - starts
        stops = np.cumsum(lengths)
        text = self.data[np.repeat(starts - (stops - lengths), lengths) + np.arange(stops[-1])]
        text[stops - 1] = _NEWLINE
        return str(text[:-1].tobytes(), "utf-8").split("\n")


def even_lines(lines: Sequence[str], text: str, delimiter: str, width: int) -> EvenLines | None:
    """None unless all are. `text` is the lines joined."""
    try:
        data = (text.replace("\r\n", "\n") if "\r" in text else text).encode()
    except UnicodeEncodeError:
        return None
    if '"' in text or b"\r" in data or not delimiter.isascii():
        table = _table(lines, text, delimiter)
        return EvenLines(lines, delimiter, table) if table and set(map(len, table)) == {width} else None
    letters = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
    ends = np.flatnonzero((letters == ord(delimiter)) | (letters == _NEWLINE))
    if len(ends) != width * len(lines) or (letters[ends[width - 1 :: width]] != _NEWLINE).any():
        return None
    return EvenLines(lines, delimiter, _Bounds(letters, np.append(-1, ends), width))


def _from_text(text: str, delimiter: str) -> EvenLines:
    return EvenLines(lines_of(text), delimiter)


def _table(lines: Sequence[str], text: str, delimiter: str) -> list[list[str]] | None:
    # The csv module drops the spaces before a cell, which a line with no quotes keeps.
    is_padded = f"{delimiter} " in text or any(map(str.startswith, lines, repeat(" ")))
    if is_padded and not all('"' in line for line in lines):
        return None
    try:
        table = list(_reader(lines, delimiter))
    except csv.Error:
        return None
    return table if len(table) == len(lines) else None


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
