"""How a format's version is written beside its JSON, and how an older version is brought up to date."""

import functools
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Protocol, TypeVar, cast

import orjson
from pydantic import ConfigDict, TypeAdapter

_MAGIC = b"streamproc-state"

BINARY_AS_BASE64 = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
Migrations = Sequence[Callable[[Any], Any]]
"""The first takes the parsed JSON of version 1 and returns that of version 2, and so on."""


class Format(Protocol):
    """The outermost class of something stored. Its version is one more than the number of its migrations."""

    MIGRATIONS: ClassVar[Migrations]


State = TypeVar("State", bound=Format)


class StateError(ValueError):
    """Stored state is damaged, or was written by a newer release."""


class NewerStateError(StateError):
    """Stored state was written by a newer release."""


def only_adds_defaults(document: Any) -> Any:
    """The step for new fields with defaults. It stops an older release from opening the state and dropping them."""
    return document


def version_of(kind: type[Format]) -> int:
    return 1 + len(kind.MIGRATIONS)


def check_version(kind: type[Format], version: object, subject: str) -> None:
    if type(version) is not int or version < 1:
        raise StateError(f"{subject} is damaged: it has no format version")
    if version > version_of(kind):
        raise NewerStateError(
            f"{subject} has format version {version}, and this release reads up to {version_of(kind)}: "
            "upgrade streamproc, or start afresh under another --group"
        )


def migrated(kind: type[Format], version: int, document: Any) -> Any:
    for step in kind.MIGRATIONS[version - 1 :]:
        document = step(document)
    return document


def pack(state: Format) -> bytes:
    return sealed(type(state), _adapter(cast(Any, type(state))).dump_json(state))


def unpack(kind: type[State], key: str, stored: bytes) -> State:
    subject = f"the stored state {key!r}"
    return _load(kind, *unsealed(kind, subject, stored), subject)


def sealed(kind: type[Format], body: bytes) -> bytes:
    """A header line with the version and a checksum, then the body."""
    return b"%s %d %08x\n%s" % (_MAGIC, version_of(kind), zlib.crc32(body), body)


def unsealed(kind: type[Format], subject: str, stored: bytes) -> tuple[int, bytes]:
    header, _, body = stored.partition(b"\n")
    fields = header.split(b" ")
    if len(fields) < 2 or fields[0] != _MAGIC or not fields[1].isdigit() or len(fields[1]) > 9:
        raise StateError(f"{subject} was not written by streamproc")
    check_version(kind, int(fields[1]), subject)
    if fields[2:] != [b"%08x" % zlib.crc32(body)]:
        raise StateError(f"{subject} is damaged: its checksum is wrong")
    return int(fields[1]), body


@contextmanager
def as_damage(subject: str) -> Iterator[None]:
    """Whatever goes wrong in reading a body becomes a StateError."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, zlib.error) as error:
        raise StateError(f"{subject} is damaged: it does not have the fields of its format") from error


def pack_bare(state: Format) -> bytes:
    """With no header: a JSON object whose first field is `version`."""
    body = _adapter(cast(Any, type(state))).dump_json(state)
    return b'{"version":%d,%s' % (version_of(type(state)), body[1:])


def unpack_bare(kind: type[State], subject: str, stored: bytes) -> State:
    try:
        version = orjson.loads(stored)["version"]
    except (ValueError, TypeError, KeyError):
        version = None
    check_version(kind, version, subject)
    return _load(kind, version, stored, subject)


def _load(kind: type[State], version: int, body: bytes, subject: str) -> State:
    with as_damage(subject):
        if version < version_of(kind):
            body = orjson.dumps(migrated(kind, version, orjson.loads(body)))
        return cast(State, _adapter(cast(Any, kind)).validate_json(body))


@functools.cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
