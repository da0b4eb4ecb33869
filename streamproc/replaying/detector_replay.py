"""A single-layer detector in the pipeline's place: records in, events out."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from streamproc.baselines.base import Detector
from streamproc.baselines.single_layer import LONGEST_WARNING, Relearner
from streamproc.decoding.batch import SKIPPED, Batch
from streamproc.decoding.names import positive_of_two
from streamproc.detection.rates import count_rates, quality_score
from streamproc.events import DeadLetter, Drift, Explanation, Published, event_id
from streamproc.monitor.admission import check_classes, check_model
from streamproc.monitor.reporter import rates_of
from streamproc.monitor.suspicion import CLEAR_SCORE
from streamproc.records import DEFAULT_MODEL, BadRecord, Case, Label, Value, as_label
from streamproc.replaying.closed_loop import Rows, dead_letters, refuse_regression
from streamproc.settings import Settings
from streamproc.support.compiled import Ints

_FEWEST_RECORDS_AFTER = 30  # A judgement: fewer give noisy rates, and more reach further back before the warning.
_STEP = 512  # Rows given to a detector at once, which bounds what is converted in vain after an alarm.


class _Stream:
    """What an event has to say about the records that the current detector has seen."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self.classes: dict[Label, int] = {}
        self.outcomes: Counter[tuple[int, int]] = Counter()
        self.recent: deque[tuple[int, int, int]] = deque(maxlen=LONGEST_WARNING)

    def numbers(self, labels: Sequence[Label]) -> Ints:
        return np.array([self.classes[label] for label in labels], int)

    def remember(self, offsets: list[int], labels: Ints, predictions: Ints) -> None:
        self.outcomes.update(zip(labels.tolist(), predictions.tolist(), strict=True))
        self.recent.extend(zip(offsets, labels.tolist(), predictions.tolist(), strict=True))

    def split(self, warned_for: int) -> tuple[int, Ints, Ints]:
        """The offset at which the warning began, and the counts before and after. Then it starts afresh."""
        classes = 1 + max(map(max, self.outcomes))
        latest_first = islice(reversed(self.recent), max(warned_for + 1, _FEWEST_RECORDS_AFTER))
        offsets, labels, predictions = np.array(list(latest_first))[::-1].T
        after = count_rates(labels, predictions, classes)
        total = np.zeros_like(after)
        for (label, prediction), count in self.outcomes.items():
            total += count * count_rates(np.array([label]), np.array([prediction]), classes)
        self.outcomes.clear()
        self.recent.clear()
        return int(offsets[-warned_for - 1 :][0]), total - after, after


@dataclass
class _Counts:
    records: int = 0
    oldest_needed_offset: int = 0

    def stream_states(self) -> dict[str, Any]:
        """A detector has no history to show."""
        return {}


