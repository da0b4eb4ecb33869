"""The joiner's entries in RocksDB, with an index by time. Its memory does not grow with their number."""

import fcntl
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, Self

from rocksdict import BlockBasedOptions, Cache, DBCompressionType, Options, Rdict, WriteBatch, WriteOptions

from streamproc.state.envelope import StateError
from streamproc.state.join_entry import TIME_BYTES

_ENTRY, _INDEX, _MARK = b"e", b"t", b"m"
_NEVER = 2**64 - 1


class JoinStore:
    """`directory` holds a lock, and the database in `rocksdb-1`, whose number is the version of its layout."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / "rocksdb-1"
        self._oldest = 0  # No entry has an earlier time.
        self._last_read: dict[bytes, bytes | None] = {}  # A step changes what it has just read.
        # After a kill the store opens as of its last flush, mark and all, and catches up from the changelog.
        self._unlogged = WriteOptions()
        self._unlogged.disable_wal = True  # type: ignore[method-assign, assignment]  # Its stub has a method.
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = (directory / "lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._lock.close()
            raise
        try:
            self._open()
        except StateError:
            # It is only a copy, so one that cannot be opened is made anew.
            shutil.rmtree(self._path, ignore_errors=True)
            self._open()

    @classmethod
    def first_free(cls, parent: Path) -> Self:
        """Workers on one machine each take a numbered directory that no other holds."""
        number = 0
        while True:
            try:
                return cls(parent / str(number))
            except BlockingIOError:
                number += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock, self._explained():
            self._db.close()

    @property
    def mark(self) -> bytes | None:
        """What the last `apply` said of the contents."""
        with self._explained():
            mark: bytes | None = self._db.get(_MARK)
        return mark

    def get_many(self, ids: list[bytes]) -> list[bytes | None]:
        with self._explained():
            found: list[bytes | None] = self._db.get([_ENTRY + key for key in ids])
        self._last_read = dict(zip(ids, found, strict=True))
        return found

    def older_than(self, time: int, limit: int) -> list[bytes]:
        if time <= self._oldest:
            return []
        ids: list[bytes] = []
        with self._explained():
            # From the oldest row, since deleted ones before it are slow to step over.
            rows = self._db.keys(from_key=_INDEX + self._oldest.to_bytes(8))
            self._oldest = _NEVER
            for row in islice(rows, limit):
                row_time = int.from_bytes(row[1:9])
                self._oldest = min(self._oldest, row_time)
                if row_time >= time:
                    break
                ids.append(row[9:])
        return ids

    def apply(self, changes: Mapping[bytes, bytes | None], mark: bytes = b"") -> None:
        """All or nothing, also under kill -9."""
        self.prepared(changes)(mark)

    def prepared(self, changes: Mapping[bytes, bytes | None]) -> Callable[[bytes], None]:
        """The first half of `apply`, which writes nothing. The second takes the mark, before any other change."""
        batch = WriteBatch(raw_mode=True)
        if not changes.keys() <= self._last_read.keys():
            self.get_many(list(changes))
        before, self._last_read = self._last_read, {}
        put, delete = batch.put, batch.delete
        # RocksDB takes rows twice as fast in the order of their keys.
        keys = sorted(changes)
        for row in sorted([_INDEX + old[TIME_BYTES] + key for key in keys if (old := before[key]) is not None]):
            delete(row)
        rows = []
        for key in keys:
            if (new := changes[key]) is None:
                delete(_ENTRY + key)
            else:
                put(_ENTRY + key, new)
                rows.append(_INDEX + new[TIME_BYTES] + key)
        rows.sort()
        for row in rows:
            put(row, b"")
        if rows:
            self._oldest = min(self._oldest, int.from_bytes(rows[0][1:9]))
        return partial(self._write, batch)

    def batches(self, size: int) -> Iterator[dict[bytes, bytes]]:
        """All entries, as they were at the first call."""
        with self._explained():
            rows = takewhile(lambda row: row[0][:1] == _ENTRY, self._db.items(from_key=_ENTRY))
            while batch := {key[1:]: entry for key, entry in islice(rows, size)}:
                yield batch

    def clear(self) -> None:
        with self._explained():
            self._db.close()
        shutil.rmtree(self._path)
        self._open()

    def _write(self, batch: WriteBatch, mark: bytes) -> None:
        batch.put(_MARK, mark)
        with self._explained():
            self._db.write(batch, self._unlogged)

    def _open(self) -> None:
        # A few tens of megabytes in all, however many entries wait.
        tables = BlockBasedOptions()
        tables.set_bloom_filter(10, block_based=True)
        tables.set_block_cache(Cache(16 * 2**20))
        options = Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_max_open_files(256)
        options.set_write_buffer_size(16 * 2**20)
        options.set_compression_type(DBCompressionType.lz4())
        options.set_memtable_prefix_bloom_ratio(0.02)
        options.set_memtable_whole_key_filtering(True)
        options.set_allow_concurrent_memtable_write(False)
        options.set_max_write_buffer_number(3)
        options.set_block_based_table_factory(tables)
        with self._explained():
            self._db: Any = Rdict(str(self._path), options)
        self._oldest, self._last_read = 0, {}

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # rocksdict raises nothing more specific.
            raise StateError(f"the joiner's store in {self._path} failed: {error}") from None
