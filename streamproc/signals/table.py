"""Every signal. Each gives a number for each record, of about unit size at most, and NaN where a record has no say.

A window's value is the mean. A signal with several subjects, such as features or segments, gives a column for each.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.signals.mimic import agreements, breaks_the_rule
from streamproc.signals.outcomes import ERROR_RATE, LOG_LOSS, LOG_LOSS_UNIT, Outcomes
from streamproc.signals.profile import IS_MEASURED, LEVELS, having
from streamproc.signals.window import Window
from streamproc.support.compiled import Floats, Mask, compiled

COUNT, SUM, SQUARES = range(3)
OF_SCORES, OF_RESIDUALS = ("log_loss", "calibration", "ranking"), ("scatter", "sided_loss")
OF_THE_MIMIC = ("mimic_error", "mimic_bias", "decision_rule")
_NONE = np.zeros((0, 0))


def loss(window: Window) -> Floats:
    """Where the labelled records are not the new ones, it is moved by how much harder the new ones are."""
    drawn, expected, losses = window.drawn, window.expected, window.of_every.losses
    is_labelled = ~np.isnan(window.excess)
    if (is_labelled == drawn.is_new).all() or not (is_labelled.any() and drawn.is_new.any()):
        return losses
    return np.asarray(losses + expected[drawn.is_new].mean() - expected[is_labelled].mean())


def rare_loss(window: Window) -> Floats:
    """Errors among the records of rare classes, to which the mean loss is blind."""
    return np.where(window.rare[window.every.labels], window.of_every.errors, np.nan)


def log_loss(window: Window) -> Floats:
    """Where that is not the model's own loss."""
    if window.of_every.forecasts is None or window.measure.name == LOG_LOSS:
        return _NONE
    return window.of_every.log_losses / LOG_LOSS_UNIT


def calibration(window: Window) -> Floats:
    """How far the probabilities lie above what comes true, and how far below."""
    if (forecasts := window.of_every.forecasts) is None:
        return _NONE
    return np.outer(forecasts[0] - forecasts[1], [1, -1])


def ranking(window: Window) -> Floats:
    return _NONE if window.of_every.forecasts is None else window.of_every.misrankings


def scatter(window: Window) -> Floats:
    """A regression's loss without its bias, which may wander for reasons of its own."""
    return window.of_every.scatter if window.measure.is_regression else _NONE


def sided_loss(window: Window) -> Floats:
    """A regression's loss from predictions that are too high, and from those too low."""
    if not window.measure.is_regression:
        return _NONE
    return np.asarray((np.outer(window.of_every.residuals, [1, -1]) > 0) * window.of_every.losses[:, None])


def undamped_loss(window: Window) -> Floats:
    """For the figures that are told, as are the next two."""
    return _NONE if window.measure.name == ERROR_RATE else window.of_every.scaled(window.of_every.in_own_unit)


def errors(window: Window) -> Floats:
    return _NONE if window.measure.name == ERROR_RATE or window.measure.is_regression else window.of_every.errors


def bias(window: Window) -> Floats:
    return window.of_every.scaled(window.of_every.residuals) if window.measure.is_regression else _NONE


def excess_loss(window: Window) -> Floats:
    return window.excess


def segment_loss(window: Window) -> Floats:
    """The excess in a segment, beyond that of all records."""
    count, total, _ = moments_of(window.excess, window.of_drawn.weights)[:, 0].tolist()
    return window.reference.segments.within(window.drawn, window.excess - total / count) if count else _NONE


def expected_loss(window: Window) -> Floats:
    return window.of_known_version(window.expected)


def mimic_error(window: Window) -> Floats:
    return np.abs(window.mimic_misses).mean(axis=1) if window.mimic.trees else _NONE


def mimic_bias(window: Window) -> Floats:
    """How far the scores lie above the mimic's, and how far below. A rough mimic shows that too."""
    return np.outer(window.mimic_misses[:, 0], [1, -1]) if window.mimic.trees and len(window.mimic.quantiles) else _NONE


def decision_rule(window: Window) -> Floats:
    return window.of_known_version(breaks_the_rule(window.mimic, window.drawn))


def missing(window: Window) -> Floats:
    return window.of_new(window.cells.missing)


def out_of_range(window: Window) -> Floats:
    return window.of_new(window.cells.odd)


def unseen(window: Window) -> Floats:
    return window.of_new(window.cells.unseen)


def piled_up(window: Window) -> Floats:
    """A measurement that stands at one value."""
    return np.where(having(window.reference.state.profile, IS_MEASURED), window.of_new(window.cells.same), np.nan)


def stuck(window: Window) -> Floats:
    """The same for a code, a count or a text."""
    return np.where(having(window.reference.state.profile, IS_MEASURED), np.nan, window.of_new(window.cells.same))


