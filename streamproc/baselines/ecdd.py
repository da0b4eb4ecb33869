"""ECDD (Ross, Adams, Tasoulis and Hand 2012): an EWMA chart of the errors.

With Z <- (1 - w) Z + w [error] and p the error rate of all t records, it fires when Z > p + L s, and warns at half
that distance. Here s^2 = p (1 - p) w / (2 - w) (1 - (1 - w)^2t), and L is the authors' polynomial in p for w = 0.2
and one false alarm in 400 records.

>>> import numpy as np
>>> ECDD().scan(np.ones(200, int), np.repeat([1, 0], 100))
Alarm(position=100, warned_for=0)
"""

import math

from streamproc.baselines.base import Signal, Stepwise

_WEIGHT, _WARM_UP = 0.2, 30


class ECDD(Stepwise):
    def __init__(self) -> None:
        self._records = self._errors = 0
        self.average = self.limit = 0.0

    def update(self, label: int, prediction: int) -> Signal:
        self._records += 1
        self._errors += label != prediction
        self.average += _WEIGHT * ((label != prediction) - self.average)
        if self._records < _WARM_UP:
            return "stable"
        rate = self._errors / self._records
        variance = rate * (1 - rate) * _WEIGHT / (2 - _WEIGHT) * (1 - (1 - _WEIGHT) ** (2 * self._records))
        deviations = 3.97 - 6.56 * rate + 48.73 * rate**3 - 330.13 * rate**5 + 848.18 * rate**7
        self.limit = rate + deviations * math.sqrt(variance)
        if self.average > self.limit:
            return "drift"
        return "warning" if self.average > (rate + self.limit) / 2 else "stable"
