"""A file as a stream of values. Its offsets are its data rows, counted from 0."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, filterfalse, islice
from pathlib import Path
from typing import BinaryIO, Self, cast

import orjson

from streamproc.files.arff import read_arff
from streamproc.files.columns import Notify
from streamproc.files.delimited import read_delimited
from streamproc.files.errors import SourceError
from streamproc.records import Value, raw_bytes

_GZIP_MAGIC = b"\x1f\x8b"
_FORMATS = {".csv": "csv", ".tsv": "csv", ".arff": "arff", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_BATCH_BYTES = 8 << 20
_BLOCK_BYTES = 1 << 18
_BYTES_PER_FEATURE = 64


class FileSource:
    """Reads the file once, front to back. `notify` hears what had to be assumed about it."""

    def __init__(self, path: Path, notify: Notify) -> None:
        self._path = path
        self._notify = notify
        self._closing = ExitStack()

    def __enter__(self) -> Self:
        try:
            self._file = self._closing.enter_context(self._path.open("rb"))
        except OSError as error:
            raise SourceError(f"cannot read {self._path}: {error.strerror}") from None
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    @property
    def name(self) -> str:
        """What stands for the topic in events: the file's name without its endings."""
        return Path(self._path.name.removesuffix(".gz")).stem.encode(errors="replace").decode()

    @property
    def share_read(self) -> float | None:
        size = os.fstat(self._file.fileno()).st_size
        return self._file.tell() / size if size and self._file.seekable() else None

    def __iter__(self) -> Iterator[Value]:
        return chain.from_iterable(self._chunks())

    def _chunks(self) -> Iterator[Sequence[Value]]:
        """Values go by the list, so that no Python code runs for each line of JSON."""
        rows = 0
        try:
            for chunk in self._read():
                yield chunk
                rows += len(chunk)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise SourceError(f"{self._path}: the gzip data is cut off or damaged after {rows:,} rows") from None
        except SourceError as error:
            raise SourceError(f"{self._path}: {error}") from None
        if not rows:
            raise SourceError(f"{self._path} has no data rows")

    def _read(self) -> Iterator[Sequence[Value]]:
        stream = self._file
        if stream.peek(2).startswith(_GZIP_MAGIC):
            stream = cast(io.BufferedReader, io.BufferedReader(gzip.GzipFile(fileobj=stream), 1 << 16))
        if stream.peek(3).startswith(codecs.BOM_UTF8):
            stream.read(3)
        kind = _find_format(self._path, stream.peek(1024)[:1024])
        if kind == "jsonl":
            return _read_json_lines(stream)
        lines = io.TextIOWrapper(stream, encoding="utf-8", errors="surrogateescape", newline="")
        self._closing.enter_context(lines)
        return zip(read_arff(lines, self._notify) if kind == "arff" else read_delimited(lines, self._notify))


def in_batches(values: Iterable[Value], size: int, first_offset: int = 0) -> Iterator[tuple[range, list[Value]]]:
    """Offsets and values, in batches of `size`, or fewer where the records are wide."""
    remaining = iter(values)
    while True:
        batch: list[Value] = []
        weight = 0
        while weight < _BATCH_BYTES and (more := list(islice(remaining, min(size - len(batch), 8 + len(batch))))):
            batch += more
            weight += len(more) * max(map(_weight, more[:: 1 + len(more) // 8]))
        if not batch:
            return
        yield range(first_offset, first_offset + len(batch)), batch
        first_offset += len(batch)


def _weight(value: Value) -> int:
    return _BYTES_PER_FEATURE * len(value.get("features", ())) if isinstance(value, dict) else len(raw_bytes(value))


def as_message(value: Value) -> bytes:
    """The value as a topic would hold it."""
    return orjson.dumps(value) if isinstance(value, dict) else raw_bytes(value)


def _read_json_lines(stream: BinaryIO) -> Iterator[list[bytes]]:
    """Lines are left unparsed, so the monitor judges them exactly as it does a topic's messages."""
    while block := stream.read(_BLOCK_BYTES) + stream.readline():
        lines = block.split(b"\n")
        if b"\r" in block:
            lines = [line.rstrip(b"\r") for line in lines]
        yield list(filterfalse(bytes.isspace, filter(None, lines)))


def _find_format(path: Path, start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise SourceError("the text is UTF-16; save it as UTF-8")
    if b"\0" in start[:16] or start.startswith((b"PAR1", b"PK\x03\x04")):
        raise SourceError("this is not a text file; CSV, JSON Lines and ARFF can be read, plain or gzipped")
    if kind := _FORMATS.get(Path(path.name.lower().removesuffix(".gz")).suffix):
        return kind
    first = start.lstrip()[:1]
    if first == b"[":
        raise SourceError("this looks like one JSON array; write one JSON object a line")
    return {b"{": "jsonl", b"@": "arff", b"%": "arff"}.get(first, "csv")
