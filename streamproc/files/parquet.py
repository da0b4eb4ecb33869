"""Parquet, through pyarrow. A flat file is a table, and a nested one holds messages."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet

from streamproc.files.arrow_rows import ArrowRows, Constant
from streamproc.files.enveloped import packed_columns, typed_records
from streamproc.files.errors import SourceError
from streamproc.files.layout import SAMPLE_ROWS, Layout, Reading, rows_to_judge
from streamproc.files.parts import Part
from streamproc.files.row_reader import TypedReader
from streamproc.files.sizes import as_object, check_width, within_length
from streamproc.files.tables import Columns
from streamproc.records import Value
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
        reader, batches = None, self._batches()
        for rows in batches:
            if reader is None:
                sample = list(rows[: rows_to_judge(len(self._names))])
                if packed_columns(self._names, sample, reading):
                    yield from zip(typed_records(self._names, chain([rows], batches), reading))
                    return
                reader = TypedReader(Layout(len(self._names), self._names, sample, reading), self._names)
            # Only now, so that numba takes the memory that unpacking a huge first batch has given back.
            from streamproc.files.table_records import records_of

            yield records_of(rows, reader)

    def _batches(self) -> Iterator[Sequence[tuple[Any, ...]]]:
        size = SAMPLE_ROWS * 5 if self.is_nested else max(_CELLS_AT_A_TIME // max(len(self._names), 1), SAMPLE_ROWS)
        rows: list[tuple[Any, ...]] = []
        is_first = True
        for part, file in self._files:
            with _refusals():
                if not file.metadata.num_rows:
                    continue
                arrange = self._columns.arranger(part, file.schema_arrow.names)
                for batch in file.iter_batches(size, use_threads=False):
                    found = ArrowRows(arrange(batch.columns, Constant), len(batch))
                    may_be_long = batch.nbytes > MAX_RECORD_BYTES
                    # Small files make one batch at the start, since the layout is judged on the first.
                    is_enough = not is_first or (not rows and len(batch) >= size)
                    if is_enough and not self.is_nested and not may_be_long and found.can_wait():
                        yield from filter(None, (rows, found))
                    else:
                        rows += map(within_length, found) if may_be_long else found
                        if len(rows) < size:
                            continue
                        yield rows
                    rows, is_first = [], False
        if rows:
            yield rows


def _opened(file: BinaryIO) -> Any:
    with _refusals():
        return pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise SourceError(f"the Parquet data is cut off, damaged or of a kind that cannot be read: {error}") from None
