"""The monitor and the validator as the closed loop's learner."""

import copy
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, cast

import numpy as np

from streamproc.decoding.batch import Batch
from streamproc.events import Candidate, ModelPublished, Published
from streamproc.learning.adaptation import score
from streamproc.learning.model import Model
from streamproc.learning.training import Examples, best_fresh_recipe
from streamproc.records import DEFAULT_MODEL, Features, Label, Record
from streamproc.replaying.closed_loop import Rows
from streamproc.replaying.errors import ReplayError
from streamproc.replaying.replay import ReadSpan, Replay, is_upkeep
from streamproc.settings import Settings
from streamproc.support.limits import MAX_CLASSES

_READ_AT_ONCE = 512  # Messages of a window. More would save calls, and hold more wide records in memory.


class TwoLayerLearner(Replay):
    """A published model takes over from the row after the last one that it or its test saw. All rows are one stream."""

    _model: Model

    def __init__(self, settings: Settings, topic: str, partition: int, read: ReadSpan) -> None:
        super().__init__(settings, topic, partition, read)
        self._settings, self.topic, self.partition = settings, topic, partition
        self._version = "initial"
        self._served: deque[dict[int, Label]] = deque()
        """The predictions that a test may still need, by offset, since the source does not hold them."""

    def admit(self, batch: Batch) -> Batch:
        """The monitor keeps to its limits itself."""
        return batch

    def start(self, offsets: list[int], features: list[Any], labels: list[Label]) -> None:
        examples = Examples.of(features, labels)
        if not examples.table.columns:
            raise ReplayError("the source has no predictions, and no usable features to train a model on")
        if len(examples.classes) > MAX_CLASSES:
            raise ReplayError(f"the training rows have more than {MAX_CLASSES} different labels: is the label a class?")
        recipe = best_fresh_recipe(examples, self._settings, np.random.default_rng(0))
        self._model = recipe.fit(examples)
        held_out = [examples.classes[number] for number in recipe.held_out]
        if self._settings.initial_model is None:
            self.validator.start_from(DEFAULT_MODEL, self._model, score(labels, held_out).quality)
        if self._settings.window is None:
            # Without this baseline, a model that is out of date from its first day would never show a change.
            self.monitor.prime(list(zip(offsets, labels, held_out, strict=True)), self._version)
            self._remember(offsets, held_out)

    def predict(self, rows: Rows) -> list[Label]:
        return self._model.predict(cast(Sequence[Features], rows.features))

    def observe(self, rows: Rows, predictions: list[Label]) -> tuple[int, list[Published]]:
        # Any scores in the source are another model's.
        batch = replace(rows.batch.predicted_as(predictions, self._version), scores=None)
        undisturbed = copy.deepcopy(self.monitor)
        found = self.monitor.process(batch)
        tests = (event for event in found if isinstance(event, Candidate) and not is_upkeep(event))
        stop = next((event.issued_offset for event in tests), batch.offsets[-1])
        taken = int(np.searchsorted(batch.offsets, stop)) + 1
        if taken < len(batch):
            # The candidate may bring a new model, which must be the one to predict the rest.
            self.monitor, rows = undisturbed, rows.between(0, taken)
            found = self.monitor.process(batch[:taken])
        self._remember(rows.offsets, predictions)
        events = self._with_outcomes(found)
        for event in events:
            if isinstance(event, ModelPublished) and (event.better or self._settings.adaptation != "select"):
                self._model, self._version = Model.from_dict(event.classifier), event.version
        return taken, events

    def _remember(self, offsets: list[int], predictions: list[Label]) -> None:
        if offsets:
            self._served.append(dict(zip(offsets, predictions, strict=False)))
        while self._served and next(reversed(self._served[0])) < self.monitor.oldest_needed_offset:
            self._served.popleft()

    def _records(self, candidate: Candidate) -> Iterator[tuple[int, Record]]:
        first, last = candidate.span
        served: dict[int, Label] = {}
        for part in self._served:
            if next(reversed(part)) >= first:
                served |= part
        messages = (message for message in self._read(first, last) if message[0] in served)
        while chunk := list(islice(messages, _READ_AT_ONCE)):
            offsets, values = zip(*chunk, strict=True)
            for offset, (label, _, *rest) in Batch.of(offsets, values, scored=False).records():
                yield offset, Record._make((label, served[offset], *rest))
