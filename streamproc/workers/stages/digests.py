"""Sends a monitor's digests, each stamped with how far its partition is known to have been read."""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

from streamproc.kafka.publisher import Publisher
from streamproc.state.digest import STRAY_MILLISECONDS, Digest
from streamproc.state.digest_bytes import pack_in_pieces
from streamproc.workers.stages.waits import Writes
from streamproc.workers.threads import off_loop

_MOST_BYTES = 500_000  # Within the 512 KiB that the strictest managed clusters allow.


def now_ms() -> int:
    return time.time_ns() // 10**6


@dataclass
class _Progress:
    """Times are wall-clock milliseconds."""

    goal: tuple[int, int] | None = None
    """A time, and an offset that the partition had not passed by then."""
    caught_up_at: int = 0
    told: int = 0

    def reach(self, offset: int) -> None:
        if self.goal is not None and offset >= self.goal[1]:
            self.caught_up_at, self.goal = self.goal[0], None


class DigestSender:
    """The monitor goes on while a digest travels. `flush` must come before any save of the state that made it."""

    def __init__(self, publisher: Publisher, topic: str, shards: int, tag: tuple[str, bytes], writes: Writes) -> None:
        self._publisher, self._topic, self._shards, self._tag = publisher, topic, shards, tag
        self._writes = writes
        self._progress: defaultdict[int, _Progress] = defaultdict(_Progress)
        self._travelling: set[int] = set()

    def note_ends(self, asked_at: int, ends: Mapping[int, int], read_to: Mapping[int, int]) -> list[int]:
        """Returns the partitions that have caught up since their last digest, and so are due a heartbeat."""
        for partition, offset in read_to.items():
            progress = self._progress[partition]
            progress.reach(offset)
            # A goal stands until it is met, or a busy partition would never meet one.
            if progress.goal is None and partition in ends:
                progress.goal = asked_at, ends[partition]
                progress.reach(offset)
        return [number for number in read_to if self._progress[number].caught_up_at > self._progress[number].told]

    async def send(self, partition: int, digest: Digest, read_to: int, partitions: int) -> None:
        """With this digest, all of the partition's records before `read_to` have been sent."""
        if partition in self._travelling:
            # A digest that overtook a refused one would make the pool take that for a repeat.
            with self._writes.awaited():
                await off_loop(self.flush)
            self._travelling.clear()
        progress = self._progress[partition]
        progress.reach(read_to)
        if digest.timestamp > now_ms() + STRAY_MILLISECONDS:
            # An older release may have stored one. The pool would never again wait for this partition.
            digest = replace(digest, timestamp=0)
        stamped = digest.stamped(partitions=partitions, read_at=now_ms(), caught_up_at=progress.caught_up_at)
        for shard, part in enumerate(stamped.split(self._shards)):
            for piece in pack_in_pieces(part, _MOST_BYTES):
                self._publisher.send(self._topic, piece, partition=shard, headers=[self._tag])
        progress.told = progress.caught_up_at
        self._travelling.add(partition)

    def flush(self) -> None:
        self._publisher.flush()
