"""The validator of one partition: candidates and their records in; outcomes and models out."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from streamproc.detection.looks import rules_of
from streamproc.events import (
    Alarm,
    Candidate,
    Dismissed,
    Drift,
    Incident,
    ModelPublished,
    PerformanceShift,
    Published,
    Unverifiable,
    event_id,
)
from streamproc.learning.model import Model
from streamproc.records import Record
from streamproc.settings import Settings
from streamproc.state.columns import POOLED
from streamproc.state.envelope import Format, pack, unpack
from streamproc.state.validator import (
    POOLED_PREFIX,
    REFERENCE_PREFIX,
    STREAM_PREFIX,
    Reference,
    Remembered,
    ValidatorState,
)
from streamproc.support.compiled import single_threaded_blas
from streamproc.validator.examination import CannotTest, Diagnosis, explain, load_estimator, run_test
from streamproc.validator.models import CannotAdapt, announce_correction, publish_as_printed
from streamproc.validator.pooled import located, origins_of
from streamproc.validator.reference import keep_sample
from streamproc.validator.residuals import as_classes, losses_in_words
from streamproc.validator.segments import narrowed
from streamproc.validator.succession import Succession, keeps_moving
from streamproc.validator.windows import Windows, are_weighted_otherwise, collect

# A candidate refers only to an open suspicion or to the latest change, so the recent ones do. It bounds the state.
_KEPT_OUTCOMES = 256
_NO_CHANGE = "later records show no change"
_ENDED_EARLY = "the source ended before the records could show whether anything changed"
_EXPIRED = "windows expired: the source no longer has the first"
_NO_MODEL = "the change lies in one segment, and models are adapted only to a change of the whole stream"
_OTHER_WEIGHTS = "the records' weights changed, and Layer I counts each record once"
_SAME_CHANGE = 1024  # Offsets by which the stream and a segment may differ on where one change began.
# After these, the same features stand for other labels than in the reference.
_OUTDATES_THE_REFERENCE = ("concept", "class_mix", "data_fault")

Judged = Drift | PerformanceShift | Dismissed | Unverifiable
State = TypeVar("State", bound=Format)


class Validator:
    """`state` holds the latest value of every entry that `checkpoint` has returned."""

    def __init__(self, settings: Settings, state: Mapping[str, bytes] | None = None) -> None:
        self._all_settings = settings
        for own in (*map(settings.of, settings.models), settings):  # A bad one is refused now, and not at a drift.
            self._use(own)
            if own.initial_model is not None:
                Model.from_dict(own.initial_model)
        self._streams = _entries(ValidatorState, STREAM_PREFIX, state or {})
        self._references = _entries(Reference, REFERENCE_PREFIX, state or {})
        self._changed: dict[str, Format] = {}

    def _use(self, settings: Settings) -> None:
        self._settings, self._rules = settings, rules_of(settings)
        self._estimator = load_estimator(settings.estimator) if settings.estimator else None

    def start_from(self, stream: str, model: Model, quality: float) -> None:
        """Name the deployed model, as the first prior of A-SVM."""
        state = self._changed[STREAM_PREFIX + stream] = self._streams.setdefault(
            STREAM_PREFIX + stream, ValidatorState()
        )
        state.lineage.models = [Remembered(None, model.to_dict(), quality)]

    def process(self, candidate: Candidate, records: Iterable[tuple[int, Record]]) -> list[Published]:
        """`records` are what the source has in `candidate.span`. They are only read if they are needed.

        If reading them fails, the state is as it was, and the candidate can be given again.
        """
        if candidate.is_report or (candidate.segment and candidate.stage != "last_look"):
            return []  # Only older releases send these.
        if (own := self._all_settings.of(candidate.model)) is not self._settings:
            self._use(own)
        origins = None if candidate.origins is None else origins_of(candidate)
        if origins is not None:
            candidate = candidate.model_copy(update={"partition": POOLED})  # Which validator has it decides nothing.
        key = _key(STREAM_PREFIX, candidate)
        state = copy.copy(self._streams.get(key) or ValidatorState())
        if not _note_if_new(candidate, state):
            return []
        state.outcomes, state.lineage = dict(state.outcomes), copy.copy(state.lineage)
        with single_threaded_blas():
            events = (self._handle_segment if candidate.segment else self._handle)(candidate, records, state)
        if origins is not None:
            events = [located(event, candidate, origins) for event in events]
        events += _news_of_remedy(candidate, state)
        state.outcomes = dict(list(state.outcomes.items())[-_KEPT_OUTCOMES:])
        self._streams[key] = self._changed[key] = state
        return events

    def checkpoint(self) -> dict[str, bytes]:
        """The entries that changed since the last call."""
        changed, self._changed = self._changed, {}
        return {key: pack(changed[key]) for key in sorted(changed)}

    def _handle(
        self, candidate: Candidate, records: Iterable[tuple[int, Record]], state: ValidatorState
    ) -> list[Published]:
        random, is_regression = _random_for(candidate), candidate.tolerance is not None
        if candidate.correction:
            return [announce_correction(candidate, state.lineage)]
        if is_regression and candidate.stage == "refine":
            return []
        if candidate.is_reference:
            if self._settings.shuffle == "strata" and not self._reference(candidate).rows:
                self._keep(candidate, keep_sample(list(collect(candidate, records, random).since_change)))
            return []
        if candidate.stage == "refine":
            return [*self._refine(candidate, records, state, random)]
        if candidate.detected_offset in state.outcomes:
            return []

        earlier = None if candidate.continues is None else state.outcomes.get(candidate.continues, "open")
        repeats = f"it continues the change that was detected at offset {candidate.continues}"
        needless = None
        if candidate.rates_refuted:
            needless = _NO_CHANGE
        elif candidate.part_of:
            needless = candidate.part_of
        elif earlier in ("drift", "open"):
            needless = repeats
            self._keep(candidate, Reference())
        elif self._spans_known_drift(candidate, state):
            needless = f"it repeats the drift at offset {state.latest_change_offset}"
        if needless:
            state.outcomes[candidate.detected_offset] = "dismissed"
            return [Dismissed(**_outcome(candidate, "dismissed"), p_value=None, reason=needless)]

        windows = collect(candidate, records, random)
        if are_weighted_otherwise(windows):
            state.outcomes[candidate.detected_offset] = "dismissed"
            return [Dismissed(**_outcome(candidate, "dismissed"), p_value=None, reason=_OTHER_WEIGHTS)]
        if is_regression:
            candidate, windows = as_classes(candidate, windows)
        outcome = self._judge(candidate, windows, self._reference(candidate), random)
        if earlier == "performance_shift" and _says_nothing_new(outcome, state):
            outcome = Dismissed(
                **_outcome(candidate, "dismissed"), p_value=getattr(outcome, "p_value", None), reason=repeats
            )
        succession = self._succession(candidate, windows, state, random)
        withdrawals = succession.withdraw_if_behind()
        if outcome is None:
            may_learn = self._rules.reviews_models and _may_learn(candidate, state)
            return [*withdrawals, *(succession.review(may_learn=True) if may_learn else ())]
        times = {"change_time": outcome.change_offset, "confirmed_time": outcome.confirmed_offset}
        times |= {"detected_time": outcome.detected_offset} if candidate.origins else {}
        outcome = outcome.model_copy(update={name: windows.times.get(offset) for name, offset in times.items()})
        state.outcomes[candidate.detected_offset] = outcome.type
        if not isinstance(outcome, Drift | PerformanceShift):
            return [outcome, *withdrawals]
        state.latest_cause = outcome.cause
        if outcome.cause in _OUTDATES_THE_REFERENCE:
            self._keep(candidate, Reference())
        first = candidate.detected_offset if candidate.continues is None else candidate.continues
        if isinstance(outcome, Drift):
            state.outcomes[first], state.latest_change_offset = outcome.type, outcome.change_offset
        try:
            return [outcome, *withdrawals, *self._adapt(outcome, first, candidate, windows, state, random)]
        except CannotAdapt as reason:
            why_none = {"no_model_reason": str(reason)} if isinstance(outcome, Drift) else {}
            return [outcome.model_copy(update=why_none), *withdrawals]

    def _handle_segment(
        self, candidate: Candidate, records: Iterable[tuple[int, Record]], state: ValidatorState
    ) -> list[Published]:
        if candidate.detected_offset == state.latest_segment:
            return []
        candidate, own, times, has_expired = narrowed(candidate, records)
        state.latest_segment, random = candidate.detected_offset, _random_for(candidate)
        if has_expired:
            return [_unverifiable(candidate, _EXPIRED).model_copy(update=times)]
        # The stream's reference is a sample of all its traffic, which any segment differs from.
        outcome = self._judge(candidate, collect(candidate, own, random), Reference(), random)
        assert outcome is not None, "a last look always decides"
        if isinstance(outcome, Drift):
            change = state.latest_change_offset
            if change is None or change <= candidate.before.last_offset - _SAME_CHANGE:
                outcome = outcome.model_copy(update={"no_model_reason": _NO_MODEL})
            else:
                reason = f"it shows where the drift at offset {change} lies"
                outcome = Dismissed(**_outcome(candidate, "dismissed"), p_value=outcome.p_value, reason=reason)
        return [outcome.model_copy(update=times)]

    def _adapt(
        self,
        change: Drift | PerformanceShift,
        detected_offset: int,
        candidate: Candidate,
        windows: Windows,
        state: ValidatorState,
        random: np.random.Generator,
    ) -> list[ModelPublished]:
        lineage, is_drift = state.lineage, isinstance(change, Drift)
        if candidate.tolerance is not None:
            raise CannotAdapt("a regression gets a correction, as soon as one has proved itself")
        lineage.drift_id, lineage.detected_offset = change.id, detected_offset
        if change.cause == "data_fault" or candidate.has_a_fault:
            lineage.challengers = []
            raise CannotAdapt("the data looks broken, and is to be repaired rather than learnt")
        if self._rules.reviews_models:
            return self._succession(candidate, windows, state, random).begin(must_publish=is_drift)
        if not is_drift and (change.direction == "better" or change.cause == "release"):
            return []  # With a fixed window, nothing would test the model.
        lineage.trained = lineage.published = 0
        return [publish_as_printed(candidate, windows, lineage, self._settings, random)]

    def _refine(
        self,
        candidate: Candidate,
        records: Iterable[tuple[int, Record]],
        state: ValidatorState,
        random: np.random.Generator,
    ) -> list[ModelPublished]:
        may_learn = _may_learn(candidate, state)
        if not (may_learn or state.lineage.standing):
            return []
        succession = self._succession(candidate, collect(candidate, records, random), state, random)
        return succession.withdraw_if_behind() + succession.review(may_learn=may_learn)

    def _succession(
        self, candidate: Candidate, windows: Windows, state: ValidatorState, random: np.random.Generator
    ) -> Succession:
        return Succession(candidate, windows, state.lineage, self._settings, random)

    def _spans_known_drift(self, candidate: Candidate, state: ValidatorState) -> bool:
        (first, last), known = candidate.span, state.latest_change_offset
        return self._rules.skips_known_drifts and known is not None and first < known < last

    def _reference(self, candidate: Candidate) -> Reference:
        return self._references.get(_key(REFERENCE_PREFIX, candidate)) or Reference()

    def _keep(self, candidate: Candidate, reference: Reference) -> None:
        if reference != self._reference(candidate):
            key = _key(REFERENCE_PREFIX, candidate)
            self._references[key] = self._changed[key] = reference

    def _judge(
        self, candidate: Candidate, windows: Windows, reference: Reference, random: np.random.Generator
    ) -> Judged | None:
        """None while a later look may still tell."""
        try:
            if self._settings.shuffle == "all":
                found = self._test_as_printed(candidate, windows, random)
            else:
                # Late, since scikit-learn takes a second to load, and a stable stream never needs it.
                from streamproc.validator.inquiry import Inquiry

                inquiry = Inquiry(candidate, self._settings, self._estimator, random)
                found = inquiry.find_cause(windows, reference)
        except CannotTest as obstacle:
            return _unverifiable(candidate, str(obstacle)) if candidate.stage == "last_look" else None
        if found is None:
            return None
        if found.cause == "concept" or candidate.rates_confirmed:
            shared: dict[str, Any] = {
                "p_value": found.p_value,
                "cause": found.cause,
                "evidence": found.evidence + ("" if candidate.tolerance is None else losses_in_words(windows)),
                "explanation": explain(candidate, windows, found.features, is_fixed=bool(self._settings.window)),
            }
            if found.cause == "concept":
                return Drift(**_outcome(candidate, "drift"), **shared, loss=found.loss)
            reason = "the deployed model's rates moved, but no change of concept was shown"
            return PerformanceShift(**_outcome(candidate, "performance_shift"), **shared, reason=reason)
        if candidate.source_ended:
            return _unverifiable(candidate, _ENDED_EARLY)
        return Dismissed(**_outcome(candidate, "dismissed"), p_value=found.p_value, reason=_NO_CHANGE)

    def _test_as_printed(self, candidate: Candidate, windows: Windows, random: np.random.Generator) -> Diagnosis | None:
        p_value, significant = run_test(candidate, windows, self._settings, self._estimator, random)
        if significant and min(candidate.before.classes, candidate.after.classes) >= self._rules.fewest_classes:
            evidence = f"The windows differ (p = {p_value:.2g}). This test cannot tell new inputs from a new concept."
            return Diagnosis("concept", evidence, p_value)
        is_last = candidate.stage == "last_look"
        return Diagnosis("unknown", "The test shows no change of concept.", p_value) if is_last else None


def _random_for(candidate: Candidate) -> np.random.Generator:
    """The topic and partition stay out of the seed, so that a file gives the verdicts of the topic it came from."""
    return np.random.default_rng([candidate.detected_offset, candidate.after.last_offset])


def _note_if_new(candidate: Candidate, state: ValidatorState) -> bool:
    if candidate.issued_offset < state.latest_issued_offset or candidate.id in state.latest_ids:
        return False
    same_offset = candidate.issued_offset == state.latest_issued_offset
    state.latest_ids = [*(state.latest_ids if same_offset else []), candidate.id]
    state.latest_issued_offset = candidate.issued_offset
    return True


def _news_of_remedy(candidate: Candidate, state: ValidatorState) -> list[Incident]:
    """The pool's incident again, if the model that would help it is not the one last told."""
    incident, standing = candidate.incident, state.lineage.standing
    if incident is None or incident.cause == "data_fault":
        return []
    remedy = standing.version if standing else None
    if remedy == (state.remedy if state.remedied_incident == incident.incident_id else None):
        return []
    state.remedied_incident, state.remedy = incident.incident_id, remedy
    advice = f" Meanwhile, the published model {remedy} does better than what was served." if remedy else ""
    changes = {
        "id": event_id(incident.incident_id, "remedy", candidate.id),
        "status": "updated",
        "changed": ["remedy"],
        "remedy": remedy,
        "next_step": incident.next_step + advice,
    }
    return [incident.model_copy(update=changes)]


