"""A candidate's rows made ready for a test, the paper's test on them, and the explanation of a change."""

import importlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from streamproc.detection import permutation
from streamproc.detection.attribution import beyond_chance, feature_evidence
from streamproc.events import Candidate, Cause, Explanation, FeatureShare, LossShares
from streamproc.learning.cores import cores_of
from streamproc.learning.feature_map import FeatureMap
from streamproc.learning.table import FeatureRows
from streamproc.learning.training import Examples, best_fresh_recipe, feature_maps
from streamproc.records import Label
from streamproc.settings import Settings, look_level, permutations_of
from streamproc.support.compiled import Ints, Mask
from streamproc.support.limits import MAX_FEATURES, MAX_NAME_LENGTH
from streamproc.validator.windows import Row, Windows

# In a window. With fewer, the learner has next to nothing to train on or to be tested on.
_FEWEST_ROWS = 8
# Each class costs an SVM in every split. More would keep more classes apart, and slow the test in proportion.
_TESTED_CLASSES = 6
# For choosing the learner. More would steady the choice, and delay every test.
_CHOOSING_ROWS = 3000
# As many as someone reads in an alert.
_LISTED_FEATURES = 10


class CannotTest(Exception):
    """The message is the reason."""


class Diagnosis(NamedTuple):
    cause: Cause
    evidence: str
    p_value: float
    features: Sequence[str] = ()
    """Those that the evidence names."""
    loss: LossShares | None = None


def load_estimator(name: str) -> Any:
    """From `package.Class`, or `package.Class:{"argument": value}`."""
    from sklearn.base import BaseEstimator, is_classifier

    path, _, arguments = name.partition(":")
    module, _, class_name = path.rpartition(".")
    try:
        kind = getattr(importlib.import_module(module), class_name)
        if not (isinstance(kind, type) and issubclass(kind, BaseEstimator)):
            raise TypeError("it is not a scikit-learn estimator")
        estimator = kind(**orjson.loads(arguments or "{}"))
        if not is_classifier(estimator):
            raise TypeError("it is not a classifier")
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"cannot use the estimator {name!r}: {error}") from None
    return estimator


def examples_of(
    rows: list[Row], candidate: Candidate, other_classes: Iterable[Label] = (), features: FeatureRows | None = None
) -> Examples:
    """`features` are those of the rows, where something has read them already."""
    labels = [row.label for row in rows]
    present = {*labels, *other_classes}
    classes = [label for label in candidate.classes if label in present]
    return Examples.of(features or features_in(rows), labels, classes)


def features_in(rows: Iterable[Row]) -> FeatureRows:
    return FeatureRows([row.features for row in rows])


