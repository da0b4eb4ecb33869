"""What a monitor tells the pool of a batch: its records without their features, and its candidates."""

import base64
import zlib
from dataclasses import dataclass, field, replace
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from streamproc.events import Candidate
from streamproc.records import Label
from streamproc.state.columns import pack_columns, unpack_columns
from streamproc.state.envelope import Migrations, pack, unpack
from streamproc.support.compiled import Ints, Mask

_TYPES = ("<i8", "<i8", "<i8", "u1", "u1", "<u4", "u1")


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

    def take(self, which: slice | Mask | Ints) -> Self:
        return type(self)(*(column[which] for column in self))


def _packed(rows: Rows) -> str:
    gaps = [np.diff(column, prepend=0) for column in rows[:2]]
    return base64.b64encode(pack_columns([*gaps, *rows[2:]], _TYPES)).decode()


def _unpacked(text: str) -> Rows:
    offsets, timestamps, *others = unpack_columns(base64.b64decode(text), _TYPES)
    return Rows(np.cumsum(offsets), np.cumsum(timestamps), *others)


@dataclass(frozen=True)
class Part:
    model: str
    classes: list[Label]
    versions: list[str | None]
    """What the numbers in `rows` stand for."""
    rows: Annotated[Rows, PlainValidator(_unpacked), PlainSerializer(_packed, return_type=str)]
    candidates: list[Candidate]


@dataclass(frozen=True)
class Digest:
    MIGRATIONS: ClassVar[Migrations] = ()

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


def shard_of(model: str, shards: int) -> int:
    return zlib.crc32(model.encode()) % shards


def pack_digest(digest: Digest) -> bytes:
    return pack(digest)


def unpack_digest(stored: bytes) -> Digest:
    """Raises StateError."""
    return unpack(Digest, "digest", stored)