def _may_learn(candidate: Candidate, state: ValidatorState) -> bool:
    """After a confirmed change, unless the judge or Layer II sees broken data.

    Inputs that keep moving look broken to two windows now and then, so there only the judge's longer memory counts.
    """
    learning, is_overruled = state.lineage.detected_offset, candidate.has_a_fault is False and keeps_moving(candidate)
    has_a_fault = candidate.has_a_fault or (state.latest_cause == "data_fault" and not is_overruled)
    return learning is not None and candidate.detected_offset >= learning and not has_a_fault


def _key(prefix: str, candidate: Candidate) -> str:
    """Of the stream's entry. A pooled stream has its own, beside that of the partition whose validator it shares."""
    return ("" if candidate.origins is None else POOLED_PREFIX) + prefix + candidate.model


def _entries(kind: type[State], prefix: str, state: Mapping[str, bytes]) -> dict[str, State]:
    return {
        key: unpack(kind, key, entry)
        for key, entry in state.items()
        if key.startswith((prefix, POOLED_PREFIX + prefix))
    }


def _says_nothing_new(outcome: Judged | None, state: ValidatorState) -> bool:
    """About a change that was reported as a performance shift already."""
    if isinstance(outcome, PerformanceShift):
        return outcome.cause in (state.latest_cause, "unknown")
    return isinstance(outcome, Dismissed | Unverifiable)


def _unverifiable(candidate: Candidate, reason: str) -> Unverifiable:
    return Unverifiable(**_outcome(candidate, "unverifiable"), reason=reason, rates_confirmed=candidate.rates_confirmed)


def _outcome(candidate: Candidate, kind: str) -> dict[str, Any]:
    shared = {name: getattr(candidate, name) for name in Alarm.model_fields if name != "type"}
    about: list[str | int] = [kind, candidate.detected_offset, *(["segment"] if candidate.segment else [])]
    return shared | {
        "id": event_id(candidate.topic, candidate.partition, candidate.model, *about),
        "confirmed_offset": candidate.after.last_offset,
        "direction": candidate.direction,
    }
