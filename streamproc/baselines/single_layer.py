"""The closed loop of a single-layer detector: predict, watch, and relearn after every alarm (Algorithm 2)."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.baselines.base import Detector
from streamproc.learning.adaptation import adapt, with_new_landmarks
from streamproc.learning.model import Model, winners
from streamproc.learning.table import encode
from streamproc.learning.training import Examples, feature_maps, fit_model
from streamproc.records import Features
from streamproc.settings import Settings
from streamproc.support.compiled import Floats, Ints

LONGEST_WARNING = 8192
_STEP = 512


class Stretch(NamedTuple):
    """Neighbouring rows that one model predicted."""

    start: int
    predictions: Ints
    watched: bool
    """False while the detector waits for a new model."""
    warned_for: int | None
    """Set if the last row raised an alarm."""


class SingleLayerLoop:
    """The first `train` rows train a model. After an alarm, the rows since the warning train the next.

    Where those are fewer than `train`, the old model predicts on and the detector rests until there are enough.
    """

    def __init__(self, new_detector: Callable[[], Detector], settings: Settings, train: int) -> None:
        self._new_detector, self._settings, self._train = new_detector, settings, train
        self._detector = new_detector()
        self._rows: deque[Any] = deque(maxlen=max(train, LONGEST_WARNING))
        self._labels: deque[int] = deque(maxlen=self._rows.maxlen)
        self._random = np.random.default_rng(0)
        self.model: Model | None = None
        self.awaited = train
        """Rows still to come before the next model can be fitted."""

    def feed(self, rows: Sequence[Features] | Floats, labels: Ints) -> Iterator[Stretch]:
        """Labels and predictions are class numbers. The training rows at the start are in no stretch."""
        done = 0
        while done < len(labels):
            watched = not self.awaited
            end = min(done + (_STEP if watched else self.awaited), len(labels))
            alarm = None
            if self.model:
                predictions = _predict(self.model, rows[done:end])
                if watched and (alarm := self._detector.scan(labels[done:end], predictions)):
                    end = done + alarm.position + 1
                yield Stretch(done, predictions[: end - done], watched, alarm.warned_for if alarm else None)
            self._rows.extend(rows[done:end])
            self._labels.extend(labels[done:end].tolist())
            if alarm:
                while len(self._rows) > alarm.warned_for + 1:
                    self._rows.popleft()
                    self._labels.popleft()
                self.awaited = max(self._train - len(self._rows), 0)
            elif not watched:
                self.awaited -= end - done
            if (alarm or not watched) and not self.awaited:
                self.model, self._detector = self._fit(), self._new_detector()
            done = end

    def _fit(self) -> Model:
        examples, settings = Examples.of(list(self._rows), list(self._labels)), self._settings
        if not examples.table.columns:
            if self.model:
                return self.model
            raise ValueError("the source has no predictions, and no usable features to train a model on")
        prior = self.model if settings.adaptation == "asvm" else None
        if settings.cost is None or settings.kernel == "auto" or settings.balance_classes:
            return adapt(examples, [prior] if prior else [], settings, self._random).model
        # Nothing is left to choose, so nothing is cross-validated.
        prior = prior and with_new_landmarks(prior, examples, self._random)
        feature_map = prior.feature_map if prior else feature_maps(examples, settings, self._random)[0]
        costs = np.full(len(examples.rows), settings.cost)
        return fit_model(feature_map, examples.mapped(feature_map), examples.labels, examples.classes, costs, prior)


def _predict(model: Model, rows: Sequence[Features] | Floats) -> Ints:
    values = rows if isinstance(rows, np.ndarray) else encode(rows, model.feature_map.columns)
    scores = model.weights @ model.feature_map.transform(values).T
    return np.asarray(model.classes)[winners(scores, len(model.classes))]
