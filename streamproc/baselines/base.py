"""What every single-layer detector looks like from outside."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple, Protocol

from streamproc.support.compiled import Ints

Signal = Literal["stable", "warning", "drift"]


class Alarm(NamedTuple):
    position: int
    """Of the record, among those scanned."""
    warned_for: int
    """Records since the warning began."""


class Detector(Protocol):
    def scan(self, labels: Ints, predictions: Ints) -> Alarm | None:
        """Take in records, given as class numbers, up to the first alarm. A detector is spent once it has fired."""


class Stepwise(ABC):
    """A detector that is defined by what it does with one record."""

    _warned_for = 0

    @abstractmethod
    def update(self, label: int, prediction: int) -> Signal: ...

    def scan(self, labels: Ints, predictions: Ints) -> Alarm | None:
        for position, signal in enumerate(map(self.update, labels.tolist(), predictions.tolist())):
            if signal == "drift":
                return Alarm(position, self._warned_for)
            self._warned_for = self._warned_for + 1 if signal == "warning" else 0
        return None
