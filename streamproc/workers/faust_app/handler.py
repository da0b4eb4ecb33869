"""What passes between the app and the agent that it drives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True, slots=True)
class Fetch:
    """All the records that a partition holds from `start` up to, but not including, `stop`. There may be none."""

    partition: int
    start: int
    stop: int
    offsets: Sequence[int]
    values: list[bytes | None]
    headers: Sequence[Sequence[tuple[str, bytes]]] = ()
    timestamps: Sequence[int] = ()
    """Kafka's, in milliseconds."""


@dataclass(frozen=True)
class Recovered:
    """What the cluster knows of a partition that was just assigned."""

    state: dict[str, bytes]
    committed: int | None
    held: range
    headers: frozenset[tuple[str, bytes]] = frozenset()
    """Those of all the changelog entries that were read."""


class Deposed(Exception):
    """The group has gone on without this worker, which will join it again."""


class Handler(Protocol):
    def assign(self, partitions: Mapping[int, Recovered]) -> Mapping[int, int]:
        """Take the partitions over, and return the offset from which to read each."""

    async def handle(self, batch: Fetch) -> None: ...

    async def release(self) -> None:
        """Give up all partitions."""


def state_key(partition: int, name: str) -> bytes:
    """A Faust table has one key space for all partitions."""
    return f"{partition}/{name}".encode()
