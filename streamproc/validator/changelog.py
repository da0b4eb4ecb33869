"""The validator's entries in the changelog: one for each stream, and one with the position in the candidates.

Each stream's entry begins with the position at which it was written, and the position entry repeats those numbers.
So an old entry that a deposed worker wrote over a newer one is noticed, and its candidates are handled again.
"""

import re

import orjson

from streamproc.settings import Settings
from streamproc.state.envelope import StateError
from streamproc.validator.validator import Validator

_POSITION = "@position"
_POSITION_VERSION = 1
_STAMPED = re.compile(rb"(?:([0-9]{1,19}) )?(.*)", re.DOTALL)


class StoredValidator:
    def __init__(self, settings: Settings, entries: dict[str, bytes]) -> None:
        self.next_offset, expected = _decode_position(entries[_POSITION]) if _POSITION in entries else (0, {})
        self._written_at: dict[str, int] = {}
        streams = {}
        for name, entry in entries.items():
            if name != _POSITION and (match := _STAMPED.fullmatch(entry)):
                self._written_at[name], streams[name] = int(match[1] or 0), match[2]
        self.validator = Validator(settings, streams)
        self.notes: list[str] = []
        for name, offset in expected.items():
            if (found := self._written_at.get(name, 0)) < offset:
                self.next_offset = min(self.next_offset, found)
                self.notes.append(f"{name!r} is behind, so its candidates from offset {found} are handled again")

    def checkpoint(self, next_offset: int) -> dict[str, bytes]:
        """The entries that changed since the last call, the position last."""
        changed = self.validator.checkpoint()
        self._written_at |= dict.fromkeys(changed, next_offset)
        position = {"version": _POSITION_VERSION, "next_offset": next_offset, "written_at": self._written_at}
        stamped = {name: b"%d %s" % (next_offset, entry) for name, entry in changed.items()}
        return stamped | {_POSITION: orjson.dumps(position)}


def _decode_position(entry: bytes) -> tuple[int, dict[str, int]]:
    try:
        position = orjson.loads(entry)
        if (version := position["version"]) <= _POSITION_VERSION:
            offset, written_at = position["next_offset"], position.get("written_at", {})
            if all(type(each) is int and 0 <= each < 2**63 for each in (offset, *written_at.values())):
                return offset, written_at
            raise ValueError
    except (ValueError, TypeError, KeyError, AttributeError):
        raise StateError("the validator's position is damaged") from None
    raise StateError(
        f"the validator's position has format version {version}, and this release reads up to {_POSITION_VERSION}: "
        "upgrade streamproc, or start afresh under another --group"
    )
