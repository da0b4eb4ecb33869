"""Loads the compiled kernels ahead of need, which takes a second from the cache and far longer without one."""

import numpy as np


def load_monitor_kernels() -> None:
    from streamproc.detection.four_rates import FourRates, Levels
    from streamproc.pipeline.twins import first_twins

    levels, classes = Levels(decays=(0.9,), warning=0.01, detection=1e-4), np.zeros(1, int)
    FourRates.start(2, levels).scan(classes, classes, levels)
    first_twins([b"{}"])


def load_validator_kernels() -> None:
    from streamproc.learning.lanes import LANES
    from streamproc.learning.svm import pass_orders, solve, solve_many

    rows, ones, lanes = np.eye(2), np.ones(2), np.ones((2, LANES))
    solve(rows, ones, ones, ones)
    solve_many(rows, ones, lanes, lanes, pass_orders(2, 2, np.random.default_rng(0)))
