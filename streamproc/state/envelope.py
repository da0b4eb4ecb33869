"""The envelope of stored state: a header line with the format version and a checksum, then JSON."""

import functools
import zlib
from typing import Any, TypeVar, cast

from pydantic import ConfigDict, TypeAdapter

STATE_VERSION = 1
_MAGIC = b"streamproc-state"

State = TypeVar("State")
BINARY_AS_BASE64 = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


class StateError(ValueError):
    """Stored state is damaged, or was written by a newer release."""


def pack(state: object) -> bytes:
    body = _adapter(cast(Any, type(state))).dump_json(state)
    return b"%s %d %08x\n%s" % (_MAGIC, STATE_VERSION, zlib.crc32(body), body)


def unpack(kind: type[State], key: str, stored: bytes) -> State:
    header, _, body = stored.partition(b"\n")
    fields = header.split(b" ")
    if len(fields) < 2 or fields[0] != _MAGIC or not fields[1].isdigit() or len(fields[1]) > 9:
        raise StateError(f"the stored state {key!r} was not written by streamproc")
    if int(fields[1]) > STATE_VERSION:
        raise StateError(
            f"the stored state {key!r} has format version {int(fields[1])}, and this release reads up to "
            f"{STATE_VERSION}: upgrade streamproc, or start afresh under another --group"
        )
    if fields[2:] != [b"%08x" % zlib.crc32(body)]:
        raise StateError(f"the stored state {key!r} is damaged: its checksum is wrong")
    try:
        return cast(State, _adapter(cast(Any, kind)).validate_json(body))
    except (ValueError, TypeError, OverflowError, zlib.error) as error:
        raise StateError(f"the stored state {key!r} is damaged: it does not have the fields of its format") from error


@functools.cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
