"""How the model did on some records. Nothing else in the signals knows which loss is its own."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamproc.learning.scores import LEAST_CHANCE
from streamproc.records import OVER, UNDER, Label, as_label
from streamproc.state.amounts import CHANCE, OUTPUT, TRUTH, WEIGHT, column_of
from streamproc.state.digest import UNLABELLED
from streamproc.state.reference import Drawn, Measure
from streamproc.support.compiled import Floats

ERROR_RATE, LOG_LOSS, ABSOLUTE_ERROR, COST = "error_rate", "log_loss", "absolute_error", "cost"
USUAL_LOSS = 0.2
"""Where a regression's first errors lie on the signals' scale. A tenth more is then two points, as of accuracy."""
LOG_LOSS_UNIT = 5.0  # A chance of one in twelve lies at the middle of the scale.
LABELS_FOR_A_UNIT = 200
_TAIL = 0.95  # Errors beyond this quantile count as it does in the unit, or one wild label would set that.
_LARGEST_LOSS = 1e6  # In units. Single precision holds the squares.


class Classes(NamedTuple):
    """Those that have come so far, by number."""

    names: Sequence[Label] = ()
    positive: int = 0


def measure_for(rows: Drawn, costs: Mapping[str, float], *, is_regression: bool) -> Measure:
    """From a model's first records. Costs of the other task's errors are for other models."""
    own = {kind: cost for kind, cost in costs.items() if (kind in class_costs(costs)) != is_regression}
    if is_regression:
        return Measure(COST if own else ABSOLUTE_ERROR, True, own, None)
    if own:
        has_default = not own.keys() >= {"false_negative", "false_positive"}
        return Measure(COST, False, own, max(*own.values(), has_default) or 1.0)
    is_cut = ~np.isnan(column_of(rows.amounts, OUTPUT))
    return Measure(LOG_LOSS, unit=LOG_LOSS_UNIT) if 2 * is_cut.sum() > len(rows) else Measure()


def class_costs(costs: Mapping[str, float]) -> dict[str, float]:
    return {kind: cost for kind, cost in costs.items() if kind not in (UNDER, OVER)}


def settle(measure: Measure, rows: Drawn) -> None:
    """Learns what is still open of a measure from the next records."""
    if measure.unit is None:
        outcomes = Outcomes(measure, rows, Classes())
        pairs = np.column_stack([outcomes.in_own_unit, outcomes.outputs])[outcomes.is_labelled]
        measure.firsts = np.vstack([measure.firsts, pairs])
        if len(measure.firsts) >= LABELS_FOR_A_UNIT:
            errors, outputs = measure.firsts.T
            usual = float(errors.clip(0, np.quantile(errors, _TAIL)).mean() or errors.mean() or 1e-9)
            measure.unit, measure.centre = usual / USUAL_LOSS, float(outputs.mean())
            measure.spread, measure.firsts = float(outputs.std() or 1.0), measure.firsts[:0]
    elif measure.scored_class is None and not measure.is_regression and (rows.scores < 0.5).any():
        # Until then the score may as well be the predicted class's own.
        low, high = (rows.predictions[place(rows.scores)] for place in (np.nanargmin, np.nanargmax))
        measure.scored_class = int(high if high != low else not low)


class Outcomes:
    """Each property has a value for each record, and NaN where the record has no say."""

    def __init__(self, measure: Measure, rows: Drawn, classes: Classes) -> None:
        self.measure, self.rows, self._classes = measure, rows, classes
        self.is_labelled = rows.labels != UNLABELLED

    @cached_property
    def weights(self) -> Floats | None:
        """None where each stands for itself."""
        weights = column_of(self.rows.amounts, WEIGHT)
        return np.nan_to_num(weights, nan=1) if self.rows.amounts.size and not np.isnan(weights).all() else None

    @cached_property
    def errors(self) -> Floats:
        return np.where(self.is_labelled, self.rows.labels != self.rows.predictions, np.nan)

    @property
    def outputs(self) -> Floats:
        return column_of(self.rows.amounts, OUTPUT)

    @property
    def truths(self) -> Floats:
        return column_of(self.rows.amounts, TRUTH)

    @property
    def residuals(self) -> Floats:
        """Above 0 where a regression predicts too much."""
        return self.outputs - self.truths

    @cached_property
    def in_own_unit(self) -> Floats:
        """The model's own loss."""
        measure = self.measure
        if measure.is_regression:
            return self.residuals * np.where(
                self.residuals > 0, measure.costs.get(OVER, 1), -measure.costs.get(UNDER, 1)
            )
        if measure.name == COST:
            table = cost_table(measure.costs, self._classes)
            return np.where(self.is_labelled, table[self.rows.labels * self.is_labelled, self.rows.predictions], np.nan)
        if measure.name == LOG_LOSS:  # A probability of just 0 or 1 was read as a class.
            return np.where(np.isnan(self.log_losses), -np.log(LEAST_CHANCE) * self.errors, self.log_losses)
        return self.errors

    def scaled(self, values: Floats) -> Floats:
        return np.asarray((values / (self.measure.unit or np.nan)).clip(-_LARGEST_LOSS, _LARGEST_LOSS))

    @cached_property
    def losses(self) -> Floats:
        """The own loss, from 0 to 1."""
        if self.measure.name == ERROR_RATE:
            return self.errors
        scaled = self.scaled(self.in_own_unit)
        return scaled.clip(0, 1) if self.measure.name == COST and not self.measure.is_regression else damped(scaled)

    @cached_property
    def scatter(self) -> Floats:
        """How far a residual lies from the one before, on the scale of `losses`."""
        found, residuals = np.full(len(self.rows), np.nan), self.residuals[self.is_labelled]
        found[self.is_labelled] = damped(self.scaled(np.abs(residuals - np.roll(residuals, 1)) / np.sqrt(2)))
        return found

    @cached_property
    def forecasts(self) -> tuple[Floats, Floats] | None:
        """A probability, and whether it came true: of the positive one of two classes, else of a right prediction."""
        rows, scored = self.rows, self.measure.scored_class
        scores = np.where(self.is_labelled, rows.scores, np.nan).astype(float)
        if self.measure.is_regression or not 0 <= np.fmin.reduce(scores, initial=np.nan) <= np.fmax.reduce(scores) <= 1:
            return None
        if len(self._classes.names) > 2:
            return scores, 1 - self.errors
        if scored is None:
            scored = self._classes.positive
            scores = np.where(rows.predictions == scored, scores, 1 - scores)
        return scores, np.where(np.isnan(scores), np.nan, rows.labels == scored)

    @cached_property
    def log_losses(self) -> Floats:
        """Where many classes have one score, it is that of the prediction's being right."""
        if self.forecasts is None:
            return np.full(len(self.rows), np.nan)
        (chances, truths), given = self.forecasts, column_of(self.rows.amounts, CHANCE)
        of_label = np.where(np.isnan(given), np.where(truths == 1, chances, 1 - chances), given)
        return np.asarray(-np.log(of_label.clip(LEAST_CHANCE)))

    @cached_property
    def misrankings(self) -> Floats:
        """For the records of the rarer outcome: the share of the others that are ranked on the wrong side.

        Their mean is 1 - AUC.
        """
        found = np.full(len(self.rows), np.nan)
        if self.forecasts is None:
            return found
        chances, truths = self.forecasts
        rare, common = (np.flatnonzero((truths == each) & ~np.isnan(chances)) for each in (1, 0))
        if len(rare) > len(common):
            rare, common, chances = common, rare, -chances
        common = common[np.argsort(chances[common])]
        below = np.append(0, np.cumsum(np.ones(len(common)) if self.weights is None else self.weights[common]))
        if below[-1]:
            sides = (np.searchsorted(chances[common], chances[rare], side) for side in ("left", "right"))
            found[rare] = 1 - sum(below[places] for places in sides) / 2 / below[-1]
        return found


def damped(losses: Floats) -> Floats:
    """As they are up to a half, and from there ever less, up to 1. So a heavy tail cannot pass for a change.

    >>> damped(np.array([0.2, 0.5, 1, 1000])).round(3).tolist()
    [0.2, 0.5, 0.75, 1.0]
    """
    return np.where(losses > 0.5, 1 - 0.25 / losses.clip(0.5), losses)


def cost_table(costs: Mapping[str, float], classes: Classes) -> Floats:
    """By label and prediction. A pair that is named goes before its kind."""
    names = list(classes.names)
    table = np.ones((len(names), len(names)))
    table[classes.positive], table[:, classes.positive] = costs.get("false_negative", 1), costs.get("false_positive", 1)
    for kind, cost in costs.items():
        pair = [as_label(name, "error_costs") for name in kind.split(" as ", 1)]
        if len(pair) == 2 and {*pair} <= {*names}:
            table[names.index(pair[0]), names.index(pair[1])] = cost
    np.fill_diagonal(table, 0)
    return table
