"""LFR on its own: the pipeline's Layer I, with no Layer II behind it."""

from streamproc.baselines.base import Alarm
from streamproc.detection.four_rates import FourRates, Levels
from streamproc.support.compiled import Ints


class LFR:
    def __init__(self, levels: Levels) -> None:
        self._levels, self._classes = levels, 2
        self._layer = FourRates.start(self._classes, levels)

    def scan(self, labels: Ints, predictions: Ints) -> Alarm | None:
        classes = 1 + int(max(labels.max(initial=0), predictions.max(initial=0)))
        if classes > self._classes:
            self._layer.add_classes(classes, self._levels)
            self._classes = classes
        firing = self._layer.scan(labels, predictions, self._levels)
        return Alarm(firing.position, firing.warned_for) if firing else None
