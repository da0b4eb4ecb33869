"""The paper's experiment, for a source with no predictions: streamproc's own models predict it."""

import copy
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.decoding.batch import Batch
from streamproc.events import Candidate, ModelPublished, Published
from streamproc.learning.adaptation import score
from streamproc.learning.model import Model
from streamproc.learning.training import Examples, best_fresh_recipe
from streamproc.records import (
    DEFAULT_MODEL,
    BadRecord,
    Features,
    Label,
    Unreadable,
    Value,
    as_label,
    features_of,
    parse_fields,
    raw_bytes,
)
from streamproc.replaying.replay import ReadSpan, Replay
from streamproc.settings import Settings
from streamproc.support.compiled import single_threaded_blas
from streamproc.support.limits import MAX_CLASSES

_STEP = 512


class _Row(NamedTuple):
    offset: int
    label: Label
    features: Features
    time: Any


class ClosedLoop(Replay):
    """The first `train` usable rows train a model. Each later row is predicted before its label is used.

    A published model takes over from the row after the last one that it or its test saw. All rows form one stream.
    """

    def __init__(self, settings: Settings, topic: str, partition: int, read: ReadSpan, train: int) -> None:
        super().__init__(settings, topic, partition, self._read_predicted)
        self._settings, self._read_source, self._train = settings, read, train
        self._training: list[_Row] = []
        self._model: Model | None = None
        self._version = "initial"
        self._recent: deque[dict[int, Label]] = deque()
        self._untaken: list[tuple[int, Label, Label]] = []

    def feed(self, offsets: Sequence[int], values: Sequence[Value]) -> list[Published]:
        events: list[Published] = []
        parsed = [_parse(offset, value) for offset, value in zip(offsets, values, strict=True)]
        done = 0
        with single_threaded_blas():
            while done < len(parsed):
                end = done + (_STEP if self._model else self._train - len(self._training))
                done += self._step(offsets[done:end], parsed[done:end], events)
        return events

    def close(self) -> list[Published]:
        if self._model is None:
            raise ValueError(
                f"the source has {len(self._training)} usable rows and no predictions, "
                f"but {self._train} are needed to train a model: lower --train"
            )
        return super().close()

    def take_predictions(self) -> list[tuple[int, Label, Label]]:
        """Offset, label and prediction of the rows predicted since the last call."""
        taken, self._untaken = self._untaken, []
        return taken

    def _step(self, offsets: Sequence[int], parsed: Sequence[_Row | Unreadable | None], events: list[Published]) -> int:
        """Take these rows up to the first that may bring a new model, and say how many that was."""
        rows = [each for each in parsed if isinstance(each, _Row)]
        if self._model is None:
            unusable = [
                (offset, each) for offset, each in zip(offsets, parsed, strict=True) if not isinstance(each, _Row)
            ]
            events += super().feed([offset for offset, _ in unusable], [each for _, each in unusable])
            self._training += rows
            if len(self._training) == self._train:
                self._fit_first_model()
            return len(parsed)

        predictions = self._model.predict([row.features for row in rows]) if rows else []
        predicted = dict(zip((row.offset for row in rows), predictions, strict=True))
        values = [self._value(each, predicted) for each in parsed]
        undisturbed = copy.deepcopy(self.monitor)
        found = self.monitor.process(Batch.of(offsets, values))
        stop = next((event.issued_offset for event in found if isinstance(event, Candidate)), offsets[-1])
        taken = offsets.index(stop) + 1
        if taken < len(offsets):
            self.monitor = undisturbed
            found = self.monitor.process(Batch.of(offsets[:taken], values[:taken]))

        kept = [(row.offset, row.label, predicted[row.offset]) for row in rows if row.offset <= stop]
        self._remember(kept)
        self._untaken += kept
        for event in self._with_outcomes(found):
            events.append(event)
            if isinstance(event, ModelPublished) and (event.better or self._settings.adaptation != "select"):
                self._model, self._version = Model.from_dict(event.classifier), event.version
        return taken

    def _fit_first_model(self) -> None:
        examples = Examples.of([row.features for row in self._training], [row.label for row in self._training])
        if not examples.table.columns:
            raise ValueError("the source has no predictions, and no usable features to train a model on")
        if len(examples.classes) > MAX_CLASSES:
            raise ValueError(f"the training rows have more than {MAX_CLASSES} different labels: is the label a class?")
        recipe = best_fresh_recipe(examples, self._settings, np.random.default_rng(0))
        self._model = recipe.fit(examples)
        held_out = [examples.classes[number] for number in recipe.held_out]
        if self._settings.initial_model is None:
            quality = score([row.label for row in self._training], held_out).quality
            self.validator.start_from(DEFAULT_MODEL, self._model, quality)
        if self._settings.window is None:
            # Without this baseline, a model that is out of date from its first day would never show a change.
            rows = [(row.offset, row.label, guess) for row, guess in zip(self._training, held_out, strict=True)]
            self.monitor.prime(rows, self._version)
            self._remember(rows)

    def _value(self, parsed: _Row | Unreadable | None, predicted: dict[int, Label]) -> Value:
        if not isinstance(parsed, _Row):
            return parsed
        prediction = predicted[parsed.offset]
        return {"label": parsed.label, "prediction": prediction, "model_version": self._version, "time": parsed.time}

    def _remember(self, rows: list[tuple[int, Label, Label]]) -> None:
        if rows:
            self._recent.append({offset: prediction for offset, _, prediction in rows})
        while self._recent and next(reversed(self._recent[0])) < self.monitor.oldest_needed_offset:
            self._recent.popleft()

    def _read_predicted(self, first: int, last: int) -> Iterator[tuple[int, Value]]:
        predicted: dict[int, Any] = {}
        for part in self._recent:
            if next(reversed(part)) >= first:
                predicted |= part
        for offset, value in self._read_source(first, last):
            if offset in predicted:
                yield (
                    offset,
                    parse_fields(value) | {"prediction": predicted[offset], "model": None, "model_version": None},
                )


def _parse(offset: int, value: Value) -> _Row | Unreadable | None:
    if value is None:
        return None
    try:
        fields = parse_fields(value)
        return _Row(offset, as_label(fields.get("label"), "label"), features_of(fields) or [], fields.get("time"))
    except BadRecord as error:
        return Unreadable(raw_bytes(value), str(error))
