"""Layer I counts classes, so these are made for a model that has none of its own.

A regression's record has the label `under` or `over`, by the side on which its prediction erred. It counts as predicted
rightly if the error is within a tolerance. So the four rates fall with larger errors, and move apart with a bias.

A probability is cut at 0.5, unless that leaves the rarer class with under half of the share that the scores give it.

Both edges are chosen from the stream's first records, anew each time that those have doubled, and then stay.
"""

from collections.abc import Callable

import numpy as np

from streamproc.decoding.chances import THRESHOLD
from streamproc.records import OVER, UNDER, Label
from streamproc.state.amounts import OUTPUT, TRUTH
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import Classing
from streamproc.support.compiled import Floats

_CHOICES = (16, 32, 64, 128, 256, 512, 1024)  # Positions. The last knows a share to about a point.
WITHIN_TOLERANCE = 0.8
"""Of the first errors. Layer I's levels were set on classifiers of about this accuracy."""


def classed(
    state: Classing, records: NumberedRecords, amounts: Floats, position: int, number_of: Callable[[Label], int]
) -> NumberedRecords:
    """`records` are the stream's next ones, from `position` on, and all have a label."""
    if not amounts.size:
        return records
    residuals = amounts[:, OUTPUT] - amounts[:, TRUTH]
    values = np.abs(residuals) if state.is_regression else amounts[:, OUTPUT]
    edges = _edges(state, values, position)
    if state.is_regression:
        under, over = number_of(UNDER), number_of(OVER)
        labels = np.where(residuals > 0, over, under).astype(np.uint8)
        predictions = np.where(values > edges, under + over - labels, labels).astype(np.uint8)
        return records._replace(labels=labels, predictions=predictions)
    if not (is_moved := ~np.isnan(values + edges)).any():
        return records
    classes = np.where(values > edges, number_of(1), number_of(0))
    return records._replace(predictions=np.where(is_moved, classes, records.predictions).astype(np.uint8))


def edge_at(state: Classing, position: int) -> float | None:
    """None while the records' own classes stand."""
    chosen = state.edges[: np.searchsorted(_CHOICES, position, "right")]
    return chosen[-1] if chosen else None


def has_settled(state: Classing) -> bool:
    return len(state.edges) == len(_CHOICES)


def _edges(state: Classing, values: Floats, position: int) -> Floats:
    """For each record, or NaN."""
    done = 0
    for choice in _CHOICES[len(state.edges) :]:
        more = values[done : max(choice - position, 0)]
        state.firsts, done = state.firsts + more[~np.isnan(more)].tolist(), done + len(more)
        if position + len(values) < choice:
            break
        is_enough = 2 * len(state.firsts) >= choice
        state.edges.append((_tolerance if state.is_regression else _cut)(np.array(state.firsts)) if is_enough else None)
    if has_settled(state):
        state.firsts = []
    stages = np.searchsorted(_CHOICES, position + np.arange(len(values)), "right")
    return np.array([None, *state.edges], float)[stages]


def _tolerance(errors: Floats) -> float:
    return float(np.quantile(errors, WITHIN_TOLERANCE, method="higher"))


def _cut(chances: Floats) -> float | None:
    mean = float(chances.mean())
    low, high = np.quantile(chances, [(1 - mean) / 2, 1 - mean / 2], method="lower").tolist()
    return float(high) if high < THRESHOLD else float(low) if low > THRESHOLD else None