class DetectorReplay:
    """Each `model` of the source has a detector, which starts again after an alarm."""

    def __init__(self, new_detector: Callable[[], Detector], settings: Settings, topic: str, partition: int) -> None:
        self.monitor, self.topic, self.partition = _Counts(), topic, partition
        self._new_detector = new_detector
        self._positive = as_label(settings.positive_label, "positive_label") if settings.positive_label else None
        self._streams: dict[str, _Stream] = {}

    def feed(
        self, offsets: Sequence[int], values: Sequence[Value], timestamps: Sequence[int] | None = None
    ) -> list[Published]:
        refuse_regression(batch := Batch.of(offsets, values))
        batch = self.admit(batch)
        by_model: dict[str, list[tuple[int, Case]]] = {}
        for offset, number in zip(batch.offsets.tolist(), batch.case_numbers.tolist(), strict=True):
            if number != SKIPPED:
                case = batch.cases[number]
                by_model.setdefault(case.model, []).append((offset, case))
        drifts = [drift for model, rows in by_model.items() for drift in self._watch(self._streams[model], rows)]
        return self._with_dead_letters(drifts, batch)

    def close(self) -> list[Published]:
        return []

    def admit(self, batch: Batch) -> Batch:
        """Numbers new classes in the order of the batch's cases, and refuses what is beyond the monitor's limits."""
        numbers, refusals = batch.case_numbers.copy(), dict(batch.refusals)
        for number, case in enumerate(batch.cases):
            try:
                self._admit(case)
            except BadRecord as error:
                places = np.flatnonzero(numbers == number)
                numbers[places] = SKIPPED
                refusals |= dict.fromkeys(places.tolist(), str(error))
        if len(batch):
            self.monitor.oldest_needed_offset = int(batch.offsets[-1]) + 1
        return replace(batch, case_numbers=numbers, refusals=refusals)

    def _admit(self, case: Case) -> None:
        check_model(case, self._streams)
        if case.model not in self._streams:
            self._streams[case.model] = _Stream(self._new_detector())
        classes = self._streams[case.model].classes
        if case.label not in classes or case.prediction not in classes:
            check_classes(case, classes)
            for label in (case.label, case.prediction):
                classes.setdefault(label, len(classes))

    def _watch(self, stream: _Stream, rows: list[tuple[int, Case]]) -> list[Drift]:
        offsets = [offset for offset, _ in rows]
        labels = stream.numbers([case.label for _, case in rows])
        predictions = stream.numbers([case.prediction for _, case in rows])
        drifts, done = [], 0
        while done < len(rows):
            alarm = stream.detector.scan(labels[done : done + _STEP], predictions[done : done + _STEP])
            end = done + (alarm.position + 1 if alarm else _STEP)
            stream.remember(offsets[done:end], labels[done:end], predictions[done:end])
            if alarm:
                offset, case = rows[end - 1]
                drifts.append(self._drift(case.model, case.model_version, offset, alarm.warned_for))
                stream.detector = self._new_detector()
            done = end
        self.monitor.records += len(rows)
        return drifts

    def _with_dead_letters(self, drifts: list[Drift], batch: Batch) -> list[Published]:
        events: list[Drift | DeadLetter] = [*drifts, *dead_letters(self.topic, self.partition, batch)]
        return [*sorted(events, key=lambda event: event.detected_offset if isinstance(event, Drift) else event.offset)]

    def _drift(self, model: str, version: str | None, offset: int, warned_for: int) -> Drift:
        stream = self._streams[model]
        change_offset, before, after = stream.split(warned_for)
        names = list(stream.classes)[: len(after) // 2]
        positive = names.index(positive_of_two(names, self._positive))
        quality = quality_score(before, after)
        return Drift(
            id=event_id(self.topic, self.partition, model, "drift", offset),
            topic=self.topic,
            partition=self.partition,
            model=model,
            model_version=version,
            detected_offset=offset,
            change_offset=change_offset,
            confirmed_offset=offset,
            positive_label=names[positive],
            rates_before=rates_of(before, positive),
            rates_after=rates_of(after, positive),
            direction="mixed" if abs(quality) < CLEAR_SCORE else "better" if quality > 0 else "worse",
            p_value=1.0,  # No test ran, and 1 is the only p-value that claims nothing.
            explanation=Explanation(rates=[], features=[], left_out=[]),
        )


class SingleLayerLearner(DetectorReplay):
    """A detector as the closed loop's learner. All rows are one stream."""

    def __init__(
        self, new_detector: Callable[[], Detector], settings: Settings, topic: str, partition: int, train: int
    ) -> None:
        super().__init__(new_detector, settings, topic, partition)
        self.relearner = Relearner(new_detector, settings, train)

    def start(self, offsets: list[int], features: list[Any], labels: list[Label]) -> None:
        numbers = self._streams[DEFAULT_MODEL].numbers(labels)
        self.relearner.observe(features, numbers, numbers)

    def predict(self, rows: Rows) -> list[Label]:
        names = list(self._streams[DEFAULT_MODEL].classes)
        return [names[number] for number in self.relearner.predict(rows.features).tolist()]

    def observe(self, rows: Rows, predictions: list[Label]) -> tuple[int, list[Published]]:
        if not predictions:
            return len(rows.batch), self._with_dead_letters([], rows.batch)
        stream = self._streams[DEFAULT_MODEL]
        labels, guesses = stream.numbers(rows.labels), stream.numbers(predictions)
        count, watched, warned_for = self.relearner.observe(rows.features, labels, guesses)
        self.monitor.records += count
        if watched:
            stream.remember(rows.offsets[:count], labels[:count], guesses[:count])
        last = rows.offsets[count - 1]
        drifts = [] if warned_for is None else [self._drift(DEFAULT_MODEL, None, last, warned_for)]
        taken = len(rows.batch) if count == len(labels) else int(np.searchsorted(rows.batch.offsets, last)) + 1
        return taken, self._with_dead_letters(drifts, rows.batch[:taken])
