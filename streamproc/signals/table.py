"""Every signal. Each gives a number for each record, of about unit size at most, and NaN where a record has no say.

A window's value is the mean. A signal with several subjects, such as features or segments, gives a column for each.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamproc.signals.mimic import agreements, breaks_the_rule, outputs_to_repeat, repeated_outputs
from streamproc.signals.profile import IS_MEASURED, LEVELS, having
from streamproc.signals.reference import losses_of
from streamproc.signals.window import Window
from streamproc.support.compiled import Floats, Ints, compiled

COUNT, SUM, SQUARES = range(3)
_NONE = np.zeros((0, 0))


def loss(window: Window) -> Floats:
    """Where the labelled records are not the new ones, it is moved by how much harder the new ones are."""
    drawn, expected = window.drawn, window.expected
    is_labelled = ~np.isnan(window.excess)
    if (is_labelled == drawn.is_new).all() or not (is_labelled.any() and drawn.is_new.any()):
        return window.losses
    return np.asarray(window.losses + expected[drawn.is_new].mean() - expected[is_labelled].mean())


def rare_loss(window: Window) -> Floats:
    """Among the records of rare classes, to which the mean loss is blind."""
    return window.losses[window.rare[window.labels]]


def excess_loss(window: Window) -> Floats:
    return window.excess


def segment_loss(window: Window) -> Floats:
    """The excess in a segment, beyond that of all records."""
    count, total, _ = moments_of(window.excess)[:, 0].tolist()
    return window.reference.segments.within(window.drawn, window.excess - total / count) if count else _NONE


def expected_loss(window: Window) -> Floats:
    return window.of_known_version(window.expected)


def mimic_error(window: Window) -> Floats:
    if not window.mimic.trees:
        return _NONE
    errors = np.abs(outputs_to_repeat(window.mimic, window.drawn) - repeated_outputs(window.mimic, window.cells.levels))
    return window.of_known_version(errors.mean(axis=1))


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
    levels = window.of_new(window.cells.levels)
    return -agreements(window.mimic, levels) if len(levels) else _NONE


def labels_alike(window: Window) -> Floats:
    return _is_commonest(window.labels[window.is_labelled])


def predictions_alike(window: Window) -> Floats:
    return _is_commonest(window.predictions[window.is_new])


def unanswered(window: Window) -> Floats:
    return np.asarray(window.is_unanswered)


def position(window: Window) -> Floats:
    """Where a cell lies among the feature's usual ones. Either way is no worse: it shows that the traffic has moved."""
    return window.of_new(np.where(window.cells.missing == 0, window.cells.levels / LEVELS, np.nan))


def other_version(window: Window) -> Floats:
    return ~window.is_known_version if window.reference.state.mimic else _NONE


def misses(window: Window) -> Floats:
    """For each class in turn: the loss among its records, and among those predicted as it."""
    return misses_of(window.labels[window.is_labelled], window.predictions[window.is_labelled])


def misses_of(labels: Ints, predictions: Ints) -> Floats:
    numbers = np.arange(2 * (1 + int(max(labels.max(), predictions.max()))))
    is_of = np.where(numbers % 2, predictions[:, None], labels[:, None]) == numbers // 2
    return np.where(is_of, losses_of(labels, predictions)[:, None], np.nan)


def _is_commonest(classes: Ints) -> Floats:
    return np.asarray(classes == np.argmax(np.bincount(classes, minlength=1)))


class Signal(NamedTuple):
    of_records: Callable[[Window], Floats]
    needs_labels: bool = False


SIGNALS = {
    signal.of_records.__name__: signal
    for signal in (
        *(
            Signal(each, needs_labels=True)
            for each in (loss, rare_loss, excess_loss, segment_loss, labels_alike, misses)
        ),
        *map(Signal, (expected_loss, mimic_error, decision_rule, predictions_alike, unanswered, other_version)),
        *map(Signal, (missing, out_of_range, unseen, piled_up, stuck, out_of_step, position)),
    )
}


def moments_of(values: Floats) -> Floats:
    """For each subject: the records that have a say, their sum, and the sum of their squares."""
    return _moments(np.ascontiguousarray(values if values.ndim > 1 else values[:, None], float))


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
