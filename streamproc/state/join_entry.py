"""What the joiner remembers of one id, and its stored form."""

import struct
from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar, Self

import orjson

from streamproc.records import Label
from streamproc.state.envelope import Migrations, StateError, check_version, migrated, version_of

_HEADER = struct.Struct(">BQ")
TIME_BYTES = slice(1, _HEADER.size)
"""Of a packed entry. They sort as the times do."""
_LINES_KEPT = 4096  # Entries differ in their line only by model, partition and class.

Source = tuple[str | None, str | None]
"""A prediction's model and version."""


@dataclass(slots=True)
class Entry:
    """Before the label comes, every prediction waits. After it, only those that --join-period holds."""

    MIGRATIONS: ClassVar[Migrations] = (lambda fields: fields,)
    """They take the line of JSON, which is a list. From version 2, a label may be a regression's."""

    time: int
    """When the wait began, in milliseconds."""
    label: Label | float | None = None
    sources: list[list[str | None]] = field(default_factory=list)
    """The model and version of each prediction seen."""
    waiting: list[tuple[int, bytes]] = field(default_factory=list)
    """The partition and the JSON of each prediction that waits."""

    def pack(self) -> bytes:
        """A version byte, the time, a line of JSON, and a line for each waiting prediction."""
        head = orjson.dumps([self.label, self.sources, [partition for partition, _ in self.waiting]])
        return b"\n".join([_HEADER.pack(_VERSION, self.time) + head, *(body for _, body in self.waiting)])

    @classmethod
    def unpack(cls, stored: bytes) -> Self:
        time = time_of(stored)
        head, *bodies = stored[_HEADER.size :].split(b"\n")
        try:
            fields = orjson.loads(head)
            label, sources, partitions = fields if stored[0] == _VERSION else migrated(cls, stored[0], fields)
            return cls(time, label, sources, list(zip(partitions, bodies, strict=True)))
        except (ValueError, TypeError, LookupError):
            raise StateError("an entry of the joiner's state is damaged") from None


_VERSION = version_of(Entry)


def time_of(stored: bytes) -> int:
    if len(stored) < _HEADER.size:
        raise StateError("an entry of the joiner's state is damaged")
    version, time = _HEADER.unpack_from(stored)
    if version != _VERSION:
        check_version(Entry, version, "an entry of the joiner's state")
    return int(time)


def packed_prediction(time: int, source: Source, partition: int, body: bytes) -> bytes:
    """The entry of an id's first prediction, as `Entry.pack` would write it."""
    return _HEADER.pack(_VERSION, time) + _line_of_prediction(source, partition) + body


def with_label(stored: bytes, label: Label | float, time: int) -> tuple[int, int, bytes, bytes] | None:
    """For an entry in which just one prediction waits for its label, without unpacking it. Else None.

    The entry's time, the prediction's partition and JSON, and the packed entry that remains of the pair at `time`.
    """
    start = stored.find(b"\n", _HEADER.size) + 1
    if not start or stored[0] != _VERSION or not (found := _line_with_label(stored[_HEADER.size : start], label)):
        return None
    return _HEADER.unpack_from(stored)[1], found[0], stored[start:], _HEADER.pack(_VERSION, time) + found[1]


@lru_cache(_LINES_KEPT)
def _line_of_prediction(source: Source, partition: int) -> bytes:
    return Entry(0, None, [list(source)], [(partition, b"")]).pack()[_HEADER.size :]


@lru_cache(_LINES_KEPT, typed=True)
def _line_with_label(line: bytes, label: Label | float) -> tuple[int, bytes] | None:
    try:
        entry = Entry.unpack(_HEADER.pack(_VERSION, 0) + line)
    except StateError:  # As when more than one waits.
        return None
    if entry.label is not None or len(entry.sources) != 1:
        return None
    return entry.waiting[0][0], Entry(0, label, entry.sources).pack()[_HEADER.size :]
