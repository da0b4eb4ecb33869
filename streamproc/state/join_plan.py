"""Which of a group's joiners has which partitions."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from streamproc.state.envelope import Migrations

Partitioner = Literal["murmur2", "crc32"]
"""The defaults of the Java client and of librdkafka."""


@dataclass
class Share:
    """The ids that `partitioner` puts in some of `count` partitions."""

    partitioner: Partitioner
    count: int
    partitions: list[int]

    def covers(self, other: "Share | None") -> bool:
        if other is None or (other.partitioner, other.count) != (self.partitioner, self.count):
            return False
        return set(other.partitions) <= set(self.partitions)


@dataclass
class JoinPlan:
    MIGRATIONS: ClassVar[Migrations] = ()

    number: int = 0
    """Tells two plans apart that are otherwise equal."""
    is_open: bool = False
    """Under a closed plan no member may begin, though one may not have heard of it yet."""
    partitioner: Partitioner | None = None
    """None once a message was found in the wrong partition."""
    count: int = 0
    members: dict[str, list[int]] = field(default_factory=dict)
    not_before: float = 0.0
    """When sharing may be tried again, by the clock."""

    def share_of(self, member: str | None) -> Share | None:
        if not self.is_open or self.partitioner is None or member not in self.members:
            return None
        return Share(self.partitioner, self.count, self.members[member])
