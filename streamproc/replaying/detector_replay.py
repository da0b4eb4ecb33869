"""A single-layer detector in the pipeline's place: records in, events out."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamproc.baselines.base import Detector
from streamproc.baselines.single_layer import LONGEST_WARNING, SingleLayerLoop
from streamproc.detection.rates import count_rates, quality_score
from streamproc.events import DeadLetter, Drift, Explanation, Published, event_id
from streamproc.monitor.admission import check_classes, check_model
from streamproc.monitor.reporter import positive_of_two, rates_of
from streamproc.monitor.suspicion import CLEAR_SCORE
from streamproc.records import (
    BadRecord,
    Label,
    Record,
    Value,
    as_label,
    decode_record,
    parse_fields,
    raw_bytes,
)
from streamproc.settings import Settings
from streamproc.support.compiled import Ints, single_threaded_blas

_FEWEST_RECORDS_AFTER = 30
_STEP = 512


class _Row(NamedTuple):
    offset: int
    record: Record


class _Stream:
    """What an event has to say about the records that the current detector has seen."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self.classes: dict[Label, int] = {}
        self.outcomes: Counter[tuple[int, int]] = Counter()
        self.recent: deque[tuple[int, int, int]] = deque(maxlen=LONGEST_WARNING)

    def numbers(self, labels: Sequence[Label]) -> Ints:
        return np.array([self.classes[label] for label in labels], int)

    def remember(self, rows: Sequence[_Row], labels: Ints, predictions: Ints) -> None:
        self.outcomes.update(zip(labels.tolist(), predictions.tolist(), strict=True))
        self.recent.extend(zip((row.offset for row in rows), labels.tolist(), predictions.tolist(), strict=True))

    def split(self, warned_for: int) -> tuple[int, Ints, Ints]:
        """The offset at which the warning began, and the counts before and after. Then it starts afresh."""
        classes = 1 + max(map(max, self.outcomes))
        offsets, labels, predictions = np.array(self.recent)[-max(warned_for + 1, _FEWEST_RECORDS_AFTER) :].T
        after = count_rates(labels, predictions, classes)
        total = np.zeros_like(after)
        for (label, prediction), count in self.outcomes.items():
            total += count * count_rates(np.array([label]), np.array([prediction]), classes)
        self.outcomes.clear()
        self.recent.clear()
        return int(offsets[-warned_for - 1 :][0]), total - after, after


class Counts:
    """What a replay asks of a monitor."""

    records = dead_letters = oldest_needed_offset = 0


class DetectorReplay:
    """Each `model` of the source has a detector, which starts again after an alarm.

    With `train`, the source has no predictions and all its rows form one closed loop.
    """

    def __init__(
        self, new_detector: Callable[[], Detector], settings: Settings, topic: str, partition: int, train: int | None
    ) -> None:
        self.monitor = Counts()
        self._new_detector, self._topic, self._partition, self._train = new_detector, topic, partition, train
        self._positive = as_label(settings.positive_label, "positive_label") if settings.positive_label else None
        self._loop = SingleLayerLoop(new_detector, settings, train) if train else None
        self._streams: dict[str, _Stream] = {}
        self._untaken: list[tuple[int, Label, Label]] = []

    def feed(self, offsets: Sequence[int], values: Sequence[Value]) -> list[Published]:
        found: list[tuple[int, Published]] = []
        by_model: dict[str, list[_Row]] = {}
        for offset, value in zip(offsets, values, strict=True):
            self.monitor.oldest_needed_offset = offset + 1
            if value is None:
                continue
            try:
                record = self._admit(value)
                by_model.setdefault(record.model, []).append(_Row(offset, record))
            except BadRecord as error:
                letter = DeadLetter.of(self._topic, self._partition, offset, raw_bytes(value), str(error))
                found.append((offset, letter))
                self.monitor.dead_letters += 1
        with single_threaded_blas():
            for model, rows in by_model.items():
                stream = self._streams[model]
                drifts = self._predict(self._loop, stream, rows) if self._loop else self._watch(stream, rows)
                found += [(drift.detected_offset, drift) for drift in drifts]
        return [event for _, event in sorted(found, key=lambda each: each[0])]

    def close(self) -> list[Published]:
        if self._train and self._loop and self._loop.model is None:
            raise ValueError(
                f"the source has {self._train - self._loop.awaited} usable rows and no predictions, "
                f"but {self._train} are needed to train a model: lower --train"
            )
        return []

    def take_predictions(self) -> list[tuple[int, Label, Label]]:
        """Offset, label and prediction of the rows predicted since the last call."""
        taken, self._untaken = self._untaken, []
        return taken

    def _admit(self, value: Value) -> Record:
        if self._loop:
            fields = parse_fields(value)
            value = {
                "label": fields.get("label"),
                "prediction": fields.get("label"),
                "features": fields.get("features"),
            }
        record = decode_record(value)
        check_model(record, self._streams)
        if record.model not in self._streams:
            self._streams[record.model] = _Stream(self._new_detector())
        classes = self._streams[record.model].classes
        if record.label not in classes or record.prediction not in classes:
            check_classes(record, classes)
            for label in (record.label, record.prediction):
                classes.setdefault(label, len(classes))
        return record

    def _watch(self, stream: _Stream, rows: list[_Row]) -> list[Drift]:
        labels = stream.numbers([row.record.label for row in rows])
        predictions = stream.numbers([row.record.prediction for row in rows])
        drifts, done = [], 0
        while done < len(rows):
            alarm = stream.detector.scan(labels[done : done + _STEP], predictions[done : done + _STEP])
            end = done + (alarm.position + 1 if alarm else _STEP)
            stream.remember(rows[done:end], labels[done:end], predictions[done:end])
            if alarm:
                drifts.append(self._drift(stream, rows[end - 1], alarm.warned_for))
                stream.detector = self._new_detector()
            done = end
        self.monitor.records += len(rows)
        return drifts

    def _predict(self, loop: SingleLayerLoop, stream: _Stream, rows: list[_Row]) -> list[Drift]:
        labels, names = stream.numbers([row.record.label for row in rows]), list(stream.classes)
        drifts = []
        for start, predictions, watched, warned_for in loop.feed([row.record.features or [] for row in rows], labels):
            taken = rows[start : start + len(predictions)]
            guesses = zip(taken, predictions.tolist(), strict=True)
            self._untaken += [(row.offset, row.record.label, names[guess]) for row, guess in guesses]
            self.monitor.records += len(taken)
            if watched:
                stream.remember(taken, labels[start : start + len(taken)], predictions)
            if warned_for is not None:
                drifts.append(self._drift(stream, taken[-1], warned_for))
        return drifts

    def _drift(self, stream: _Stream, row: _Row, warned_for: int) -> Drift:
        change_offset, before, after = stream.split(warned_for)
        names = list(stream.classes)[: len(after) // 2]
        positive = names.index(positive_of_two(names, self._positive))
        quality = quality_score(before, after)
        return Drift(
            id=event_id(self._topic, self._partition, row.record.model, "drift", row.offset),
            topic=self._topic,
            partition=self._partition,
            model=row.record.model,
            model_version=row.record.model_version,
            detected_offset=row.offset,
            change_offset=change_offset,
            confirmed_offset=row.offset,
            positive_label=names[positive],
            rates_before=rates_of(before, positive),
            rates_after=rates_of(after, positive),
            direction="mixed" if abs(quality) < CLEAR_SCORE else "better" if quality > 0 else "worse",
            p_value=1.0,  # No test ran, and 1 is the only p-value that claims nothing.
            explanation=Explanation(rates=[], features=[], left_out=[]),
        )
