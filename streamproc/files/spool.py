"""The recent part of a file, kept on disk for the validator to read its windows from."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Self, cast

from streamproc.files.errors import SourceError
from streamproc.files.source import as_message
from streamproc.records import Unreadable, Value

_BATCH_HOLDING = "coalesce((SELECT max(first) FROM batches WHERE first <= ?), 0)"


class Spool:
    """Batches of consecutive offsets, in a nameless SQLite file that goes away with the process."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", isolation_level=None)
        # With these, the history of narrow records stays in the cache and never reaches the disk.
        for pragma in ("journal_mode = OFF", "page_size = 65536", "cache_size = -16000", "secure_delete = OFF"):
            self._database.execute(f"PRAGMA {pragma}")
        self._database.execute("CREATE TABLE batches (first INTEGER PRIMARY KEY, lines BLOB)")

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
        with _disk_errors():
            self._database.execute("INSERT INTO batches VALUES (?, ?)", (first_offset, lines))

    def read(self, first: int, last: int) -> Iterator[tuple[int, bytes]]:
        """The values between two offsets, both included."""
        query = f"SELECT first, lines FROM batches WHERE first BETWEEN {_BATCH_HOLDING} AND ? ORDER BY first"
        for start, lines in self._database.execute(query, (first, last)):
            for offset, line in enumerate(lines.split(b"\n"), start):
                if first <= offset <= last and line:
                    yield offset, line

    def forget_before(self, offset: int) -> None:
        with _disk_errors():
            self._database.execute(f"DELETE FROM batches WHERE first < {_BATCH_HOLDING}", (offset,))


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise SourceError(f"cannot keep recent rows in a temporary file ({error}); TMPDIR chooses the place") from None
