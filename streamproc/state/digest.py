"""What a monitor tells the pool of a batch: its records, the features of a sample, and its candidates."""

import base64
import math
import zlib
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from streamproc.events import Candidate
from streamproc.records import Label
from streamproc.state.columns import pack_columns, unpack_columns
from streamproc.state.envelope import Migrations, pack, unpack
from streamproc.state.sample import Sample
from streamproc.support.compiled import Floats, Ints, Mask

UNLABELLED = 255
"""In place of a label's number."""
_TYPES = ("<i8", "<i8", "<i8", "u1", "u1", "<u4", "u1", "<f2", "u1", "?")


class Rows(NamedTuple):
    """One model's records in one partition, in order."""

    offsets: Ints
    timestamps: Ints
    """Kafka's, in milliseconds, raised where needed so that they never fall. 0 in a file."""
    times: Ints
    """The record's own, in seconds, for a sample of the records. 0 for the others."""
    labels: Ints
    predictions: Ints
    versions: Ints
    bands: Ints
    scores: Floats
    """To three digits, and NaN for none. Of several classes' scores, the chance of the likeliest."""
    weights: Ints
    """The records that it stands for if it was drawn for the sample, and else 0."""
    sampled: Ints
    """Its row in the samples, counted from 1, or 0. They hold the records that were drawn, and all errors."""

    def take(self, which: slice | Mask | Ints) -> Self:
        columns: list[Any] = [column[which] for column in self]
        return type(self)(*columns)


def _packed(rows: Rows) -> str:
    gaps = [np.diff(column, prepend=0) for column in rows[:2]]
    return base64.b64encode(pack_columns([*gaps, *rows[2:]], _TYPES)).decode()


def _unpacked(text: str) -> Rows:
    rows = Rows(*unpack_columns(base64.b64decode(text), _TYPES))
    offsets, timestamps = np.cumsum(rows.offsets), np.cumsum(rows.timestamps)
    return rows._replace(offsets=offsets, timestamps=timestamps, sampled=numbered(rows.sampled))


def numbered(is_sampled: Mask | Ints) -> Ints:
    return np.where(is_sampled, np.cumsum(is_sampled), 0)


def _add_samples(document: Any) -> Any:
    for part in document["parts"]:
        columns = unpack_columns(base64.b64decode(part["rows"]), _TYPES[:-3])
        added = [np.full(len(columns[0]), value) for value in (np.nan, 0, 0)]
        part["rows"] = base64.b64encode(pack_columns([*columns, *added], _TYPES)).decode()
    return document


@dataclass(frozen=True)
class Part:
    model: str
    classes: list[Label]
    versions: list[str | None]
    """What the numbers in `rows` stand for."""
    rows: Annotated[Rows, PlainValidator(_unpacked), PlainSerializer(_packed, return_type=str)]
    candidates: list[Candidate]
    features: Sample | None = None
    segment_by: Sample | None = None

    def split(self, count: int) -> tuple[Self, Self]:
        """A candidate stays with the record on which it was issued. Both keep the whole samples."""
        head, tail = self.rows.take(slice(count)), self.rows.take(slice(count, None))
        edge = int(tail.offsets[0]) if len(tail.offsets) else math.inf
        return (
            replace(self, rows=head, candidates=[each for each in self.candidates if each.issued_offset < edge]),
            replace(self, rows=tail, candidates=[each for each in self.candidates if each.issued_offset >= edge]),
        )

    def trimmed(self) -> Self:
        """With only its own rows in the samples, as it must be to be packed."""
        own = self.rows.sampled[self.rows.sampled > 0]
        features, segment_by = (
            sample.between(own[0] - 1, own[-1]) if sample and len(own) else None
            for sample in (self.features, self.segment_by)
        )
        rows = self.rows._replace(sampled=numbered(self.rows.sampled > 0))
        return replace(self, rows=rows, features=features, segment_by=segment_by)


@dataclass(frozen=True)
class Digest:
    MIGRATIONS: ClassVar[Migrations] = (_add_samples,)

    partition: int
    next_offset: int
    timestamp: int
    """No later record of the partition comes before these two."""
    parts: list[Part] = field(default_factory=list)
    partitions: int = 1
    """Of the input topic."""
    read_at: int = 0
    caught_up_at: int = 0
    """By the monitor's clock, in milliseconds: when it read these records, and last had none left to read."""

    def stamped(self, *, partitions: int, read_at: int, caught_up_at: int) -> Self:
        return replace(self, partitions=partitions, read_at=read_at, caught_up_at=caught_up_at)

    def split(self, shards: int) -> list[Self]:
        """One for each partition of the digests' topic. One with no part still tells how far the monitor has come."""
        return [
            replace(self, parts=[part for part in self.parts if shard_of(part.model, shards) == shard])
            for shard in range(shards)
        ]

    def halves(self) -> tuple[Self, Self] | None:
        """None for a single record."""
        offsets = np.sort(np.concatenate([part.rows.offsets for part in self.parts] or [np.zeros(0, int)]))
        if len(offsets) < 2:
            return None
        edge = int(offsets[len(offsets) // 2])
        cut = [part.split(int(np.searchsorted(part.rows.offsets, edge))) for part in self.parts]
        heads, tails = ([part.trimmed() for part in side if len(part.rows.offsets)] for side in zip(*cut, strict=True))
        timestamp = max(int(part.rows.timestamps[-1]) for part in heads)
        first = replace(self, parts=heads, next_offset=edge, timestamp=timestamp, caught_up_at=0)
        return first, replace(self, parts=tails)


def shard_of(model: str, shards: int) -> int:
    return zlib.crc32(model.encode()) % shards


def pack_digest(digest: Digest) -> bytes:
    return pack(digest)


def pack_in_pieces(digest: Digest, most_bytes: int) -> list[bytes]:
    packed = pack(digest)
    if len(packed) <= most_bytes or (halves := digest.halves()) is None:
        return [packed]
    return [piece for half in halves for piece in pack_in_pieces(half, most_bytes)]


def unpack_digest(stored: bytes) -> Digest:
    """Raises StateError."""
    return unpack(Digest, "digest", stored)
