"""PerfSim (Antwi, Viktor and Japkowicz 2012): the cosine between the confusion matrices of consecutive batches.

It fires at the end of a batch whose cosine with the one before is below a threshold. That batch counts as the warning.

>>> import numpy as np
>>> PerfSim().scan(np.ones(600, int), np.repeat([1, 0], 300))
Alarm(position=399, warned_for=99)
"""

import math
from collections import Counter

from streamproc.baselines.base import Alarm
from streamproc.support.compiled import Ints


class PerfSim:
    def __init__(self, threshold: float = 0.98, batch: int = 100) -> None:
        self._threshold, self._batch = threshold, batch
        self._previous: Counter[tuple[int, int]] = Counter()
        self._current: Counter[tuple[int, int]] = Counter()
        self.similarity = 1.0

    def scan(self, labels: Ints, predictions: Ints) -> Alarm | None:
        done = 0
        while done < len(labels):
            end = done + self._batch - self._current.total()
            self._current.update(zip(labels[done:end].tolist(), predictions[done:end].tolist(), strict=True))
            if self._current.total() == self._batch and self._close_batch() < self._threshold:
                return Alarm(end - 1, self._batch - 1)
            done = end
        return None

    def _close_batch(self) -> float:
        if self._previous:
            product = sum(count * self._previous[cell] for cell, count in self._current.items())
            self.similarity = product / math.hypot(*self._current.values()) / math.hypot(*self._previous.values())
        self._previous, self._current = self._current, Counter()
        return self.similarity
