"""What the joiner remembers of one id, and its stored form."""

import struct
from dataclasses import dataclass, field
from typing import Self

import orjson

from streamproc.records import Label
from streamproc.state.envelope import StateError

ENTRY_VERSION = 1
_HEADER = struct.Struct(">BQ")


@dataclass(slots=True)
class Entry:
    """Before the label comes, every prediction waits. After it, every prediction has been joined."""

    time: int
    """When the wait began, in milliseconds."""
    label: Label | None = None
    sources: list[list[str | None]] = field(default_factory=list)
    """The model and version of each prediction seen."""
    waiting: list[tuple[int, bytes]] = field(default_factory=list)
    """The partition and the JSON of each prediction that waits."""

    def pack(self) -> bytes:
        """A version byte, the time, a line of JSON, and a line for each waiting prediction."""
        head = orjson.dumps([self.label, self.sources, [partition for partition, _ in self.waiting]])
        return _HEADER.pack(ENTRY_VERSION, self.time) + b"\n".join([head, *(body for _, body in self.waiting)])

    @classmethod
    def unpack(cls, stored: bytes) -> Self:
        time = time_of(stored)
        head, *bodies = stored[_HEADER.size :].split(b"\n")
        try:
            label, sources, partitions = orjson.loads(head)
            return cls(time, label, sources, list(zip(partitions, bodies, strict=True)))
        except (ValueError, TypeError):
            raise StateError("an entry of the joiner's state is damaged") from None


def time_of(stored: bytes) -> int:
    if len(stored) < _HEADER.size:
        raise StateError("an entry of the joiner's state is damaged")
    version, time = _HEADER.unpack_from(stored)
    if version != ENTRY_VERSION:
        raise StateError(
            f"an entry of the joiner's state has format version {version}, and this release reads {ENTRY_VERSION}: "
            "upgrade streamproc, or start afresh under another --group"
        )
    return int(time)
