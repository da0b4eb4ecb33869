"""The validator of one partition: candidates and their records in; outcomes and models out."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamproc.detection.looks import rules_of
from streamproc.events import Alarm, Candidate, Dismissed, Drift, PerformanceShift, Published, Unverifiable, event_id
from streamproc.learning.model import Model
from streamproc.records import Record
from streamproc.settings import Settings
from streamproc.state.envelope import pack, unpack
from streamproc.state.validator import STREAM_PREFIX, Remembered, ValidatorState
from streamproc.support.compiled import single_threaded_blas
from streamproc.validator.examination import CannotTest, explain, load_estimator, run_test
from streamproc.validator.models import CannotAdapt, publish_model
from streamproc.validator.windows import Windows, collect

# A candidate refers only to an open suspicion or to the latest change, so the recent ones do. It bounds the state.
_KEPT_OUTCOMES = 256
_NO_CHANGE = "later records show no change"


class Validator:
    """`state` holds the latest value of every entry that `checkpoint` has returned."""

    def __init__(self, settings: Settings, state: Mapping[str, bytes] | None = None) -> None:
        self._settings, self._rules = settings, rules_of(settings)
        self._estimator = load_estimator(settings.estimator) if settings.estimator else None
        if settings.initial_model is not None:
            Model.from_dict(settings.initial_model)  # A bad one is refused now, and not at the first drift.
        self._streams = {
            key.removeprefix(STREAM_PREFIX): unpack(ValidatorState, key, stored)
            for key, stored in (state or {}).items()
        }
        self._changed: set[str] = set()

    def start_from(self, stream: str, model: Model, quality: float) -> None:
        """Name the deployed model, as the first prior of A-SVM."""
        self._streams.setdefault(stream, ValidatorState()).lineage.models = [Remembered(None, model.to_dict(), quality)]
        self._changed.add(stream)

    def process(self, candidate: Candidate, records: Iterable[tuple[int, Record]]) -> list[Published]:
        """`records` are what the source has in `candidate.span`. They are only read if they are needed.

        If reading them fails, the state is as it was, and the candidate can be given again.
        """
        state = copy.copy(self._streams.get(candidate.model) or ValidatorState())
        if candidate.issued_offset < state.latest_issued_offset or candidate.id in state.latest_ids:
            return []
        state.outcomes, state.lineage = dict(state.outcomes), copy.copy(state.lineage)
        with single_threaded_blas():
            events = self._handle(candidate, records, state)
        same_offset = candidate.issued_offset == state.latest_issued_offset
        state.latest_ids = [*(state.latest_ids if same_offset else []), candidate.id]
        state.latest_issued_offset = candidate.issued_offset
        state.outcomes = dict(list(state.outcomes.items())[-_KEPT_OUTCOMES:])
        self._streams[candidate.model] = state
        self._changed.add(candidate.model)
        return events

    def checkpoint(self) -> dict[str, bytes]:
        """The entries that changed since the last call."""
        changed, self._changed = sorted(self._changed), set()
        return {STREAM_PREFIX + model: pack(self._streams[model]) for model in changed}

    def _handle(
        self, candidate: Candidate, records: Iterable[tuple[int, Record]], state: ValidatorState
    ) -> list[Published]:
        # The topic and partition stay out of the seed, so that a file gives the verdicts of the topic it came from.
        random = np.random.default_rng([candidate.detected_offset, candidate.after.last_offset])
        if candidate.stage == "refine":
            if state.lineage.detected_offset is None or candidate.detected_offset < state.lineage.detected_offset:
                return []
            windows = collect(candidate, records, random)
            try:
                return [publish_model(candidate, windows, state.lineage, self._settings, random)]
            except CannotAdapt:
                return []
        if candidate.detected_offset in state.outcomes:
            return []

        earlier = None if candidate.continues is None else state.outcomes.get(candidate.continues, "open")
        repeats = f"it continues the change that was detected at offset {candidate.continues}"
        needless = None
        if candidate.rates_refuted:
            needless = _NO_CHANGE
        elif earlier in ("drift", "open"):
            needless = repeats
        elif self._spans_known_drift(candidate, state):
            needless = f"it repeats the drift at offset {state.latest_change_offset}"
        if needless:
            state.outcomes[candidate.detected_offset] = "dismissed"
            return [Dismissed(**_outcome(candidate, "dismissed"), p_value=None, reason=needless)]

        windows = collect(candidate, records, random)
        outcome = self._judge(candidate, windows, repeats if earlier == "performance_shift" else None, random)
        if outcome is None:
            return []
        times = {"change_time": outcome.change_offset, "confirmed_time": outcome.confirmed_offset}
        outcome = outcome.model_copy(update={name: windows.times.get(offset) for name, offset in times.items()})
        state.outcomes[candidate.detected_offset] = outcome.type
        if not isinstance(outcome, Drift):
            return [outcome]
        first = candidate.detected_offset if candidate.continues is None else candidate.continues
        state.outcomes[first], state.latest_change_offset = outcome.type, outcome.change_offset
        state.lineage.drift_id, state.lineage.detected_offset, state.lineage.published = outcome.id, first, 0
        try:
            return [outcome, publish_model(candidate, windows, state.lineage, self._settings, random)]
        except CannotAdapt as reason:
            return [outcome.model_copy(update={"no_model_reason": str(reason)})]

    def _spans_known_drift(self, candidate: Candidate, state: ValidatorState) -> bool:
        (first, last), known = candidate.span, state.latest_change_offset
        return self._rules.skips_known_drifts and known is not None and first < known < last

    def _judge(
        self, candidate: Candidate, windows: Windows, repeats: str | None, random: np.random.Generator
    ) -> Drift | PerformanceShift | Dismissed | Unverifiable | None:
        """None while a later look may still tell."""
        p_value, obstacle = None, ""
        lopsided = min(candidate.before.classes, candidate.after.classes) < self._rules.fewest_classes
        try:
            p_value, significant = run_test(candidate, windows, self._settings, self._estimator, random)
            if significant and not lopsided:
                return Drift(**_outcome(candidate, "drift"), p_value=p_value, explanation=explain(candidate, windows))
        except CannotTest as error:
            obstacle = str(error)
        if candidate.stage != "last_look":
            return None
        if repeats:
            return Dismissed(**_outcome(candidate, "dismissed"), p_value=p_value, reason=repeats)
        if p_value is None:
            return _unverifiable(candidate, obstacle)
        why_no_drift = "a window has one class only" if lopsided else "the permutation test shows no change of concept"
        if candidate.rates_confirmed:
            return PerformanceShift(
                **_outcome(candidate, "performance_shift"),
                p_value=p_value,
                reason=f"the deployed model's rates moved, but {why_no_drift}",
                explanation=explain(candidate, windows),
            )
        if candidate.source_ended:
            return _unverifiable(candidate, "the source ended before the records could show whether anything changed")
        return Dismissed(**_outcome(candidate, "dismissed"), p_value=p_value, reason=_NO_CHANGE)


def _unverifiable(candidate: Candidate, reason: str) -> Unverifiable:
    return Unverifiable(**_outcome(candidate, "unverifiable"), reason=reason, rates_confirmed=candidate.rates_confirmed)


def _outcome(candidate: Candidate, kind: str) -> dict[str, Any]:
    shared = {name: getattr(candidate, name) for name in Alarm.model_fields if name != "type"}
    return shared | {
        "id": event_id(candidate.topic, candidate.partition, candidate.model, kind, candidate.detected_offset),
        "confirmed_offset": candidate.after.last_offset,
        "direction": candidate.direction,
    }
