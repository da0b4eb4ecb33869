"""Parquet, through pyarrow. A flat file is a table, and a nested one holds messages."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, repeat
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet

from streamproc.decoding.values import as_json_value
from streamproc.files.enveloped import packed_columns, typed_records
from streamproc.files.errors import SourceError
from streamproc.files.layout import SAMPLE_ROWS, Layout, Reading
from streamproc.files.parts import Part
from streamproc.files.sizes import LongRow, as_object, check_width, within_length
from streamproc.files.tables import Columns
from streamproc.records import BadRecord, Unreadable, Value, raw_bytes
from streamproc.support.limits import MAX_RECORD_BYTES

_CELLS_AT_A_TIME = 200_000


@contextmanager
def seekable(file: BinaryIO, content: BinaryIO) -> Iterator[Any]:
    """Parquet is read from its end, so what comes through a pipe or gzip goes to a temporary file first."""
    if file.seekable():
        position = file.tell()
        file.seek(0)
        if file.read(4) == b"PAR1":
            yield file
            return
        file.seek(position)
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(content, copy)
        yield copy


class ParquetReader:
    """Of one file or several. A file is used only until the next is asked for."""

    def __init__(self, files: Iterator[tuple[Part, BinaryIO]], reading: Reading) -> None:
        self._reading = reading
        opened = ((part, _opened(file)) for part, file in files)
        part, first = next(opened)
        self._files = chain([(part, first)], opened)
        with _refusals():
            schema = first.schema_arrow
        self._columns = Columns(part, schema.names, reading.notify)
        self._names = self._columns.names
        self.rows: int = first.metadata.num_rows
        """Those of the first file."""
        self.is_nested = any(map(pa.types.is_nested, schema.types))

    def objects(self) -> Iterator[Sequence[Value]]:
        for rows in self._batches():
            yield [as_object(self._names, row) for row in rows]

    def records(self) -> Iterator[Sequence[Value]]:
        reading = self._reading
        check_width(len(self._names), reading.decoder.format)
        layout, batches = None, self._batches()
        for rows in batches:
            if layout is None and packed_columns(self._names, rows, reading):
                yield from zip(typed_records(self._names, chain([rows], batches), reading))
                return
            layout = layout or Layout(len(self._names), self._names, rows, reading)
            yield [self._record(layout, row) for row in rows]

    def _record(self, layout: Layout, row: Sequence[Any]) -> Value:
        if isinstance(row, LongRow):
            return as_object(self._names, row)
        try:
            return layout.record(row, [row[column] for column in layout.features], lambda value: value)
        except BadRecord as error:
            return Unreadable(raw_bytes(dict(zip(self._names, row, strict=True))), str(error))

    def _batches(self) -> Iterator[list[tuple[Any, ...]]]:
        size = SAMPLE_ROWS * 5 if self.is_nested else max(_CELLS_AT_A_TIME // max(len(self._names), 1), SAMPLE_ROWS)
        rows: list[tuple[Any, ...]] = []
        for part, file in self._files:
            with _refusals():
                if not file.metadata.num_rows:
                    continue
                arrange = self._columns.arranger(part, file.schema_arrow.names)
                for batch in file.iter_batches(size, use_threads=False):
                    columns = arrange(list(map(_values, batch.columns)), repeat)
                    found = islice(zip(*columns, strict=False), len(batch))
                    rows += map(within_length, found) if batch.nbytes > MAX_RECORD_BYTES else found
                    if len(rows) >= size:  # Small files make one batch, since the layout is judged on the first.
                        yield rows
                        rows = []
        if rows:
            yield rows


def _opened(file: BinaryIO) -> Any:
    with _refusals():
        return pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)


def _values(column: Any) -> list[Any]:
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind) or kind == pa.string():
        return list(column.to_pylist())
    if (coarser := _in_microseconds(kind)) != kind:
        column = column.cast(coarser, safe=False)
    return list(map(as_json_value, column.to_pylist(maps_as_pydicts="lossy")))


def _in_microseconds(kind: Any) -> Any:
    """Python's times hold nothing finer, and pandas writes nanoseconds."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_in_microseconds(field.type)) for field in kind])
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(_in_microseconds(kind.value_type)))
    if getattr(kind, "unit", None) != "ns":
        return kind
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    return pa.duration("us") if pa.types.is_duration(kind) else pa.time64("us")


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise SourceError(f"the Parquet data is cut off, damaged or of a kind that cannot be read: {error}") from None
