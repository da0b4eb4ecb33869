"""What a single-layer detector does in a closed loop: watch, and relearn after every alarm (Algorithm 2)."""

from collections import deque
from collections.abc import Callable, Sequence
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


class Stretch(NamedTuple):
    """Neighbouring rows that one model predicted."""

    rows: int
    watched: bool
    """False while the detector waits for a new model."""
    warned_for: int | None
    """Set if the last row raised an alarm."""


class Relearner:
    """After an alarm, the rows since the warning train the next model. Labels and predictions are class numbers.

    Where those rows are fewer than `train`, the old model predicts on and the detector rests until there are enough.
    """

    def __init__(self, new_detector: Callable[[], Detector], settings: Settings, train: int) -> None:
        self._new_detector, self._settings, self._train = new_detector, settings, train
        self._detector = new_detector()
        self._rows: deque[Any] = deque(maxlen=max(train, LONGEST_WARNING))
        self._labels: deque[int] = deque(maxlen=self._rows.maxlen)
        self._random = np.random.default_rng(0)
        self.model: Model | None = None
        self._awaited = train
        """Rows still to come before the next model can be fitted."""

    def predict(self, rows: Sequence[Features] | Floats) -> Ints:
        assert self.model is not None, "the first `train` rows are observed, and not predicted"
        feature_map, classes = self.model.feature_map, self.model.classes
        values = rows if isinstance(rows, np.ndarray) else encode(rows, feature_map.columns)
        return np.asarray(classes)[winners(self.model.weights @ feature_map.transform(values).T, len(classes))]

    def observe(self, rows: Sequence[Features] | Floats, labels: Ints, predictions: Ints) -> Stretch:
        """Take rows up to the first after which the model may change. A resting detector ignores `predictions`."""
        watched = not self._awaited
        alarm = self._detector.scan(labels, predictions) if watched else None
        taken = alarm.position + 1 if alarm else min(self._awaited or len(labels), len(labels))
        self._rows.extend(rows[:taken])
        self._labels.extend(labels[:taken].tolist())
        if alarm:
            while len(self._rows) > alarm.warned_for + 1:
                self._rows.popleft()
                self._labels.popleft()
            self._awaited = max(self._train - len(self._rows), 0)
        elif not watched:
            self._awaited -= taken
        if (alarm or not watched) and not self._awaited:
            self.model, self._detector = self._fit(), self._new_detector()
        return Stretch(taken, watched, alarm.warned_for if alarm else None)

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
