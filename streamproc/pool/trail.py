"""Where the latest records of a pooled stream lie in the topic, by their position in that stream."""

import numpy as np

from streamproc.state.columns import Origins
from streamproc.state.history import CHUNK, KEPT_CHUNKS
from streamproc.state.pool import TrailState

REACH = (KEPT_CHUNKS + 1) * CHUNK
"""As far back as the stream's history, and so any candidate, can reach."""
_NOTHING = Origins(*np.zeros((4, 0), np.int64))


class Trail:
    """Chunks are packed only when they are stored, which most of a fast stream's never are."""

    def __init__(self, state: TrailState) -> None:
        self._start = state.start
        self._chunks = [Origins.unpack(chunk) for chunk in state.chunks]
        self._packed = dict(enumerate(state.chunks[:-1], state.start // CHUNK))

    def append(self, new: Origins) -> None:
        if self._chunks and len(self._chunks[-1].offsets) < CHUNK:
            new = _joined([self._chunks.pop(), new])
        self._chunks += [new.take(slice(first, first + CHUNK)) for first in range(0, len(new.offsets), CHUNK)]

    def forget(self) -> None:
        """All that no later candidate can reach."""
        surplus = max(len(self._chunks) - REACH // CHUNK - 1, 0)
        self._start, self._chunks = self._start + surplus * CHUNK, self._chunks[surplus:]

    def between(self, first: int, end: int) -> Origins:
        first, end = first - self._start, end - self._start
        chunks = self._chunks[first // CHUNK : (end + CHUNK - 1) // CHUNK] or [_NOTHING]
        return _joined(chunks).take(slice(first % CHUNK, first % CHUNK + end - first))

    def stored(self) -> TrailState:
        numbered = list(enumerate(self._chunks, self._start // CHUNK))
        self._packed = {number: self._packed.get(number) or chunk.pack() for number, chunk in numbered[:-1]}
        return TrailState(self._start, [*self._packed.values(), *(chunk.pack() for chunk in self._chunks[-1:])])


def _joined(parts: list[Origins]) -> Origins:
    return Origins(*map(np.concatenate, zip(*parts, strict=True)))
