"""What a pool shows of its work to a report. None of it bears on an event."""

from dataclasses import dataclass
from typing import Self

from streamproc.checks.seen import Seen
from streamproc.pool.readings import Reading


@dataclass(frozen=True)
class Observation:
    model: str
    seen: Seen
    readings: list[tuple[int, Reading]]
    """Each with the place of its last record."""

    def __deepcopy__(self, memo: object) -> Self:
        """A closed loop copies its pool at every step, and nothing changes this."""
        return self
