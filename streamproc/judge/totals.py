"""A model's measures over all its labelled records. None of it bears on an event."""

import numpy as np

from streamproc.learning.scores import LEAST_CHANCE
from streamproc.signals.outcomes import ERROR_RATE, LOG_LOSS, Outcomes
from streamproc.state.judge import Totals

_BINS = 256  # Of the log odds. Those in one bin count as ties, which moves an AUC by under a thousandth.
_WIDEST = float(np.log(1 / LEAST_CHANCE))


def add(totals: Totals, outcomes: Outcomes) -> None:
    measure, weights = outcomes.measure, np.ones(len(outcomes.rows)) if outcomes.weights is None else outcomes.weights
    values = {measure.name: outcomes.in_own_unit}
    values |= {"bias": outcomes.residuals} if measure.is_regression else {ERROR_RATE: outcomes.errors}
    if outcomes.forecasts is not None:
        chances, truths = outcomes.forecasts
        values = {LOG_LOSS: outcomes.log_losses, "calibration": chances - truths} | values
        has_say = ~np.isnan(chances)
        odds = (chances[has_say] + LEAST_CHANCE) / (1 + LEAST_CHANCE - chances[has_say])
        bins = ((np.log(odds) / _WIDEST + 1) * _BINS / 2).astype(int).clip(0, _BINS - 1)
        counts = np.bincount(bins + _BINS * truths[has_say].astype(int), weights[has_say], 2 * _BINS).reshape(2, -1)
        totals.forecasts = counts + totals.forecasts if totals.forecasts.size else counts
    for name, each in values.items():
        has_say, (count, total) = ~np.isnan(each), totals.sums.get(name, (0.0, 0.0))
        totals.sums[name] = count + float(weights[has_say].sum()), total + float(weights[has_say] @ each[has_say])


def measures_of(totals: Totals) -> dict[str, float]:
    measures = {name: total / count for name, (count, total) in totals.sums.items() if count}
    false, true = totals.forecasts
    if false.sum() and true.sum():
        measures["auc"] = float(true @ (np.cumsum(false) - false / 2) / false.sum() / true.sum())
    return {name: float(f"{value:.5g}") for name, value in measures.items()}
