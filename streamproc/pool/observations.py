"""What a pool shows of its work to a report. None of it is stored, and none of it bears on an event."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from streamproc.checks.seen import Seen

MOST_READINGS = 300
"""Of one length of window, in a chart: about three pixels each on a wide page."""


class Reading(NamedTuple):
    """One window of a model's labelled records, as its gauge judged it."""

    seen: int
    """The gauge's records, up to the window's last."""
    records: int
    time: int
    """In seconds: the median of its last block's own times, or 0."""
    accuracy: float
    usual: float
    least: float | None
    """The lowest accuracy within the usual range. None while the gauge knows no range."""


@dataclass(frozen=True)
class Observation:
    model: str
    seen: Seen
    readings: list[tuple[int, Reading]]
    """Each with the place of its last record."""

    def __deepcopy__(self, memo: object) -> Self:
        """A closed loop copies its pool at every step, and nothing changes this."""
        return self
