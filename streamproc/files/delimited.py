"""CSV, with commas or tabs."""

import csv
from collections import Counter, deque
from collections.abc import Iterator
from itertools import chain, islice

from streamproc.files.columns import CLASS_FIELDS, Columns, Notify, cell_value, unreadable
from streamproc.files.errors import SourceError
from streamproc.records import Value

_SAMPLE_ROWS = 100
_MISSING_WORDS = {"?", "na", "n/a", "null", "none"}

# The cells, or None where the quoting is broken, and the text that they came from.
Row = tuple[list[str] | None, str]


def read_delimited(lines: Iterator[str], notify: Notify) -> Iterator[Value]:
    first_line = next((line for line in lines if line.strip()), None)
    if first_line is None:
        return
    delimiter = "\t" if first_line.count("\t") > first_line.count(",") else ","
    rows = _split_rows(chain([first_line], lines), delimiter)
    sample = list(islice(rows, _SAMPLE_ROWS))
    table = [cells for cells, _ in sample if cells is not None]
    names = None
    if sample[0][0] is not None and _is_header(table[0], table[1:]):
        names = [name.strip() for name in table[0]]
        del sample[0]
    width = len(names) if names else Counter(map(len, table or [[]])).most_common(1)[0][0]
    if width < 2 or (delimiter == "," and first_line.count(";") >= width - 1 and not names):
        raise SourceError("a table needs two or more columns, separated by commas or tabs")
    columns = Columns(width, names, notify)
    for cells, text in chain(sample, rows):
        yield unreadable(text, "the row's quotes do not match") if cells is None else columns.record(cells, text)


def _split_rows(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    """A quoted cell may span lines. A quote that never closes costs its own row, not the rows that it swallowed."""
    returned: deque[str] = deque()
    taken: list[str] = []

    def take() -> Iterator[str]:
        while line := returned.popleft() if returned else next(lines, ""):
            taken.append(line)
            yield line

    width = None
    while line := returned.popleft() if returned else next(lines, ""):
        if not line.strip():
            continue
        cells: list[str] | None
        if '"' not in line:
            cells = line.rstrip("\r\n").split(delimiter)
        else:
            taken[:] = [line]
            try:
                cells = next(csv.reader(chain([line], take()), delimiter=delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                cells = None
            if cells is None or (len(taken) > 1 and width not in (None, len(cells))):
                cells = None
                returned.extendleft(reversed(taken[1:]))
            else:
                line = "".join(taken)
        if width is None and cells is not None:
            width = len(cells)
        yield cells, line


def _is_header(first: list[str], later: list[list[str]]) -> bool:
    if any(cell.strip().lower() in CLASS_FIELDS for cell in first):
        return True
    later = [cells for cells in later if len(cells) == len(first)]
    for column, cell in enumerate(first):
        numbers_below = sum(isinstance(cell_value(cells[column]), float) for cells in later)
        if _is_word(cell) and numbers_below > 0.9 * len(later) and cell not in (cells[column] for cells in later):
            return True
    # In a table of words only, a class comes up again and the name of its column does not.
    return len(first) > 1 and all(map(_is_word, first)) and all(cells[-1] != first[-1] for cells in later)


def _is_word(cell: str) -> bool:
    return isinstance(cell_value(cell), str) and cell.strip().lower() not in _MISSING_WORDS
