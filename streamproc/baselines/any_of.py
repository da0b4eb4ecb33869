"""The ensemble of the paper's error analysis (its equations 3 and 4): it fires as soon as any member does."""

from streamproc.baselines.base import Alarm, Detector
from streamproc.support.compiled import Ints


class AnyOf:
    def __init__(self, *members: Detector) -> None:
        self._members = members

    def scan(self, labels: Ints, predictions: Ints) -> Alarm | None:
        return min(filter(None, [member.scan(labels, predictions) for member in self._members]), default=None)
