"""Turns a stream's positions and class numbers into events, with offsets and the user's labels."""

import math
from typing import Any, Literal

import numpy as np

from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.rates import count_rates, one_against_rest, resized, shift_scores
from streamproc.events import Candidate, RateChange, RateName, Rates, Suspected, Window, event_id
from streamproc.monitor.history import Outcomes
from streamproc.monitor.stream_state import StreamState
from streamproc.monitor.suspicion import CLEAR_SCORE, Suspicion
from streamproc.records import Label, as_label
from streamproc.settings import Settings
from streamproc.support.compiled import Ints

_RATE_NAMES: tuple[RateName, ...] = ("tpr", "tnr", "ppv", "npv")
_POSITIVE_WORDS = {"yes", "y", "t", "positive", "pos"}
_SHORTEST_BEFORE, _RARE_ROWS_BEFORE, _BLOCKS_BEFORE = 1500, 200, 60
_LISTED_RATES = 8
_LATEST_RECORDS = 1000


class Reporter:
    def __init__(self, settings: Settings, topic: str, partition: int, model: str, state: StreamState) -> None:
        self._window, self._state = settings.window, state
        self._identity: dict[str, Any] = {"topic": topic, "partition": partition, "model": model}
        self._positive = as_label(settings.positive_label, "positive_label") if settings.positive_label else None

    def suspected(self, suspicion: Suspicion, excursion: Ints, warned_for: int) -> Suspected:
        return Suspected(
            id=event_id(*self._identity.values(), "suspected", suspicion.detected_offset),
            **self._alarm(suspicion, excursion),
            rate=self._name_of(suspicion.rate)[0],
            warning_offset=self._state.history.offset_at(suspicion.detected - warned_for),
        )

    def candidate(
        self,
        suspicion: Suspicion,
        stage: Literal["look", "last_look"],
        end: int,
        continues: int | None = None,
        source_ended: bool = False,
    ) -> Candidate:
        after = self._state.history.between(suspicion.detected + 1, end)
        before = self._before(suspicion, len(after.offsets))
        return self._candidate(suspicion, stage, before, after, continues, source_ended)

    def refinement(self, suspicion: Suspicion, most_records: int) -> Candidate:
        history = self._state.history
        after = history.between(max(suspicion.change, history.length - most_records))
        return self._candidate(suspicion, "refine", after.take(slice(0)), after, None, False)

    def latest_rates(self) -> Rates:
        """With more than two classes, the rarest is the positive one."""
        history, classes = self._state.history, self._state.classes_seen
        latest = history.between(history.length - _LATEST_RECORDS)
        if not len(latest.labels):
            return Rates(tpr=None, tnr=None, ppv=None, npv=None)
        present, counts = np.unique(latest.labels, return_counts=True)
        positive = self._positive_class(int(present[np.argmin(counts)]))
        return rates_of(count_rates(latest.labels, latest.predictions, classes), positive)

    def _before(self, suspicion: Suspicion, after_records: int) -> Outcomes:
        history = self._state.history
        if self._window:
            return history.between(suspicion.before_end - self._window, suspicion.before_end)
        # Earlier records cost no delay, so this window is the longer one, and longer still for a rare class.
        held = history.between(suspicion.before_start, suspicion.before_end)
        counts = np.bincount(held.labels)
        rarest = counts[counts >= 10].min(initial=max(len(held.labels), 1))
        wanted = max(
            _SHORTEST_BEFORE,
            2 * after_records,
            _BLOCKS_BEFORE * suspicion.reach,
            _RARE_ROWS_BEFORE * len(held.labels) // rarest,
        )
        return held.take(slice(-wanted, None))

    def _candidate(
        self,
        suspicion: Suspicion,
        stage: Literal["look", "last_look", "refine"],
        before: Outcomes,
        after: Outcomes,
        continues: int | None,
        source_ended: bool,
    ) -> Candidate:
        state = self._state
        own = after.of_version(suspicion.version)
        fresh = count_rates(own.labels, own.predictions, len(state.classes))
        quality = suspicion.quality_score(fresh)
        second = self._span(after, suspicion.detected_offset)
        return Candidate(
            id=event_id(*self._identity.values(), stage, suspicion.detected_offset, state.next_offset, source_ended),
            **self._alarm(suspicion, fresh),
            stage=stage,
            issued_offset=state.next_offset - 1,
            classes=state.classes[: state.classes_seen],
            before=self._span(
                before, min(second.first_offset, suspicion.change_offset) if stage != "refine" else second.first_offset
            ),
            after=second,
            block_length=suspicion.reach,
            moved=self._moved(resized(suspicion.counts_before, len(state.classes)), fresh, suspicion.inflation),
            rates_confirmed=self._window is None and suspicion.is_confirmed(fresh),
            rates_refuted=self._window is None and suspicion.looks == 0 and suspicion.is_refuted(fresh),
            direction="mixed" if abs(quality) < CLEAR_SCORE else "better" if quality > 0 else "worse",
            continues=continues,
            source_ended=source_ended,
        )

    def _span(self, outcomes: Outcomes, offset_if_empty: int) -> Window:
        first, last = outcomes.offsets[[0, -1]].tolist() if len(outcomes.offsets) else [offset_if_empty] * 2
        counts = np.bincount(outcomes.labels, minlength=self._state.classes_seen)
        return Window(first_offset=first, last_offset=last, label_counts=counts.tolist())

    def _alarm(self, suspicion: Suspicion, counts_after: Ints) -> dict[str, Any]:
        positive = self._positive_class(suspicion.rate // 2)
        return self._identity | {
            "model_version": suspicion.version_name,
            "detected_offset": suspicion.detected_offset,
            "change_offset": suspicion.change_offset,
            "positive_label": self._state.classes[positive],
            "rates_before": rates_of(resized(suspicion.counts_before, len(self._state.classes)), positive),
            "rates_after": rates_of(counts_after, positive),
        }

    def _positive_class(self, fired: int) -> int:
        classes = self._state.classes[: self._state.classes_seen]
        if len(classes) > 2:
            return fired
        return classes.index(positive_of_two(classes, self._positive))

    def _name_of(self, rate: int) -> tuple[RateName, Label]:
        positive = self._positive_class(rate // 2)
        return _RATE_NAMES[2 * (rate % 2) + (positive != rate // 2)], self._state.classes[positive]

    def _moved(self, before: Ints, after: Ints, inflation: float) -> list[RateChange]:
        scores = np.abs(shift_scores(before, after)) / math.sqrt(inflation)
        changes = []
        for rate in np.argsort(-scores, kind="stable")[:_LISTED_RATES].tolist():
            if scores[rate] >= CLEAR_SCORE:
                old, new = (counts[rate, HITS] / counts[rate, TRIALS] for counts in (before, after))
                name, label = self._name_of(rate)
                changes.append(RateChange(rate=name, label=label, before=old, after=new, change=new - old))
        return changes


def positive_of_two(classes: list[Label], named: Label | None) -> Label:
    """The one named in the settings, else the one that reads as yes, else the last in order."""
    return max(classes, key=lambda c: (c == named, c == 1 or str(c).lower() in _POSITIVE_WORDS, str(c)))


def rates_of(counts: Ints, positive: int) -> Rates:
    shares = [hits / trials if trials else None for hits, trials in one_against_rest(counts, positive).tolist()]
    return Rates(**dict(zip(_RATE_NAMES, shares, strict=True)))
