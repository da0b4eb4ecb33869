"""Which models are regressions: as the settings say, or as their first records suggest."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from streamproc.records import DEFAULT_MODEL, REGRESSION, BadRecord, as_number, is_absent, model_name
from streamproc.support.limits import MAX_CLASSES
from streamproc.support.text import quoted

# These spell two classes, whose prediction may be a margin or a percentage.
_CLASS_NUMBERS = {-1, 0, 1, 2}
_HITS_OF_A_CLASSIFIER = 0.1  # A judgement. One with over a hundred classes that is right less often is of no use.
_STRAYS = 0.1


class Tasks:
    """A guess is made once for a model. A record's own `task` goes before it."""

    def __init__(self, setting: str | None, named: Mapping[str, str | None] | None = None) -> None:
        self.is_open, self._are_all = setting is None, setting == REGRESSION
        self._named = {name: task == REGRESSION for name, task in (named or {}).items() if task}
        self._known = dict(self._named)

    @property
    def has_regression(self) -> bool:
        return self._are_all or any(self._known.values())

    def is_regression(self, model: Any) -> bool:
        """Raises BadRecord for what is no name."""
        return self.has_regression and self._known.get(model_name(model), self._are_all)

    def settle(self, model: str, *, is_regression: bool) -> None:
        """By what is stored of the model. A setting goes first."""
        if self.is_open and model not in self._named:
            self._known[model] = is_regression

    def guess(self, records: Iterable[Sequence[Any]], *, of_labels: bool = False) -> list[str]:
        """From the model, label and prediction of each, as written. Gives the notes. Labels alone speak for all."""
        by_model = defaultdict[str, list[tuple[Any, Any]]](list)
        for model, label, prediction in records if self.is_open and not self._are_all else ():
            with suppress(BadRecord):
                by_model[model_name(model)].append((label, prediction))
        new = {name: are_numbers(pairs, of_labels) for name, pairs in by_model.items() if name not in self._known}
        if of_labels:
            self._are_all = any(new.values())
        else:
            self._known |= new
        return [guessed(name) for name, is_regression in new.items() if is_regression]


def guessed(model: str) -> str:
    whose = "" if model == DEFAULT_MODEL else f" of {quoted(model)}"
    return f"The labels{whose} are amounts and not classes, so the task is taken to be regression (--task)."


def are_numbers(pairs: Sequence[tuple[Any, Any]], of_labels: bool = False) -> bool:
    """Whether labels and predictions, of which some may be missing, are a regression's.

    >>> are_numbers([(3.2, 2.9)]), are_numbers([(5545, 5321.4)]), are_numbers([(0, -2.3), (1, 0.4)])
    (True, True, False)
    """
    labels, predictions = (_numbers(side) for side in zip(*pairs, strict=True))
    if not labels or not (predictions or of_labels):
        return False
    fractions = [label for label in labels if label % 1]
    if 2 * len(fractions) > len([label for label in labels if label]):
        # Whole predictions beside labels that are all chances: the two have changed places.
        return not (predictions and {*predictions} <= {0, 1} and all(0 <= label <= 1 for label in labels))
    if len({*labels}) > MAX_CLASSES:
        return sum(label == prediction for label, prediction in pairs) < _HITS_OF_A_CLASSIFIER * len(labels)
    are_counts = sum(label not in _CLASS_NUMBERS for label in labels) > _STRAYS * len(labels)
    are_amounts = 2 * sum(bool(each % 1) for each in predictions) > len(predictions)
    return are_counts and are_amounts and not all(0 <= each <= 1 for each in predictions)


def _numbers(values: Sequence[Any]) -> list[float]:
    """None at all if more than a few are something else."""
    given, numbers = [value for value in values if not is_absent(value)], []
    for value in given:
        with suppress(BadRecord):
            numbers.append(as_number(value, ""))
    return numbers if len(numbers) >= (1 - _STRAYS) * len(given) else []
