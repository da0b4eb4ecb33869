"""Loads the pool's kernels ahead of need, so that no page waits for the compiler."""

import numpy as np

from streamproc.judge.judge import Arrivals, Judge
from streamproc.judge.telling import Names
from streamproc.pool.calibration import load_estimate_kernels
from streamproc.settings import Settings
from streamproc.state.judge import JudgeState
from streamproc.state.reference import Drawn


def load_pool_kernels() -> None:
    """By judging a model that is right, then wrong, then right again."""
    load_estimate_kernels()
    places, features = np.arange(3000), np.random.default_rng(0).random((3000, 2), np.float32)
    predictions, zeros, is_new = (features[:, 0] > 0.5).astype(np.uint8), 0 * places, places >= 0
    labels = predictions ^ (places // 200 == 5).astype(np.uint8)
    drawn = Drawn(labels, predictions, is_new, features[:, 0].copy(), features, np.zeros((3000, 2), np.float32))
    sample = places, drawn, [None] * 3000, list[str](), Names([0, 1], ["a", "b"], [])
    judge = Judge(Settings.model_construct(), "", "", JudgeState())
    list(judge.add(Arrivals(zeros, places, zeros, drawn, *sample)))
