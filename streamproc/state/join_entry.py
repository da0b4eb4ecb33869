"""What the joiner remembers of one id, and its stored form."""

import struct
from dataclasses import dataclass, field
from typing import ClassVar, Self

import orjson

from streamproc.records import Label
from streamproc.state.envelope import Migrations, StateError, check_version, migrated, version_of

_HEADER = struct.Struct(">BQ")
TIME_BYTES = slice(1, _HEADER.size)
"""Of a packed entry. They sort as the times do."""


@dataclass(slots=True)
class Entry:
    """Before the label comes, every prediction waits. After it, only those that --join-period holds."""

    MIGRATIONS: ClassVar[Migrations] = ()
    """They take the line of JSON, which is a list."""

    time: int
    """When the wait began, in milliseconds."""
    label: Label | None = None
    sources: list[list[str | None]] = field(default_factory=list)
    """The model and version of each prediction seen."""
    waiting: list[tuple[int, bytes]] = field(default_factory=list)
    """The partition and the JSON of each prediction that waits."""

    def pack(self) -> bytes:
        """A version byte, the time, a line of JSON, and a line for each waiting prediction."""
        partitions, lines = [], [b""]
        for partition, body in self.waiting:
            partitions.append(partition)
            lines.append(body)
        lines[0] = _HEADER.pack(_VERSION, self.time) + orjson.dumps([self.label, self.sources, partitions])
        return b"\n".join(lines)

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
