"""A stream's latest records in packed rows, kept to place a change and to turn record counts into offsets."""

import base64
import functools
import zlib
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, PlainSerializer, with_config

from streamproc.state.envelope import BINARY_AS_BASE64
from streamproc.support.compiled import Ints, Mask

# Rows compressed together. A checkpoint compresses the unfinished chunk anew, so it is small. Part of the format.
CHUNK = 4096
# 65,536 records: enough for the two largest windows that the settings allow.
KEPT_CHUNKS = 16
_ROW = np.dtype([("offset", "<i8"), ("label", "u1"), ("prediction", "u1"), ("version", "u1"), ("band", "u1")])


class NumberedRecords(NamedTuple):
    """Consecutive records of one stream, with classes and versions as numbers."""

    offsets: Ints
    labels: Ints
    predictions: Ints
    versions: Ints
    bands: Ints
    """How sure the model was, as in `detection/bands.py`."""

    def take(self, which: slice | Mask | Ints) -> Self:
        return type(self)(
            self.offsets[which], self.labels[which], self.predictions[which], self.versions[which], self.bands[which]
        )

    def of_version(self, number: int) -> Self:
        return self.take(self.versions == number)


def _compress(rows: bytes) -> bytes:
    table = np.frombuffer(rows, _ROW)
    # Gaps between offsets, byte by byte, are nearly all zeros.
    gaps = np.diff(table["offset"], prepend=0).astype("<i8").view(np.uint8).reshape(-1, 8).T
    planes = np.vstack([gaps, table["label"], table["prediction"], table["version"], table["band"]])
    compressor = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return compressor.compress(planes.tobytes()) + compressor.flush()


@functools.lru_cache(maxsize=2 * KEPT_CHUNKS)
def _expand(chunk: bytes) -> bytes:
    planes = np.frombuffer(zlib.decompress(chunk), np.uint8).reshape(_ROW.itemsize, -1)
    table = planes.T.copy().view(_ROW).ravel()
    table["offset"] = np.cumsum(table["offset"])
    return table.tobytes()


def with_no_scores(chunk: str) -> str:
    """A stored chunk of format version 1, which had 11 planes, with one of zeros added for the bands."""
    planes = zlib.decompress(base64.urlsafe_b64decode(chunk))
    return base64.urlsafe_b64encode(zlib.compress(planes + bytes(len(planes) // 11), 1)).decode()


@with_config(BINARY_AS_BASE64)
@dataclass
class History:
    """A position counts the stream's records from 0. Full chunks are compressed once and then left alone."""

    length: int = 0
    chunks: list[bytes] = field(default_factory=list)
    first_offsets: list[int] = field(default_factory=list)
    tail: Annotated[
        bytes, PlainSerializer(_compress, return_type=bytes), AfterValidator(lambda chunk: _expand(chunk))
    ] = b""

    @property
    def start(self) -> int:
        """The oldest position that is still held."""
        return (self.length // CHUNK - len(self.chunks)) * CHUNK

    @property
    def room(self) -> int:
        """The most records that the next `append` may bring."""
        return CHUNK - self.length % CHUNK

    def append(self, records: NumberedRecords) -> None:
        table = np.empty(len(records.offsets), _ROW)
        table["offset"], table["label"], table["prediction"], table["version"], table["band"] = records
        if not self.tail:
            self.first_offsets.append(int(records.offsets[0]))
        self.tail += table.tobytes()
        self.length += len(table)
        if self.length % CHUNK == 0:
            self.chunks = [*self.chunks, _compress(self.tail)][-KEPT_CHUNKS:]
            self.first_offsets = self.first_offsets[-KEPT_CHUNKS:]
            self.tail = b""

    def between(self, first: int, end: int | None = None) -> NumberedRecords:
        """What is still held of the positions from `first` up to, but not including, `end`."""
        first = max(first, self.start) - self.start
        end = max((self.length if end is None else end) - self.start, first)
        chunks = self.chunks[first // CHUNK : (end + CHUNK - 1) // CHUNK]
        table = np.frombuffer(b"".join([*map(_expand, chunks), self.tail]), _ROW)[first % CHUNK :][: end - first]
        return NumberedRecords(*(np.ascontiguousarray(table[name]) for name in _ROW.names or ()))

    def offset_at(self, position: int) -> int:
        position = max(position, self.start)
        return int(self.between(position, position + 1).offsets[0])
