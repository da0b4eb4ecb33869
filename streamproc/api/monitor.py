"""`streamproc.DriftMonitor`: both layers, fed one record at a time."""

import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from numbers import Integral
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from streamproc.api.arguments import check_names, in_pythons_words, settings_from
from streamproc.api.keywords import MethodKeywords
from streamproc.api.sources import RECORDS
from streamproc.decoding.batch import Batch
from streamproc.decoding.chances import THRESHOLD, is_class
from streamproc.decoding.plain import as_json, is_named, plain
from streamproc.decoding.tasks import Tasks
from streamproc.events import Published
from streamproc.records import (
    NO_LABEL,
    PROBABILITY,
    REGRESSION,
    WEIGHT_FIELD,
    BadRecord,
    Case,
    Score,
    Value,
    as_score,
    case_of,
    decode_record,
)
from streamproc.replaying.replay import Replay
from streamproc.settings import Settings, caveats
from streamproc.support.limits import MAX_CLASSES, MAX_RECORD_BYTES

STEP, STEP_ERRORS = 256, 32
"""Layer I takes the waiting records once they are this many, or hold this many errors, as they soon do after a change.

A call costs about as much for one record as for hundreds, so these trade speed against lateness.
"""

_REMEMBERED_PAIRS = MAX_CLASSES**2
_USUAL_FEATURES = (list, dict, tuple)

log = logging.getLogger(__name__)

Class = int | float | str | np.generic


