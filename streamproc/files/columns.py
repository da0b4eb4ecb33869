"""How a row of text becomes a record."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from streamproc.files.cells import Cells, decimal_mark
from streamproc.files.enveloped import cell_reader, message_records, packed_columns
from streamproc.files.errors import SourceError
from streamproc.files.layout import SAMPLE_ROWS, Layout, Reading, rows_to_judge
from streamproc.files.lines import sample_of
from streamproc.files.scores import unpacked
from streamproc.records import BadRecord, Unreadable, Value, not_utf8

BAD_QUOTES = "the row's quotes do not match"
_CELLS_FOR_THE_MARK = 20_000


class Row(NamedTuple):
    cells: list[str] | None
    text: str
    fault: str = BAD_QUOTES
    """Why there are no cells, if there are none."""


def table_records(
    rows: Iterator[Row], width: int, names: Sequence[str] | None, reading: Reading, delimiter: str = ","
) -> Iterator[Value]:
    sample = sample_of(rows, rows_to_judge(width), lambda row: len(row.text))
    table = [row.cells for row in sample if row.cells is not None and len(row.cells) == width]
    mark = {"point": ".", "comma": ","}.get(reading.options.decimal or "")
    mark = mark or decimal_mark(islice(chain.from_iterable(table[:SAMPLE_ROWS]), _CELLS_FOR_THE_MARK))
    reader, lenient = Cells(mark, doubts_points=delimiter == ";"), Cells(mark or ".")
    values = [lenient.values(cells, any("_" in cell for cell in cells)) for cells in table]
    if names and (packed := packed_columns(names, values, reading)):
        message_of = cell_reader(names, packed, reading, reader.value)
        yield from message_records(_messages(chain(sample, rows), width, message_of), reading)
        return
    layout = Layout(width, names, values, reading)
    is_packed = names is not None and [names[column] for column in layout.features] == ["features"]
    for offset, (cells, text, fault) in enumerate(chain(sample, rows)):
        try:
            if cells is None:
                raise BadRecord(fault)
            if len(cells) != width:
                raise BadRecord(_wrong_width(cells, width))
            if not text.isascii() and not _is_unicode(text):
                raise BadRecord(not_utf8("row"))
            features = reader.values([cells[column] for column in layout.features], "_" in text)
            yield layout.record(cells, [unpacked(features[0])] if is_packed else features, reader.value)
        except BadRecord as error:
            yield Unreadable(text.rstrip("\r\n").encode(errors="surrogateescape"), str(error))
        except SourceError as error:
            raise SourceError(f"row {offset}: {error}") from None


def _messages(rows: Iterable[Row], width: int, message_of: Callable[[list[str]], dict[str, Any]]) -> Iterator[Value]:
    for cells, text, fault in rows:
        if cells is not None and len(cells) == width and _is_unicode(text):
            yield message_of(cells)
            continue
        if cells is not None:
            fault = not_utf8("row") if len(cells) == width else _wrong_width(cells, width)
        yield Unreadable(text.rstrip("\r\n").encode(errors="surrogateescape"), fault)


def _wrong_width(cells: list[str], width: int) -> str:
    return f"the row has {len(cells)} cells, and the table has {width} columns"


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True
