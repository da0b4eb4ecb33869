"""The questions that two windows can answer: did the concept, the inputs, the classes or the predictions change?

Each answer is worked out when it is first asked for.
"""

from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamproc.detection.attribution import contrast
from streamproc.detection.conditional import NOTHING, Finding, Strata, View, clearest_difference, view_of
from streamproc.detection.ranks import doubled_ranks
from streamproc.learning.chances import expected_numbers, folds_of, log_chances, log_chances_by
from streamproc.learning.feature_map import FeatureMap, Kernel, place_landmarks, relevant_columns
from streamproc.learning.scores import ScoreShape
from streamproc.learning.training import Examples
from streamproc.support.compiled import Floats, Ints, Mask

# Columns for the costlier steps. The linear fits see them all.
_MOST_COLUMNS = 64
# Enough for a boundary that bends a few times. Each is one more sum in which noise can hide a change.
_LANDMARKS, _KERNEL_COLUMNS = 32, 6
# A row whose inputs are this much likelier in one window has too few like it in the other to be compared with.
_LOG_OF_TOO_NEW = np.log(20)
# The level at which a change of the inputs or of the scores is allowed for. It is loose, since a miss costs more.
_IN_DOUBT = 0.05
# For the questions that only choose among causes. They are judged by strength, and not by the smallest p.
_SIDE_PERMUTATIONS = 400
# Standard errors. Of a hundred features that stayed, none is then named in 99 tests of 100.
_CLEAR_MOVE = 4.0
# A column that rises in nearly every step, through this many values, is a clock or a counter.
_COUNTER_VALUES, _COUNTER_STEPS = 20, 0.98


class Sample(NamedTuple):
    """Both windows, the first one's rows first."""

    examples: Examples
    predictions: Ints
    """Numbered like the labels. A class that is no label has the next number."""
    scores: list[Any]
    is_after: Mask
    blocks: Ints
    weights: Floats
    """The records that a row stands for, where its class was thinned."""


class Loss(NamedTuple):
    """The rise in the deployed model's share of errors."""

    total: float
    for_same_inputs: float
    clearness: float
    """How far its errors moved for the same inputs, overall or within a predicted class, in standard errors."""


