"""The life of an incident. The gauge's levels say whether and how much; outcomes say why; models say what helps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from streamproc.events import (
    Candidate,
    Cause,
    Event,
    Incident,
    Level,
    ModelPublished,
    Outcome,
    RateChange,
    Unverifiable,
    event_id,
    is_confirmed,
)
from streamproc.state.incident import Finding, IncidentState, OpenIncident

# The gauge and Layer I place the start of one change differently. A judgement: more would blame unrelated changes.
_SLACK_RECORDS = 1024
_NAMED_FEATURES = 5

_NEXT_STEPS: dict[Cause, str] = {
    "concept": "The same inputs now have other labels. Retrain on records since the change.",
    "input_mix": "The inputs have changed. Find where the new traffic comes from, and whether the model should get it.",
    "class_mix": "The classes come in new shares. Check the model's threshold against them.",
    "data_fault": "A feature looks broken. Repair its source, and do not train on these records.",
    "release": "The loss began with a new model version. Roll it back.",
    "unknown": "No cause is known yet. Check recent releases, the sources of the features, and the labels.",
}
_LAST_WORDS = {
    "recovered": "Nothing: the model is back in its usual range.",
    "accepted": "This level has lasted, and now counts as usual. If it is not good enough, retrain.",
    "superseded": "Follow the incident that opens next.",
}


def follow(
    state: IncidentState | None, candidate: Candidate, events: Sequence[Event], time_of: Callable[[], str | None]
) -> tuple[IncidentState | None, list[Incident]]:
    """`events` are those that the validator gave for the candidate. `time_of` is called only if something is told."""
    before, level = state or IncidentState(), candidate.level
    told: list[Incident] = []
    if level and before.open and before.open.level.episode != level.episode:
        told.append(_event(before, before.open, candidate, "resolved", resolution="superseded"))
        before = IncidentState()
    state = _informed(before, candidate, events)
    if state.open:
        state, news = _carry_on(before, state, state.open, candidate)
        told += news
    elif level and _is_due(state, level, candidate):
        state, news = _open(state, level, candidate)
        told += news
    if told:
        time = time_of()
        told = [event.model_copy(update={"time": time}) for event in told]
    return (None if state == IncidentState() else state), told


def _informed(state: IncidentState, candidate: Candidate, events: Sequence[Event]) -> IncidentState:
    if candidate.stage != "refine":
        is_decided = any(isinstance(event, Outcome) for event in events)
        state = replace(state, undecided_at=None if is_decided else candidate.issued_offset)
    for event in events:
        if is_confirmed(event) and event.direction != "better":
            if isinstance(event, Unverifiable):
                finding = Finding(candidate.issued_offset, "unknown", f"No test could run: {event.reason}.", ())
            else:
                features = tuple(feature.name for feature in event.explanation.features[:_NAMED_FEATURES])
                finding = Finding(candidate.issued_offset, event.cause, event.evidence, features)
            if state.open is None:
                state = replace(state, finding=finding, remedy=None)
            # Each cause is told once, or a daily rhythm would swap two of them for as long as the incident lasts.
            elif finding.cause != "unknown" and finding.cause not in state.open.causes:
                state = replace(state, finding=finding)
        elif isinstance(event, ModelPublished):
            if event.withdrawn:
                state = replace(state, remedy=None if state.remedy == event.version else state.remedy)
            elif event.better:
                state = replace(state, remedy=event.version)
    return state


def _is_recent(offset: int | None, level: Level, candidate: Candidate) -> bool:
    return offset is not None and candidate.issued_offset - offset <= level.records + _SLACK_RECORDS


def _is_due(state: IncidentState, level: Level, candidate: Candidate) -> bool:
    if level.ended:
        return False
    if state.finding and _is_recent(state.finding.offset, level, candidate):
        return True
    is_awaited = level.wait == "for_open_look" and _is_recent(state.undecided_at, level, candidate)
    return level.harmful and level.wait != "for_cause" and not is_awaited


def _open(state: IncidentState, level: Level, candidate: Candidate) -> tuple[IncidentState, list[Incident]]:
    if not (state.finding and _is_recent(state.finding.offset, level, candidate)):
        state = replace(state, finding=None, remedy=None)
    # A partition's own gauge starts afresh at each change, so the episode alone could repeat.
    place = (candidate.topic, candidate.partition, candidate.model)
    incident_id = event_id(*place, "incident", level.episode, candidate.issued_offset)
    incident = OpenIncident(incident_id, level, _partitions(candidate), (_cause(state),))
    return replace(state, open=incident), [_event(state, incident, candidate, "opened")]


def _carry_on(
    before: IncidentState, state: IncidentState, was: OpenIncident, candidate: Candidate
) -> tuple[IncidentState, list[Incident]]:
    level = candidate.level or was.level
    incident = replace(was, level=level, partitions=tuple(sorted({*was.partitions, *_partitions(candidate)})))
    if level.ended:
        return IncidentState(), [_event(state, incident, candidate, "resolved", resolution=level.ended)]
    changes = {
        "pages": level.harmful and not was.level.harmful,
        "cause": _cause(state) != was.causes[-1],
        "size": level.size > was.level.size,
        "remedy": state.remedy != before.remedy,
    }
    if not (changed := [name for name, has_changed in changes.items() if has_changed]):
        return replace(state, open=incident), []
    causes = (*was.causes, _cause(state)) if changes["cause"] else was.causes
    incident = replace(incident, causes=causes, events=was.events + 1)
    return replace(state, open=incident), [_event(state, incident, candidate, "updated", changed=changed)]


def _cause(state: IncidentState) -> Cause:
    return state.finding.cause if state.finding else "unknown"


def _partitions(candidate: Candidate) -> tuple[int, ...]:
    return tuple(candidate.partitions or [candidate.partition])


def _event(state: IncidentState, incident: OpenIncident, candidate: Candidate, status: Any, **more: Any) -> Incident:
    level, finding = incident.level, state.finding
    next_step = _NEXT_STEPS[_cause(state)]
    if state.remedy:
        next_step += f" Meanwhile, the published model {state.remedy} does better than what was served."
    rates = [
        RateChange(
            rate="ppv" if rate % 2 else "tpr",
            label=candidate.classes[rate // 2],
            before=usual,
            after=now,
            change=round(now - usual, 4),
        )
        for rate, usual, now in level.rates
        if rate // 2 < len(candidate.classes)
    ]
    return Incident(
        id=event_id(incident.incident_id, status, incident.events),
        topic=candidate.topic,
        partition=candidate.partition,
        model=candidate.model,
        partitions=list(incident.partitions),
        incident_id=incident.incident_id,
        status=status,
        pages=level.harmful,
        cause=_cause(state),
        features=list(finding.features) if finding else [],
        offset=candidate.issued_offset,
        records=level.records,
        accuracy=level.accuracy,
        usual_accuracy=level.usual_accuracy,
        extra_errors=level.extra_errors,
        rates=rates,
        evidence=finding.evidence if finding else "",
        next_step=_LAST_WORDS.get(more.get("resolution", ""), next_step),
        remedy=state.remedy,
        **more,
    )
