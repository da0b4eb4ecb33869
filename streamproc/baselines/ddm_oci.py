"""DDM-OCI (Wang, Minku, Ghezzi, Caltabiano, Tino and Yao 2013): DDM's rule, on the minority class's decayed recall.

On the n-th record of a class, R <- d R + (1 - d) [hit] and s = sqrt(R (1 - R) / n). With R' and s' from the record at
which R - s was highest, it fires when R - s < R' - 3 s'. The minority class is the rarest so far.

>>> import numpy as np
>>> labels = np.tile([0, 0, 0, 1], 100)
>>> DDMOCI().scan(labels, np.where(np.arange(400) < 200, labels, 0))
Alarm(position=203, warned_for=0)
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from streamproc.baselines.base import Signal, Stepwise

_WARM_UP = 30


@dataclass
class _Recall:
    records: int = 0
    decayed: float = 0.5
    best: float = 0.0
    best_deviation: float = 0.0


class DDMOCI(Stepwise):
    def __init__(self, warning: float = 2.0, detection: float = 3.0, decay: float = 0.9) -> None:
        self._warning, self._detection, self._decay = warning, detection, decay
        self._recalls: defaultdict[int, _Recall] = defaultdict(_Recall)
        self._signal: Signal = "stable"

    def update(self, label: int, prediction: int) -> Signal:
        recall = self._recalls[label]
        recall.records += 1
        recall.decayed = self._decay * recall.decayed + (1 - self._decay) * (label == prediction)
        if recall.records < _WARM_UP:
            return self._signal
        deviation = math.sqrt(recall.decayed * (1 - recall.decayed) / recall.records)
        low = recall.decayed - deviation
        if low >= recall.best - recall.best_deviation:
            recall.best, recall.best_deviation = recall.decayed, deviation
        if all(recall.records <= other.records for other in self._recalls.values()):
            if low < recall.best - self._detection * recall.best_deviation:
                return "drift"
            self._signal = "warning" if low < recall.best - self._warning * recall.best_deviation else "stable"
        return self._signal
