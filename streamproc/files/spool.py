"""The recent part of a file, kept for the validator to read its windows from."""

import io
import pickle
import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, Self, cast

from streamproc.decoding.decoder import Decoder
from streamproc.files.chunks import is_lazy
from streamproc.files.errors import SourceError
from streamproc.files.row_reader import RowReader
from streamproc.files.source import as_message
from streamproc.records import Unreadable, Value

_BATCH_HOLDING = "coalesce((SELECT max(first) FROM batches WHERE first <= ?), 0)"
_MEMORY_BYTES = 18_000_000  # Enough for the history of records with some ten features.


class Spool:
    """Batches of consecutive offsets: the latest in memory, and older ones in a nameless, temporary SQLite file.

    Each is lines of JSON. A lazy one is packed as it is, since few are ever read.
    """

    def __init__(self) -> None:
        self._database = sqlite3.connect("", isolation_level=None)
        for pragma in ("journal_mode = OFF", "page_size = 65536", "cache_size = -1000", "secure_delete = OFF"):
            self._database.execute(f"PRAGMA {pragma}")
        self._database.execute("CREATE TABLE batches (first INTEGER PRIMARY KEY, lines BLOB, is_packed INTEGER)")
        self._latest: deque[tuple[range, bytes, bool]] = deque()
        self._packer = _Packer()
        self._bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def append(self, first_offset: int, values: Sequence[Value]) -> None:
        packed = self._packer.pack(values) if is_lazy(values) else None
        lines = packed or _as_lines(values)
        self._latest.append((range(first_offset, first_offset + len(values)), lines, bool(packed)))
        self._bytes += len(lines)
        while self._bytes > _MEMORY_BYTES:
            with disk_errors():
                self._database.execute("INSERT INTO batches VALUES (?, ?, ?)", self._take_oldest())

    def read(self, first: int, last: int) -> Iterator[tuple[int, bytes]]:
        """The values between two offsets, both included."""
        query = f"SELECT * FROM batches WHERE first BETWEEN {_BATCH_HOLDING} AND ? ORDER BY first"
        wanted = [place for place, (span, *_) in enumerate(self._latest) if first < span.stop and span.start <= last]
        latest = list(map(self._unpacked, wanted))
        for start, stored, is_packed in chain(self._database.execute(query, (first, last)), latest):
            lines = _as_lines(self._packer.unpack(stored)) if is_packed else stored
            skipped = max(first - start, 0)
            for offset, line in enumerate(lines.split(b"\n")[skipped : last + 1 - start], start + skipped):
                if line:
                    yield offset, line

    def forget_before(self, offset: int) -> None:
        while self._latest and self._latest[0][0].stop <= offset:
            self._take_oldest()
        is_disk_needed = not self._latest or offset < self._latest[0][0].start
        with disk_errors():
            self._database.execute(
                f"DELETE FROM batches WHERE ? OR first < {_BATCH_HOLDING}", (not is_disk_needed, offset)
            )

    def _unpacked(self, place: int) -> tuple[int, bytes, bool]:
        """It stays so, since the next look or review reads much of the last one's again."""
        span, lines, is_packed = self._latest[place]
        if is_packed:
            self._bytes -= len(lines)
            lines = _as_lines(self._packer.unpack(lines))
            self._bytes += len(lines)
            self._latest[place] = span, lines, False
        return span.start, lines, False

    def _take_oldest(self) -> tuple[int, bytes, bool]:
        span, lines, is_packed = self._latest.popleft()
        self._bytes -= len(lines)
        return span.start, lines, is_packed


def _as_lines(values: Sequence[Value]) -> bytes:
    built = list(values)
    try:
        return b"\n".join(cast(list[bytes], built))
    except TypeError:
        # An unreadable row may span lines and is of no use to a test, so an empty line keeps its place.
        return b"\n".join([b"" if isinstance(value, Unreadable) else as_message(value) for value in built])


class _Packer:
    """Pickles for this process alone. The readers that all chunks share stay here, and a pickle has their keys."""

    def __init__(self) -> None:
        readers: dict[int, object] = {}

        class Pickler(pickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                if not isinstance(value, RowReader | Decoder):
                    return NotImplemented
                readers[id(value)] = value
                return _Packer, (id(value),)

        class Unpickler(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                return readers.get if name == _Packer.__name__ else super().find_class(module, name)

        self._pickler, self._unpickler = Pickler, Unpickler

    def pack(self, values: Sequence[Value]) -> bytes | None:
        """None if a row among them is parsed already, and nested too deeply."""
        pickler = self._pickler(packed := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.fast = True  # Rows hold no cycles, and looking for them takes longer than copying.
        try:
            pickler.dump(values)
        except RecursionError:
            return None
        return packed.getvalue()

    def unpack(self, packed: bytes) -> Sequence[Value]:
        return cast(Sequence[Value], self._unpickler(io.BytesIO(packed)).load())


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise SourceError(f"cannot keep rows in a temporary file ({error}); TMPDIR chooses the place") from None