class DriftMonitor:
    """Watches one model. `settings` are the method's, such as `false_alarm_every` or `profile`.

    Records are numbered from 0, and events name them by that offset. An event is returned at most 255 records
    after the one that caused it, and its content does not depend on that.

    >>> monitor, events = DriftMonitor(), []
    >>> for offset, (x, y) in enumerate(np.random.default_rng(0).normal(size=(4000, 2))):
    ...     truth = x > 0 if offset < 3000 else y > 0
    ...     events += monitor.update({"x": x, "y": y}, label=truth, prediction=x > 0)
    >>> [round(event.change_offset, -2) for event in events + monitor.close() if event.type == "drift"]
    [3000]
    """

    def __init__(self, **settings: Unpack[MethodKeywords]) -> None:
        check_names("DriftMonitor", settings, MethodKeywords.__annotations__)
        checked = settings_from(Settings, settings)
        try:
            self._replay = Replay(checked, RECORDS, 0, self._read)
        except ValueError as error:
            raise ValueError(in_pythons_words(str(error))) from None
        for caveat in caveats(checked):
            log.warning("%s", in_pythons_words(caveat))
        self._labels_optional, self._tasks = checked.labels_optional, Tasks(checked.task)
        self._is_regression: bool | None = None
        self._messages: list[bytes] = []
        self._cases: list[Case] = []
        self._scores: dict[int, Score | None] = {}
        self._weights: dict[int, float] = {}
        self._errors = 0
        """These five hold the records that wait for the next step."""
        self._steps: deque[tuple[range, bytes]] = deque()
        """The records that a test may still need, as lines of JSON."""
        self._next_offset = 0
        self._known: dict[tuple[Any, Any], Case] = {}
        """Each usable label and prediction, as the caller spells them."""
        self._is_closed = self._has_stated_the_cut = False

    def update(
        self,
        features: Mapping[Any, Any] | Sequence[Any] | ArrayLike | None,
        label: Class | None,
        prediction: Class,
        score: ArrayLike | Mapping[Any, float] | None = None,
        weight: float | None = None,
    ) -> list[Published]:
        """Take one record, and return the new events. If it has no usable class, they end in its dead letter.

        With `labels_optional`, `label` may be None. `weight` is how many records this one stands for.
        """
        if features.__class__ not in _USUAL_FEATURES:
            features = _as_features(features)
        if self._is_regression is not False or weight is not None:
            return self._update_whole(features, label, prediction, score, weight)
        try:
            case = self._known.get((label, prediction))
        except TypeError:
            case = None
        if case is None:
            if isinstance(prediction, float) and 0 < prediction < 1 and isinstance(label, Integral) and label in (0, 1):
                return self._update_whole(features, label, prediction, score, weight)
            return self._update_with_new_pair(features, label, prediction, score)
        record = {"features": features, "label": case[0], "prediction": case[1]}
        if score is not None:
            record["score"] = score = float(score) if isinstance(score, float) else plain(score)
        message = as_json(record)
        if len(message) > MAX_RECORD_BYTES:
            return self._step() + self._step_alone(message)[1]
        if score is not None:
            is_usual = isinstance(score, float) and isfinite(score)
            self._scores[len(self._messages)] = cast(float, score) if is_usual else as_score(score)
        return self._hold(message, case)

    def close(self) -> list[Published]:
        """End the stream: settle open suspicions on the records that there are, and return the last events."""
        if self._is_closed:
            return []
        events = self._step() + self._replay.close()
        self._log_notes()
        self._is_closed = True
        self._known.clear()
        self._steps.clear()
        return events

    def _update_whole(self, features: Any, label: Any, prediction: Any, score: Any, weight: Any) -> list[Published]:
        """For a record that its pair of classes does not describe. It waits, unless it is unusable."""
        if self._is_closed:
            raise ValueError("the monitor is closed: make a new DriftMonitor")
        pair = _as_class("label", label), _as_class("prediction", prediction)
        if self._is_regression is None:
            for note in self._tasks.guess([(None, *pair)]):
                log.warning("%s", in_pythons_words(note))
            self._is_regression = self._tasks.has_regression
            return self.update(features, label, prediction, score, weight)
        record = {"features": features, "label": pair[0], "prediction": pair[1]}
        record |= {name: plain(each) for name, each in (("score", score), (WEIGHT_FIELD, weight)) if each is not None}
        if self._is_regression:
            record["task"] = REGRESSION
        elif isinstance(pair[1], float) and 0 < pair[1] < 1 and pair[0] in (0, 1):
            self._state_the_cut()
            record |= {"prediction": int(pair[1] >= THRESHOLD), "score": pair[1], "task": PROBABILITY}
        message = as_json(record)
        try:
            case, whole = case_of(record, self._labels_optional), decode_record(message, True)
        except BadRecord:
            return self._step() + self._step_alone(message)[1]
        place = len(self._messages)
        self._scores |= {} if whole.score is None else {place: whole.score}
        self._weights |= {} if weight is None else {place: whole.weight}
        return self._hold(message, case)

    def _hold(self, message: bytes, case: Case) -> list[Published]:
        self._messages.append(message)
        self._cases.append(case)
        self._errors += case[0] != case[1] and case[0] != NO_LABEL
        return self._step() if len(self._messages) >= STEP or self._errors >= STEP_ERRORS else []

    def _update_with_new_pair(self, features: Any, label: Any, prediction: Any, score: Any) -> list[Published]:
        """Decoded as any message is, and at once, so that a mistake shows on the call that made it."""
        if self._is_closed:
            raise ValueError("the monitor is closed: make a new DriftMonitor")
        pair = _as_class("label", label), _as_class("prediction", prediction)
        record = {"features": features, "label": pair[0], "prediction": pair[1]}
        message = as_json(record if score is None else record | {"score": score})
        earlier = self._step()
        batch, events = self._step_alone(message)
        if not batch.refusals and not is_class(pair[1]):
            self._state_the_cut()  # The pair is not remembered, since a case has no score.
        elif not batch.refusals:
            if len(self._known) >= _REMEMBERED_PAIRS:
                self._known.clear()
            self._known[pair] = batch.cases[0]
        return earlier + events

    def _state_the_cut(self) -> None:
        if not self._has_stated_the_cut:
            self._has_stated_the_cut = True
            log.warning(
                "The prediction is a probability, so it is the score, and the class is 1 from %s up. "
                "If your service cuts elsewhere, pass the class, and the probability as score.",
                THRESHOLD,
            )

    def _step_alone(self, message: bytes) -> tuple[Batch, list[Published]]:
        batch = Batch.of([self._next_offset], [message], labels_optional=self._labels_optional)
        return batch, self._process(batch, [message])

    def _step(self) -> list[Published]:
        """The waiting records. Their cases are known, so their messages are parsed only if a test reads them."""
        if not (messages := self._messages):
            return []
        numbers = {case: number for number, case in enumerate(dict.fromkeys(self._cases))}
        batch = Batch(
            np.arange(self._next_offset, self._next_offset + len(messages)),
            list(numbers),
            np.fromiter(map(numbers.__getitem__, self._cases), np.int64, len(messages)),
            {},
            list(map(self._scores.get, range(len(messages)))) if self._scores else None,
            messages,
            np.array(list(map(self._weights.get, range(len(messages)))), float) if self._weights else None,
        )
        self._messages, self._cases, self._scores, self._weights, self._errors = [], [], {}, {}, 0
        return self._process(batch, messages)

    def _process(self, batch: Batch, messages: list[bytes]) -> list[Published]:
        offsets = range(self._next_offset, self._next_offset + len(messages))
        self._next_offset = offsets.stop
        if not batch.refusals:  # A refused record comes alone, and no test needs it.
            # Joined, since each result of orjson keeps a buffer far larger than itself.
            self._steps.append((offsets, b"\n".join(messages)))
        events = self._replay.process(batch)
        self._log_notes()
        oldest = self._replay.monitor.oldest_needed_offset
        while self._steps and self._steps[0][0].stop <= oldest:
            self._steps.popleft()
        return events

    def _log_notes(self) -> None:
        pool = self._replay.first_layer.pool
        for note in self._replay.monitor.take_notes() + (pool.take_notes() if pool else []):
            log.warning("%s", in_pythons_words(note))

    def _read(self, first: int, last: int) -> Iterator[tuple[int, Value]]:
        for offsets, lines in self._steps:
            if first < offsets.stop and offsets.start <= last:
                wanted = slice(max(first - offsets.start, 0), last + 1 - offsets.start)
                yield from zip(offsets[wanted], lines.split(b"\n")[wanted], strict=True)


def _as_features(features: Any) -> Any:
    if isinstance(features, np.ndarray):
        if features.ndim != 1:
            raise ValueError(f"features must be one row, not an array of shape {features.shape}")
        return features.tolist() if features.dtype.kind in "fiub" else features
    if features is None or is_named(features) or isinstance(features, list | tuple) or hasattr(features, "to_list"):
        return features
    raise TypeError(f"features must be a mapping, a list or a numpy row, not {type(features).__name__}")


def _as_class(name: str, value: Any) -> Any:
    if isinstance(single := plain(value), list | dict):
        raise TypeError(f"{name} must be one class, such as 1 or 'spam', not {type(value).__name__}")
    return single
