"""Data frames and iterables of records, read as a Parquet file and a JSON Lines file are."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

from streamproc.decoding.decoder import Decoder
from streamproc.decoding.plain import as_json, is_named, plain
from streamproc.files.enveloped import packed_columns, typed_records
from streamproc.files.layout import SAMPLE_ROWS, Layout, Notify
from streamproc.files.parts import DATA_ENDINGS, Parts, ending_of
from streamproc.files.row_reader import TypedReader
from streamproc.files.sizes import as_object, check_width, may_be_long, within_length
from streamproc.files.source import FileSource
from streamproc.files.table_records import records_of
from streamproc.records import Value
from streamproc.replaying.engine import OpenRows

FRAME, RECORDS = "frame", "records"
"""What stands for the topic in the events."""

# Both trade the memory of one copy against the cost of a call.
_CELLS_AT_A_TIME = 200_000
_RECORDS_AT_A_TIME = 256


def as_source(source: Any) -> str | tuple[str, ...] | OpenRows:
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    if _is(source, "pandas", "DataFrame") or _is(source, "polars", "DataFrame"):
        return partial(_Frame, source)
    if _is(source, "polars", "LazyFrame"):
        raise TypeError("source is a LazyFrame: call its collect() first")
    if isinstance(source, Mapping | bytes) or not isinstance(source, Iterable):
        raise TypeError(
            "source must be a path, a kafka:// address, a pandas or Polars frame, or an iterable of records, "
            f"not {type(source).__name__}"
        )
    if isinstance(source, Iterator):
        first = list(islice(source, 1))
        source = chain(first, source)
        if first and _is_path(first[0]):  # As from `glob`, whose order means nothing.
            return tuple(sorted(map(os.fsdecode, source)))
    elif isinstance(source, Sequence | set) and source and all(map(_is_path, source)):
        return tuple(map(os.fsdecode, sorted(source) if isinstance(source, set) else source))
    return partial(_Records, source)


def _is_path(item: Any) -> bool:
    """Any other text is a line of JSON, or a bad one."""
    if not isinstance(item, str):
        return isinstance(item, os.PathLike)
    return not item.lstrip().startswith("{") and (os.path.exists(item) or ending_of(Path(item)) in DATA_ENDINGS)


def _is(value: Any, library: str, kind: str) -> bool:
    """Whoever holds a frame has imported its library, so this imports nothing."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


class _InMemory(FileSource):
    """Takes from a file its decoding, its counting of rows and its errors, and opens nothing."""

    def __init__(self, name: str, rows: Any, notify: Notify, decoder: Decoder) -> None:
        super().__init__(Parts(Path(name), [], []), notify, decoder)
        self.can_be_read_again = isinstance(rows, Sized) and not isinstance(rows, Iterator)
        self._given = rows
        self.length = len(rows) if isinstance(rows, Sized) else None

    def __enter__(self) -> Self:
        return self

    @property
    def share_read(self) -> float | None:
        return self._rows / self.length if self.length else None


class _Records(_InMemory):
    def __init__(self, records: Iterable[Any], notify: Notify, decoder: Decoder) -> None:
        super().__init__(RECORDS, records, notify, decoder)

    def _read(self) -> Iterator[Sequence[Value]]:
        records = iter(self._given)
        first = list(islice(records, 1))
        # After a good start, such an item is bad data and becomes a dead letter.
        if first and not (is_named(first[0]) or isinstance(first[0], str | bytes)):
            raise TypeError(f"a record must be a mapping or a line of JSON, not {type(first[0]).__name__}")
        messages = map(_as_message, chain(first, records))
        return self._decoded(iter(lambda: list(islice(messages, _RECORDS_AT_A_TIME)), []))


def _as_message(record: Any) -> bytes:
    if isinstance(record, str):
        record = record.encode(errors="surrogatepass")
    # On one line, which is how rows are kept for the validator.
    return record.strip().replace(b"\n", b" ") if isinstance(record, bytes) else as_json(record)


class _Frame(_InMemory):
    def __init__(self, frame: Any, notify: Notify, decoder: Decoder) -> None:
        super().__init__(FRAME, frame, notify, decoder)

    def _read(self) -> Iterator[Sequence[Value]]:
        check_width(len(self._given.columns), self._reading.decoder.format)
        columns = _columns(self._given)
        names = [name for name, _ in columns]
        chunks = _in_chunks([column for _, column in columns], len(self._given))
        if not (first := next(chunks, [])):
            return iter(())
        chunks, sample = chain([first], chunks), first[:SAMPLE_ROWS]
        if any(isinstance(cell, list | dict) for row in sample for cell in row):
            return self._decoded(([as_object(names, row) for row in rows] for rows in chunks), always=True)
        if packed_columns(names, first, self._reading):
            return zip(typed_records(names, chunks, self._reading))
        reader = TypedReader(Layout(len(names), names, first, self._reading), names)
        return (records_of(rows, reader) for rows in chunks)


def _columns(frame: Any) -> list[tuple[str, Any]]:
    """An index that has a name or holds times comes first, as in `to_csv`. Any other only numbers the rows."""
    if _is(frame, "polars", "DataFrame"):
        return [(column.name, column) for column in frame.get_columns()]
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    index = [
        ("time" if level.name is None else str(level.name), level)
        for level in levels
        if level.name is not None or level.dtype.kind == "M"
    ]
    own = [(str(name), column.array) for name, column in frame.items()]
    return [(name, level) for name, level in index if name not in dict(own)] + own


def _in_chunks(columns: list[Any], rows: int) -> Iterator[list[tuple[Any, ...]]]:
    size = max(_CELLS_AT_A_TIME // max(len(columns), 1), SAMPLE_ROWS)
    for start in range(0, rows, size):
        cells = [_cells(column[start : start + size]) for column in columns]
        found = zip(*cells, strict=True)
        yield list(map(within_length, found) if may_be_long(cells) else found)


def _cells(column: Any) -> list[Any]:
    cells = column.to_list() if hasattr(column, "to_list") else column.tolist()
    return [cell if cell.__class__ is float and cell == cell else plain(cell) for cell in cells]
