"""The power of Layer I's test on one rate, as in the paper's heat map."""

import numpy as np

from streamproc.detection.four_rates import FourRates, Levels
from streamproc.support.compiled import Floats, Mask

_STABLE_RECORDS, _LONGEST_DELAY = 1000, 200
_RECALL = 2  # Layer I's number for the recall of class 1.


def power(before: float, after: float, levels: Levels, trials: int, random: np.random.Generator) -> float:
    """How often the rate fires within 200 records of a step, after 1,000 stable ones."""
    chances = np.repeat([before, after], [_STABLE_RECORDS, _LONGEST_DELAY])
    return sum(_fires_after_step(random.random(len(chances)) < chances, levels) for _ in range(trials)) / trials


def power_map(rates: Floats, levels: Levels, trials: int, seed: int) -> Floats:
    """A row for each rate before the step, and a column for each rate after it."""
    random = np.random.default_rng(seed)
    return np.array([[power(before, after, levels, trials, random) for after in rates] for before in rates])


def _fires_after_step(hits: Mask, levels: Levels) -> bool:
    layer, labels, predictions, done = FourRates.start(2, levels), np.ones(len(hits), int), hits.astype(int), 0
    while firing := layer.scan(labels[done:], predictions[done:], levels):
        done += firing.position + 1
        if done > _STABLE_RECORDS and firing.rate == _RECALL:
            return True
    return False
