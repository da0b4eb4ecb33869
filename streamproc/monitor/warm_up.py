"""Loads the monitor's kernels ahead of need, which takes a second from the cache and far longer without one."""

import numpy as np

from streamproc.decoding.scanner import scan
from streamproc.detection.four_rates import FourRates, Levels


def load_monitor_kernels() -> None:
    levels, classes = Levels(decays=(0.9,), warning=0.01, detection=1e-4), np.zeros(1, int)
    FourRates.start(2, levels).scan(classes, classes, levels)
    if found := scan([b'{"score": 0}']):
        found.column("score")
