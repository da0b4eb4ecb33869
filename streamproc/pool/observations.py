"""What a pool shows of its work to a report. None of it bears on an event."""

from dataclasses import dataclass
from typing import Self

from streamproc.pool.merged import Merged
from streamproc.state.reference import Measure
from streamproc.support.compiled import Floats


@dataclass(frozen=True)
class Observation:
    model: str
    seen: Merged
    readings: Floats
    """All that the judge has kept so far, for `readings_of`."""
    measure: Measure

    def __deepcopy__(self, memo: object) -> Self:
        """A closed loop copies its pool at every step, and nothing changes this."""
        return self
