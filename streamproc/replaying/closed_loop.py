"""The loop in which streamproc's models predict a source: the paper's experiment, and `replay --serve`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from streamproc.decoding.batch import SKIPPED, Batch
from streamproc.events import DeadLetter, Published
from streamproc.records import Case, Features, Label, Score, Value
from streamproc.replaying.errors import BadRequest, ReplayError
from streamproc.replaying.replay import Counts
from streamproc.support.compiled import Floats, single_threaded_blas

# Rows predicted at once. Those after a change of model are wasted, so a step starts small and doubles until one.
_FIRST_STEP, _LONGEST_STEP = 512, 8192


@dataclass(frozen=True)
class Rows:
    """Messages to predict. The properties are those of the usable ones."""

    batch: Batch
    known_features: Sequence[Features] | Floats | None = None

    @cached_property
    def features(self) -> Sequence[Features] | Floats:
        """Parsed only if a model asks."""
        if self.known_features is not None:
            return self.known_features
        (found,) = self.batch.columns(["features"], np.flatnonzero(self.batch.case_numbers != SKIPPED))
        return [each if each and isinstance(each, list | dict) else [] for each in found]

    @cached_property
    def offsets(self) -> list[int]:
        return list(self.batch.offsets[self.batch.case_numbers != SKIPPED].tolist())

    @cached_property
    def cases(self) -> list[Case]:
        return [self.batch.cases[number] for number in self.batch.case_numbers.tolist() if number != SKIPPED]

    @cached_property
    def labels(self) -> list[Label]:
        return [case.label for case in self.cases]

    @cached_property
    def scores(self) -> list[Score | None]:
        scores = self.batch.scores or [None] * len(self.batch)
        return list(compress(scores, (self.batch.case_numbers != SKIPPED).tolist()))

    def between(self, start: int, end: int) -> Self:
        if self.known_features is None:
            return type(self)(self.batch[start:end])
        first, stop = (int(np.count_nonzero(self.batch.case_numbers[:place] != SKIPPED)) for place in (start, end))
        return type(self)(self.batch[start:end], self.known_features[first:stop])


class Answer(NamedTuple):
    """A row of `--predictions`."""

    offset: int
    label: Label | float
    prediction: Label | float
    score: Score | None = None


class Learner(Protocol):
    """A method in the loop: it predicts, watches its own errors, and replaces its model."""

    topic: str
    partition: int

    @property
    def monitor(self) -> Counts: ...

    def admit(self, batch: Batch) -> Batch:
        """The same messages, with any that the method cannot take refused."""

    def start(self, offsets: list[int], features: list[Any], labels: list[Label]) -> None:
        """Fit the first model."""

    def predict(self, rows: Rows) -> list[Label]: ...

    def observe(self, rows: Rows, predictions: list[Label]) -> tuple[int, list[Published]]:
        """Take messages up to the first after which the model may change. Gives how many that was, and their events."""

    def close(self) -> list[Published]: ...


class ClosedLoop:
    """The first `train` usable rows train a model. Each later row is predicted before its label is used.

    With a `train` of 0, the source's own predictions stand for the first model. `answers` then gives those for the
    rows that the learner last took.
    """

    def __init__(self, learner: Learner, train: int, answers: Callable[[], list[Answer]] | None = None) -> None:
        self.learner, self._train, self._answers = learner, train, answers
        self._missing = train
        """Training rows still to come."""
        self._step = _FIRST_STEP
        self._offsets: list[int] = []
        self._features: list[Any] = []
        self._labels: list[Label] = []
        self._untaken: list[Answer] = []

    @property
    def monitor(self) -> Counts:
        return self.learner.monitor

    def feed(
        self, offsets: Sequence[int], values: Sequence[Value], timestamps: Sequence[int] | None = None
    ) -> list[Published]:
        return self.process(Batch.of(offsets, values, scored=not self._train))

    def process(self, batch: Batch, features: Sequence[Features] | Floats | None = None) -> list[Published]:
        """A caller who holds the usable messages' `features` already may pass them."""
        if self._train:
            refuse_regression(batch)
        batch = self.learner.admit(batch)
        rows = Rows(batch, features)
        events: list[Published] = []
        done = 0
        with single_threaded_blas():
            while done < len(batch):
                step = rows.between(done, done + (self._missing or self._step))
                taken, found = self._train_on(step) if self._missing else self._serve(step)
                events += found
                done += taken
        return events

    def close(self) -> list[Published]:
        if self._missing and self._missing == self._train:
            raise ReplayError("the source has no usable row")
        if self._missing:
            raise ReplayError(
                f"the source has {self._train - self._missing} usable rows and no predictions, "
                f"but {self._train} are needed to train a model: lower --train"
            )
        return self.learner.close()

    def take_predictions(self) -> list[Answer]:
        """Of the rows predicted since the last call."""
        taken, self._untaken = self._untaken, []
        return taken

    def _train_on(self, rows: Rows) -> tuple[int, list[Published]]:
        self._offsets += rows.offsets
        self._features.extend(rows.features)
        self._labels += rows.labels
        self._missing -= len(rows.offsets)
        if not self._missing:
            self.learner.start(self._offsets, self._features, self._labels)
            self._offsets, self._features, self._labels = [], [], []
        return len(rows.batch), [*dead_letters(self.learner.topic, self.learner.partition, rows.batch)]

    def _serve(self, rows: Rows) -> tuple[int, list[Published]]:
        predictions = self.learner.predict(rows) if rows.offsets else []
        taken, events = self.learner.observe(rows, predictions)
        self._step = min(2 * self._step, _LONGEST_STEP) if taken == len(rows.batch) else _FIRST_STEP
        served = rows if taken == len(rows.batch) else rows.between(0, taken)
        self._untaken += self._answers() if self._answers else map(Answer, served.offsets, served.labels, predictions)
        return taken, events


def refuse_regression(batch: Batch) -> None:
    if any(case.numbers for case in batch.cases):
        raise BadRequest("a regression needs predictions of its own (--prediction), and has no --detector")


def dead_letters(topic: str, partition: int, batch: Batch) -> list[DeadLetter]:
    return [
        DeadLetter.of(topic, partition, int(batch.offsets[place]), batch.raw(place), reason)
        for place, reason in sorted(batch.refusals.items())
    ]