def out_of_step(window: Window) -> Floats:
    levels, is_new = window.cells.levels, window.drawn.is_new
    found = np.full(levels.shape, np.nan)
    if is_new.any():
        found[is_new] = -agreements(window.mimic, levels[is_new])
    return found


def labels_alike(window: Window) -> Floats:
    labels = window.of_every.truths if window.measure.is_regression else window.every.labels
    return _is_commonest(labels, window.of_every.is_labelled, window.of_every.weights)


def predictions_alike(window: Window) -> Floats:
    """A probability that we have cut says nothing by staying on one side."""
    is_number = window.measure.is_regression or window.measure.name == LOG_LOSS
    predictions = window.of_every.outputs if is_number else window.every.predictions
    return _is_commonest(predictions, window.every.is_new, window.of_every.weights)


def unanswered(window: Window) -> Floats:
    return np.asarray(window.is_unanswered)


def position(window: Window) -> Floats:
    """Where a cell lies among the feature's usual ones. Either way is no worse: it shows that the traffic has moved."""
    return window.of_new(np.where(window.cells.missing == 0, window.cells.levels / LEVELS, np.nan))


def other_version(window: Window) -> Floats:
    return ~window.is_known_version if window.reference.state.mimic else _NONE


def misses(window: Window) -> Floats:
    """For each class in turn: the errors among its records, and among those predicted as it."""
    return _NONE if window.measure.is_regression else misses_of(window.of_every)


def misses_of(outcomes: Outcomes) -> Floats:
    labels, predictions, is_labelled = outcomes.rows.labels, outcomes.rows.predictions, outcomes.is_labelled
    numbers = np.arange(2 * (1 + int(max(labels[is_labelled].max(), predictions[is_labelled].max()))))
    is_of = np.where(numbers % 2, predictions[:, None], labels[:, None]) == numbers // 2
    return np.where(is_of, outcomes.errors[:, None], np.nan)


def _is_commonest(values: NDArray[Any], has_say: Mask, weights: Floats | None) -> Floats:
    kinds = values if values.dtype.kind == "u" else np.unique(values, return_inverse=True, equal_nan=False)[1]
    counts = np.bincount(kinds, has_say if weights is None else has_say * weights, minlength=1)
    return np.where(has_say, kinds == np.argmax(counts), np.nan)


class Signal(NamedTuple):
    of_records: Callable[[Window], Floats]
    needs_labels: bool
    is_of_drawn: bool

    def moments(self, window: Window) -> Floats:
        values, weights = self.of_records(window), (window.of_drawn if self.is_of_drawn else window.of_every).weights
        # A record with no answer has no weight either.
        weights = weights if weights is not None and len(weights) == len(values) else None
        return moments_of(values, weights, as_a_whole=self.is_of_drawn)


SIGNALS = {
    each.__name__: Signal(each, needs_labels, is_of_drawn)
    for needs_labels, is_of_drawn, functions in (
        (True, False, (loss, rare_loss, labels_alike, misses, log_loss, calibration, ranking)),
        (True, False, (scatter, sided_loss, undamped_loss, errors, bias)),
        (True, True, (excess_loss, segment_loss)),
        (False, False, (predictions_alike, unanswered)),
        (False, True, (expected_loss, mimic_error, mimic_bias, decision_rule, other_version)),
        (False, True, (missing, out_of_range, unseen, piled_up, stuck, out_of_step, position)),
    )
    for each in functions
}


def moments_of(values: Floats, weights: Floats | None = None, *, as_a_whole: bool = False) -> Floats:
    """For each subject: the records that have a say, their sum, and the sum of their squares.

    Weights are scaled so that they add up to the equal records that would be as telling (Kish 1965). `as_a_whole`
    scales all subjects alike, or a small segment would count for most where it happens to have no heavy record.

    >>> moments_of(np.array([1.0, 0, np.nan]), np.array([3.0, 1, 1])).ravel().round(2).tolist()
    [1.6, 1.2, 1.2]
    """
    table = np.ascontiguousarray(values if values.ndim > 1 else values[:, None], float)
    if weights is None:
        return _moments(table)
    has_say, known = ~np.isnan(table), np.nan_to_num(table)
    sums = np.stack([weights @ has_say, weights @ known, weights @ known**2])
    if as_a_whole:
        return np.asarray(sums * weights.sum() / max(weights @ weights, 1e-300))
    return np.asarray(sums * sums[COUNT] / (weights**2 @ has_say).clip(1e-300))


@compiled
def _moments(values: Floats) -> Floats:
    moments = np.zeros((3, values.shape[1]))
    for row in values:
        for column in range(len(row)):
            has_say = row[column] == row[column]
            value = row[column] if has_say else 0.0
            moments[COUNT, column] += has_say
            moments[SUM, column] += value
            moments[SQUARES, column] += value * value
    return moments
