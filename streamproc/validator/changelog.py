"""The validator's entries in the changelog: one for each stream, and one with the position in the candidates.

Each stream's entry begins with the position at which it was written, and the position entry repeats those numbers.
So an old entry that a deposed worker wrote over a newer one is noticed, and its candidates are handled again.
"""

from streamproc.settings import Settings
from streamproc.state.envelope import pack_bare, unpack_bare
from streamproc.state.validator import POSITION_KEY, Position, split_stamp, stamped
from streamproc.validator.validator import Validator


class StoredValidator:
    def __init__(self, settings: Settings, entries: dict[str, bytes]) -> None:
        position = Position(0)
        self._written_at: dict[str, int] = {}
        streams = {}
        for name, entry in entries.items():
            if name == POSITION_KEY:
                position = unpack_bare(Position, "the validator's position", entry)
            else:
                self._written_at[name], streams[name] = split_stamp(entry)
        self.next_offset = position.next_offset
        self.validator = Validator(settings, streams)
        self.notes: list[str] = []
        for name, offset in position.written_at.items():
            if (found := self._written_at.get(name, 0)) < offset:
                self.next_offset = min(self.next_offset, found)
                self.notes.append(f"{name!r} is behind, so its candidates from offset {found} are handled again")

    def checkpoint(self, next_offset: int) -> dict[str, bytes]:
        """The entries that changed since the last call, the position last."""
        changed = self.validator.checkpoint()
        self._written_at |= dict.fromkeys(changed, next_offset)
        entries = {name: stamped(next_offset, entry) for name, entry in changed.items()}
        return entries | {POSITION_KEY: pack_bare(Position(next_offset, self._written_at))}
