"""STEPD (Nishida and Yamauchi 2007): a test of equal proportions, of the recent accuracy against the older one.

With accuracies a and b over n older and m recent records, p over both, and k = 1/n + 1/m,

    T = (a - b - k/2) / sqrt(p (1 - p) k)

is compared with the normal distribution, on one side. Testing starts once there are 2m records.

>>> import numpy as np
>>> STEPD().scan(np.ones(200, int), np.repeat([1, 0], 100))
Alarm(position=103, warned_for=1)
"""

import math
from collections import deque
from statistics import NormalDist

from streamproc.baselines.base import Signal, Stepwise


class STEPD(Stepwise):
    def __init__(self, warning: float = 0.05, detection: float = 0.01, window: int = 30) -> None:
        self._warning, self._detection = (-NormalDist().inv_cdf(level) for level in (warning, detection))
        self._window = window
        self._recent: deque[bool] = deque()
        self._recent_hits = self._older_hits = self._older = 0
        self.statistic = 0.0

    def update(self, label: int, prediction: int) -> Signal:
        self._recent.append(label == prediction)
        self._recent_hits += label == prediction
        if len(self._recent) > self._window:
            oldest = self._recent.popleft()
            self._recent_hits -= oldest
            self._older_hits += oldest
            self._older += 1
        if self._older < self._window:
            return "stable"
        pooled = (self._older_hits + self._recent_hits) / (self._older + self._window)
        sizes = 1 / self._older + 1 / self._window
        fall = self._older_hits / self._older - self._recent_hits / self._window - sizes / 2
        self.statistic = fall / math.sqrt(pooled * (1 - pooled) * sizes) if fall > 0 else 0.0
        if self.statistic > self._detection:
            return "drift"
        return "warning" if self.statistic > self._warning else "stable"