def testable_examples(rows: list[Row], candidate: Candidate) -> Examples:
    examples = _with_few_classes(examples_of(rows, candidate), candidate)
    if len(examples.classes) < 2:
        raise CannotTest("one class only: every label in both windows is the same")
    values = examples.table.values
    if not (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
        raise CannotTest("no features that vary")
    return examples


def blocks_of(before: list[Row], after: list[Row], candidate: Candidate) -> tuple[Mask, Ints]:
    """For each row, whether it is in the second window, and the number of the block that it is shuffled with."""
    is_after = np.arange(len(before) + len(after)) >= len(before)
    return is_after, 2 * (np.array([row.place for row in before + after]) // candidate.block_length) + is_after


def run_test(
    candidate: Candidate, windows: Windows, settings: Settings, estimator: Any, random: np.random.Generator
) -> permutation.Verdict:
    require_records(candidate, windows)
    examples = testable_examples(windows.before + windows.after, candidate)
    values = examples.table.values
    labels, balance = examples.labels, float(settings.balance_classes)
    if estimator is not None:
        scaled = FeatureMap.fit(examples.table, settings.standardise).scaled(values)
        learner = permutation.estimator_learner(estimator, scaled, labels, random)
    else:
        # Shuffled, so that the choice of learner cannot depend on which window a row is in.
        sample = examples.take(_balanced_sample(labels, random))
        if settings.cost and settings.kernel != "auto":
            feature_map, cost = feature_maps(sample, settings, random)[0], settings.cost
        else:
            recipe = best_fresh_recipe(sample, settings, random, balances=(balance,))
            feature_map, cost = recipe.feature_map, recipe.cost
        learner = permutation.svm_learner(examples.mapped(feature_map), labels, cost, balance, random)

    is_after, blocks = blocks_of(windows.before, windows.after, candidate)
    loss = permutation.per_class_loss if settings.balance_classes else permutation.zero_one_loss
    level = look_level(settings)
    # Some of scikit-learn's solvers share one random state among threads.
    cores = 1 if estimator is not None else cores_of(settings)
    return permutation.permutation_test(
        learner, loss, labels, is_after, blocks, permutations_of(settings), level, random, cores
    )


def explain(candidate: Candidate, windows: Windows, named: Sequence[str], *, is_fixed: bool) -> Explanation:
    """The features that the evidence has `named` come first. Of the others, none that chance could have put there.

    `is_fixed` is whether the windows have the paper's fixed length.
    """
    earlier = [row for row in windows.before if not windows.since_change or row.place < windows.since_change[0].place]
    rows = [*earlier, *windows.since_change]
    if not earlier or not windows.since_change:
        return Explanation(rates=candidate.moved, features=[], left_out=[], records_left_out=windows.without_features)
    examples = examples_of(rows, candidate)
    table = examples.table
    by_name: dict[str, float] = {}
    if table.columns:
        errors = np.array([row.label != row.prediction for row in rows])
        scaled = FeatureMap.fit(table, standardise=False).scaled(table.values)
        facts = examples.labels, errors, np.arange(len(rows)) >= len(earlier)
        is_listed = beyond_chance(scaled, [column.name for column in table.columns], *facts)
        if is_fixed:
            # The paper's profile keeps its results from release to release, and they rank every number.
            is_listed |= np.array([column.category is None for column in table.columns])
        evidence = feature_evidence(scaled, *facts) * is_listed
        for column, amount in zip(table.columns, evidence.tolist(), strict=True):
            by_name[column.name] = max(by_name.get(column.name, 0), amount)
    top = max(by_name.values(), default=0) or 1
    by_name |= {name: top * (1 + 1 / place) for place, name in enumerate(named[:3], 1) if len(name) <= MAX_NAME_LENGTH}
    ranked = sorted(((amount, name) for name, amount in by_name.items() if amount > 0), reverse=True)
    total = sum(amount for amount, _ in ranked)
    features = [FeatureShare(name=name, share=round(amount / total, 4)) for amount, name in ranked[:_LISTED_FEATURES]]
    return Explanation(
        rates=candidate.moved,
        features=features,
        left_out=list(table.left_out[:100]),
        records_left_out=windows.without_features,
    )


def require_records(candidate: Candidate, windows: Windows) -> None:
    expected = (candidate.before.records, candidate.after.records)
    if expected[1] < _FEWEST_ROWS and candidate.source_ended:
        raise CannotTest("the source ended before the second window had records enough")
    if min(expected) < _FEWEST_ROWS:
        raise CannotTest("too few records: the change is next to another, or to the start of the stream")
    if any(found < min(wanted / 2, 200) for found, wanted in zip(windows.found, expected, strict=True)):
        raise CannotTest(f"windows expired: the source still has {sum(windows.found)} of {sum(expected)} records")
    if min(len(windows.before), len(windows.after)) < _FEWEST_ROWS / 2:
        if windows.too_wide:
            raise CannotTest(f"the records have more than {MAX_FEATURES} features, which is the limit")
        raise CannotTest("no features in the records of a window")


def _with_few_classes(examples: Examples, candidate: Candidate) -> Examples:
    """Each class costs an SVM in every split, so of very many only those whose rates moved stand against the rest."""
    if len(examples.classes) <= _TESTED_CLASSES:
        return examples
    wanted = dict.fromkeys([candidate.positive_label, *(change.label for change in candidate.moved)])
    kept = [label for label in wanted if label in examples.classes][: _TESTED_CLASSES - 1]
    numbers = np.array([kept.index(label) if label in kept else len(kept) for label in examples.classes])
    names = tuple(map(str, kept))
    return Examples(examples.rows, numbers[examples.labels], (*names, "the others"))


def _balanced_sample(labels: Ints, random: np.random.Generator) -> Ints:
    each = _CHOOSING_ROWS // len(np.unique(labels))
    chosen = [random.permutation(np.flatnonzero(labels == label))[:each] for label in np.unique(labels)]
    return random.permutation(np.concatenate(chosen))
