"""The paper's experiment, for a source with no predictions: streamproc's own models predict it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from streamproc.decoding.batch import SKIPPED, Batch
from streamproc.events import DeadLetter, Published
from streamproc.records import Features, Label, Value
from streamproc.replaying.errors import ReplayError
from streamproc.replaying.replay import Counts
from streamproc.support.compiled import Floats, single_threaded_blas

_STEP = 512  # Rows predicted at once. More would save calls, and waste more predictions when the model changes.


@dataclass(frozen=True)
class Rows:
    """Messages to predict. `features`, `labels` and `offsets` are those of the usable ones."""

    batch: Batch
    features: Sequence[Features] | Floats

    @cached_property
    def offsets(self) -> list[int]:
        return list(self.batch.offsets[self.batch.case_numbers != SKIPPED].tolist())

    @cached_property
    def labels(self) -> list[Label]:
        labels = [case.label for case in self.batch.cases]
        return [labels[number] for number in self.batch.case_numbers.tolist() if number != SKIPPED]

    def between(self, start: int, end: int) -> Self:
        first, stop = (int(np.count_nonzero(self.batch.case_numbers[:place] != SKIPPED)) for place in (start, end))
        return type(self)(self.batch[start:end], self.features[first:stop])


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
    """The first `train` usable rows train a model. Each later row is predicted before its label is used."""

    def __init__(self, learner: Learner, train: int) -> None:
        self._learner, self._train = learner, train
        self._missing = train
        """Training rows still to come."""
        self._offsets: list[int] = []
        self._features: list[Any] = []
        self._labels: list[Label] = []
        self._untaken: list[tuple[int, Label, Label]] = []

    @property
    def monitor(self) -> Counts:
        return self._learner.monitor

    def feed(self, offsets: Sequence[int], values: Sequence[Value]) -> list[Published]:
        return self.process(Batch.of(offsets, values, scored=False))

    def process(self, batch: Batch, features: Sequence[Features] | Floats | None = None) -> list[Published]:
        """A caller who holds the usable messages' `features` already may pass them."""
        batch = self._learner.admit(batch)
        rows = Rows(batch, [record.features or [] for _, record in batch.records()] if features is None else features)
        events: list[Published] = []
        done = 0
        with single_threaded_blas():
            while done < len(batch):
                step = rows.between(done, done + (self._missing or _STEP))
                taken, found = self._train_on(step) if self._missing else self._serve(step)
                events += found
                done += taken
        return events

    def close(self) -> list[Published]:
        if self._missing:
            raise ReplayError(
                f"the source has {self._train - self._missing} usable rows and no predictions, "
                f"but {self._train} are needed to train a model: lower --train"
            )
        return self._learner.close()

    def take_predictions(self) -> list[tuple[int, Label, Label]]:
        """Offset, label and prediction of the rows predicted since the last call."""
        taken, self._untaken = self._untaken, []
        return taken

    def _train_on(self, rows: Rows) -> tuple[int, list[Published]]:
        self._offsets += rows.offsets
        self._features.extend(rows.features)
        self._labels += rows.labels
        self._missing -= len(rows.offsets)
        if not self._missing:
            self._learner.start(self._offsets, self._features, self._labels)
            self._offsets, self._features, self._labels = [], [], []
        return len(rows.batch), [*dead_letters(self._learner.topic, self._learner.partition, rows.batch)]

    def _serve(self, rows: Rows) -> tuple[int, list[Published]]:
        predictions = self._learner.predict(rows) if rows.offsets else []
        taken, events = self._learner.observe(rows, predictions)
        served = rows if taken == len(rows.batch) else rows.between(0, taken)
        self._untaken += zip(served.offsets, served.labels, predictions, strict=False)
        return taken, events


def dead_letters(topic: str, partition: int, batch: Batch) -> list[DeadLetter]:
    return [
        DeadLetter.of(topic, partition, int(batch.offsets[place]), batch.raw(place), reason)
        for place, reason in sorted(batch.refusals.items())
    ]
