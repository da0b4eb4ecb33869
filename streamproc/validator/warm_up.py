"""Loads the validator's kernels ahead of need, so that the first test does not wait for the compiler."""

import importlib

import numpy as np

from streamproc.learning.lanes import LANES
from streamproc.learning.svm import pass_orders, solve, solve_many


def load_validator_kernels() -> None:
    importlib.import_module("streamproc.validator.inquiry")
    rows, ones, lanes = np.eye(2), np.ones(2), np.ones((2, LANES))
    solve(rows, ones, ones, ones)
    solve_many(rows, ones, lanes, lanes, pass_orders(2, 2, np.random.default_rng(0)))