class Comparison:
    def __init__(self, sample: Sample, permutations: int, estimator: Any, random: np.random.Generator) -> None:
        self.sample, self._permutations, self._estimator, self._random = sample, permutations, estimator, random
        table, self._labels = sample.examples.table, sample.examples.labels
        # Time is what is being tested, so a feature that tells the time must not explain a change away.
        is_kept = ~_counts_up(table.values)
        self._is_kept = is_kept if is_kept.any() else ~is_kept
        self.names = [column.name for column, kept in zip(table.columns, self._is_kept, strict=True) if kept]
        self._scaled = self._scale()
        self._folds = folds_of(sample.blocks, 2 * self._labels + sample.is_after, random)

    def _scale(self) -> Floats:
        """A missing number lies at the centre. Marks of where one is missing follow the columns."""
        table = self.sample.examples.table
        is_missing = np.isnan(table.values[:, self._is_kept])
        scaled = FeatureMap.fit(table, True).scaled(table.values)[:, self._is_kept]
        return np.hstack([scaled, 2.0 * is_missing[:, is_missing.any(axis=0)]])

    @cached_property
    def concept(self) -> Finding:
        """Whether the labels changed for the same inputs."""
        if self._scores is not None:
            found = self._test_of(self._labels, self._with_scores, self._permutations)
            # After a release a score means something else, which would look like a change of the labels.
            if found.p_value > _IN_DOUBT or self.score_change.p_value > _IN_DOUBT:
                self._label_chances = self._with_scores
                return found
        return self._test_of(self._labels, self._label_chances, self._permutations)

    @cached_property
    def predictions(self) -> Finding:
        """Whether the predictions changed for the same inputs."""
        numbers = np.unique(self.sample.predictions, return_inverse=True)[1]
        if not numbers.any():
            return NOTHING
        found = self._test_of(numbers, log_chances(self._narrow, numbers, self._folds), _SIDE_PERMUTATIONS)
        return found if self._scores is None else max(found, self.score_change, key=lambda each: each.strength)

    @cached_property
    def inputs(self) -> Finding:
        """Whether the inputs changed, whatever their labels."""
        weights = self.sample.weights[:, None]
        traits = np.column_stack([self._traits, _ranks(self._log_odds_of_after)])
        return self._test_of_spread(weights * (traits - np.average(traits, 0, weights[:, 0])))

    @property
    def may_have_other_inputs(self) -> bool:
        return self.inputs.p_value <= _IN_DOUBT

    @cached_property
    def within_classes(self) -> Finding:
        """Whether the inputs of any one class changed."""
        members = np.eye(self._labels.max() + 1)[self._labels]
        centred = self._traits - members @ (members.T @ self._traits / members.sum(axis=0)[:, None])
        return self._test_of_spread(np.hstack([centred * member[:, None] for member in members.T]))

    @cached_property
    def moved_inputs(self) -> list[str]:
        """The features whose values moved, the furthest first."""
        weights, is_after = self.sample.weights, self.sample.is_after
        ranks = _ranks(self._scaled[:, : len(self.names)])
        side = weights * (is_after - np.average(is_after, weights=weights))
        moves = np.sqrt(np.maximum(*(contrast(side, values).careful_chi_square for values in (ranks, ranks**2))))
        ranked = np.argsort(-moves, kind="stable")
        # The best of a feature's many values gets further by luck. This divides the normal tail by their number.
        widths = Counter(self.names)
        is_clear = moves**2 >= _CLEAR_MOVE**2 + 2 * np.log([widths[name] for name in self.names])
        return list(dict.fromkeys(self.names[column] for column in ranked if is_clear[column]))

    @cached_property
    def share_too_new(self) -> float:
        """Of the second window's records, or the first's if that is larger."""
        sides = self.sample.is_after, ~self.sample.is_after
        return max(float(np.average(~self._is_comparable[side], weights=self.sample.weights[side])) for side in sides)

    @cached_property
    def loss(self) -> Loss:
        """Split as in DISDE (Cai, Namkoong and Yadlowsky 2023). What the inputs foretell of an error is taken out."""
        _, predictions, _, is_after, _, weights = self.sample
        errors, rows = self._labels != predictions, np.arange(len(predictions))
        after, before = (np.average(errors[side], weights=weights[side]) for side in (is_after, ~is_after))
        chances = np.column_stack([np.exp(self._label_chances), np.zeros(len(rows))])
        row_weights = np.bincount(self._labels, weights) / np.bincount(self._labels)
        true_chances = chances * np.append(row_weights, 0)
        surplus = weights / weights.mean() * (errors - 1 + true_chances[rows, predictions] / true_chances.sum(axis=1))
        parts = np.column_stack([surplus, surplus[:, None] * (predictions[:, None] == np.unique(predictions))])
        differences, standard_errors = self._strata.difference(parts)
        comparable = np.average(self._is_comparable[is_after], weights=weights[is_after])
        return Loss(after - before, differences[0] * comparable, np.abs(differences / standard_errors).max())

    @cached_property
    def _scores(self) -> Floats | None:
        shape = ScoreShape.of(self.sample.scores)
        columns = None if shape is None else shape.columns(self.sample.scores)
        sides = self.sample.is_after, ~self.sample.is_after
        if columns is None or any(np.isnan(columns[side, 0]).mean() > 0.1 for side in sides):
            return None
        return _standard(np.where(np.isnan(columns), np.nanmean(columns, axis=0), columns))

    @cached_property
    def _narrow(self) -> Floats:
        if self._scaled.shape[1] <= _MOST_COLUMNS:
            return self._scaled
        targets = np.column_stack([np.eye(self._labels.max() + 1)[self._labels], self.sample.is_after])
        relevance = np.abs(_standard(targets).T @ _standard(self._scaled)).max(axis=0)
        return self._scaled[:, np.sort(np.argsort(-relevance, kind="stable")[:_MOST_COLUMNS])]

    @cached_property
    def _label_chances(self) -> Floats:
        return self._model_of_labels(self._narrow)

    @cached_property
    def _with_scores(self) -> Floats:
        assert self._scores is not None
        # Stretched, so that the linear fit's penalty hardly holds the score back.
        return self._model_of_labels(np.hstack([self._narrow, 4 * self._scores]))

    def _model_of_labels(self, values: Floats) -> Floats:
        if self._estimator is not None:
            return log_chances_by(self._estimator, values, self._labels, self._folds)
        return log_chances(values, self._labels, self._folds)

    @cached_property
    def _log_odds_of_after(self) -> Floats:
        """Against those of a row about which nothing is known."""
        is_after, weights = self.sample.is_after, self.sample.weights
        chances = log_chances(self._narrow, is_after.astype(int), self._folds, weights)
        return np.asarray(chances[:, 1] - chances[:, 0] - np.log(weights[is_after].sum() / weights[~is_after].sum()))

    @cached_property
    def _order(self) -> Floats:
        """With no sign that the inputs moved, the odds are noise that would only cost power, and any order will do."""
        return self._log_odds_of_after if self.may_have_other_inputs else self._random.random(len(self._labels))

    @cached_property
    def _is_comparable(self) -> Mask:
        return np.asarray(np.abs(self._order) < _LOG_OF_TOO_NEW)

    @cached_property
    def _strata(self) -> Strata:
        return Strata(self.sample.is_after, self.sample.blocks, self._order, self._is_comparable)

    @cached_property
    def _local(self) -> Floats:
        """How near each row is to each of some landmarks."""
        points = self._narrow[:, relevant_columns(self._narrow, self._labels, _KERNEL_COLUMNS)]
        landmarks = place_landmarks(points, self._labels, min(_LANDMARKS, len(points) // 10 + 2), self._random)
        return Kernel(np.arange(0), landmarks, 2 / (float(points.var(axis=0).sum()) or 1.0)).similarities(points)

    def _test_of(self, targets: Ints, logs: Floats, permutations: int) -> Finding:
        chances = np.exp(logs)
        residuals, variances = np.eye(logs.shape[1])[targets] - chances, chances * (1 - chances)
        centred = logs - (chances * logs).sum(axis=1, keepdims=True)
        surprise = (residuals * logs).sum(axis=1, keepdims=True), (chances * centred**2).sum(axis=1, keepdims=True)
        is_best = logs == logs.max(axis=1, keepdims=True)
        errors = (residuals * is_best).sum(axis=1, keepdims=True), (variances * is_best).sum(axis=1, keepdims=True)
        # A rare class is missed where it was even less likely than usual.
        is_unlikely = chances < chances.mean(axis=0)
        misses = residuals * is_unlikely, variances * is_unlikely
        if logs.shape[1] == 2:
            residuals, variances = residuals[:, 1:], variances[:, 1:]
        # A boundary that moves shows near itself. Far from it, residuals are mostly wrong labels.
        doubt = np.sqrt(1 - chances.max(axis=1, keepdims=True))
        views = [
            View(*surprise),
            View(*errors),
            View(*misses),
            view_of(residuals, variances, doubt),
            view_of(residuals, variances, doubt * self._narrow),
            view_of(residuals, variances, doubt * self._local),
        ]
        return self._strata.test(views, permutations, self._random)

    @cached_property
    def score_change(self) -> Finding:
        if self._scores is None:
            return NOTHING
        # Of several scores, the direction in which they vary most.
        score = self._scores @ np.linalg.eigh(self._scores.T @ self._scores)[1][:, -1]
        residuals = (score - expected_numbers(self._narrow, score, self._folds))[:, None]
        even, sizes = np.ones_like(residuals), np.abs(residuals)
        views = [
            View(sizes - sizes.mean(), even),
            view_of(residuals, even, np.column_stack([even, score - residuals[:, 0]])),
            view_of(residuals, even, self._narrow),
        ]
        return self._strata.test(views, _SIDE_PERMUTATIONS, self._random)

    @cached_property
    def _traits(self) -> Floats:
        """What a shift of the inputs moves: each column's level and spread, and the likely label."""
        ranks = _ranks(self._narrow)
        likely = np.exp(self._label_chances[:, 1:])
        return _standard(np.column_stack([ranks, ranks**2, likely, self._label_chances.max(axis=1)]))

    def _test_of_spread(self, terms: Floats) -> Finding:
        return clearest_difference(terms, self.sample.is_after, self.sample.blocks)


def _counts_up(values: Floats) -> Mask:
    steps = np.diff(values, axis=0)
    rises = np.count_nonzero(steps > 0, axis=0)
    return np.asarray((rises >= _COUNTER_VALUES) & (rises >= _COUNTER_STEPS * np.count_nonzero(steps != 0, axis=0)))


def _ranks(values: Floats) -> Floats:
    return np.asarray((doubled_ranks(values) + 1) / 2 / len(values) - 0.5)


def _standard(values: Floats) -> Floats:
    return np.asarray((values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9))
