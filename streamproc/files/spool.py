"""The recent part of a file, kept for the validator to read its windows from."""

import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Self, cast

from streamproc.files.errors import SourceError
from streamproc.files.source import as_message
from streamproc.records import Unreadable, Value

_BATCH_HOLDING = "coalesce((SELECT max(first) FROM batches WHERE first <= ?), 0)"
_MEMORY_BYTES = 18_000_000  # Enough for the history of records with some ten features.


class Spool:
    """Batches of consecutive offsets: the latest in memory, and older ones in a nameless, temporary SQLite file."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", isolation_level=None)
        for pragma in ("journal_mode = OFF", "page_size = 65536", "cache_size = -1000", "secure_delete = OFF"):
            self._database.execute(f"PRAGMA {pragma}")
        self._database.execute("CREATE TABLE batches (first INTEGER PRIMARY KEY, lines BLOB)")
        self._latest: deque[tuple[range, bytes]] = deque()
        self._bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def append(self, first_offset: int, values: Sequence[Value]) -> None:
        try:
            lines = b"\n".join(cast(Sequence[bytes], values))
        except TypeError:
            # An unreadable row may span lines and is of no use to a test, so an empty line keeps its place.
            lines = b"\n".join([b"" if isinstance(value, Unreadable) else as_message(value) for value in values])
        self._latest.append((range(first_offset, first_offset + len(values)), lines))
        self._bytes += len(lines)
        while self._bytes > _MEMORY_BYTES:
            with disk_errors():
                self._database.execute("INSERT INTO batches VALUES (?, ?)", self._take_oldest())

    def read(self, first: int, last: int) -> Iterator[tuple[int, bytes]]:
        """The values between two offsets, both included."""
        query = f"SELECT first, lines FROM batches WHERE first BETWEEN {_BATCH_HOLDING} AND ? ORDER BY first"
        latest = [(span.start, lines) for span, lines in self._latest if first < span.stop and span.start <= last]
        for start, lines in chain(self._database.execute(query, (first, last)), latest):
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

    def _take_oldest(self) -> tuple[int, bytes]:
        span, lines = self._latest.popleft()
        self._bytes -= len(lines)
        return span.start, lines


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise SourceError(f"cannot keep rows in a temporary file ({error}); TMPDIR chooses the place") from None
