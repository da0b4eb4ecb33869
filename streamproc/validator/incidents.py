"""The life of an incident. The gauge's levels say whether and how much; outcomes say why; models say what helps.

A stream has one incident at a time. The checks' concerns open it too, or join it, so one problem is one page.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from streamproc.events import (
    Candidate,
    Cause,
    Concern,
    Event,
    Incident,
    Level,
    ModelPublished,
    Outcome,
    Unverifiable,
    event_id,
    is_confirmed,
)
from streamproc.state.incident import Finding, IncidentState, OpenIncident
from streamproc.validator.incident_events import cause_of, failing_segment, features_of, told

# The gauge and Layer I place the start of one change differently. A judgement: more would blame unrelated changes.
_SLACK_RECORDS = 1024
_NAMED_FEATURES = 5

Step = tuple[IncidentState, list[Incident]]


def follow(
    state: IncidentState | None,
    candidate: Candidate,
    events: Sequence[Event],
    time_of: Callable[[], str | None],
    concerns: Sequence[Concern] = (),
) -> tuple[IncidentState | None, list[Incident]]:
    """`events` are those that the validator gave for the candidate. `time_of` is called only if something is told."""
    before, level = state or IncidentState(), candidate.level
    news: list[Incident] = []
    if level and (was := before.open) and was.level and was.level.episode != level.episode:
        if was.concerns:
            before = replace(before, open=replace(was, level=None, has_paged=was.pages))
        else:
            news.append(told(before, was, candidate, "resolved", resolution="superseded"))
            before = IncidentState()
    state = _informed(before, candidate, events)
    if level and not (state.open and state.open.level):
        state, level = _admitted(state, level, candidate)
    if level and not state.open and _is_late_harm(state):
        state, more = _with_late_harm(state, level, candidate)
    elif state.open:
        state, more = _carry_on(before, state, state.open, candidate, level, concerns)
    else:
        state, more = _open(state, candidate, level, tuple(each for each in concerns if not each.ended))
    if news := news + more:
        time = time_of()
        news = [event.model_copy(update={"time": time}) for event in news]
    return (None if state == IncidentState() else state), news


def _informed(state: IncidentState, candidate: Candidate, events: Sequence[Event]) -> IncidentState:
    if candidate.segment:
        return state  # What its test found comes as a concern.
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
            if state.open is None or state.open.level is None:
                state = replace(state, finding=finding, remedy=None)
            elif _explains_better(finding.cause, state.open.causes):
                state = replace(state, finding=finding)
        elif isinstance(event, ModelPublished):
            if event.withdrawn:
                state = replace(state, remedy=None if state.remedy == event.version else state.remedy)
            elif event.better:
                state = replace(state, remedy=event.version)
    return state


def _explains_better(cause: Cause, told_causes: Sequence[Cause]) -> bool:
    """Each is told once, or a daily rhythm would swap two of them. And other traffic does not undo a new concept."""
    is_only_traffic = cause in ("input_mix", "class_mix") and told_causes[-1] == "concept"
    return cause != "unknown" and cause not in told_causes and not is_only_traffic


def _is_recent(offset: int | None, level: Level, candidate: Candidate) -> bool:
    return offset is not None and candidate.issued_offset - offset <= level.records + _SLACK_RECORDS


def _admitted(state: IncidentState, level: Level, candidate: Candidate) -> tuple[IncidentState, Level | None]:
    """The level, if it is due to be told. A finding from before it began is dropped."""
    if state.finding and _is_recent(state.finding.offset, level, candidate):
        return state, level if not level.ended or (not state.open and _is_late_harm(state)) else None
    is_awaited = level.wait == "for_open_look" and _is_recent(state.undecided_at, level, candidate)
    if level.harmful and not level.ended and level.wait != "for_cause" and not is_awaited:
        return replace(state, finding=None, remedy=None), level
    return state, None


def _is_late_harm(state: IncidentState) -> bool:
    """Whether the labels now show what a feed did that has been repaired since."""
    if not (state.repaired and state.finding and state.finding.cause == "data_fault"):
        return False
    return not set(state.finding.features).isdisjoint(features_of(state, state.repaired))


def _with_late_harm(state: IncidentState, level: Level, candidate: Candidate) -> Step:
    """Nobody is paged again. The resolution is told anew once the whole loss is known."""
    if not (level.ended and state.repaired):
        return state, []
    incident = replace(state.repaired, level=level, events=state.repaired.events + 1)
    return IncidentState(), [told(state, incident, candidate, "resolved", resolution=level.ended, changed=["harm"])]


def _open(state: IncidentState, candidate: Candidate, level: Level | None, concerns: tuple[Concern, ...]) -> Step:
    if not (level or concerns):
        return state, []
    # A partition's own gauge starts afresh at each change, so the episode alone could repeat.
    start = (level.episode, candidate.issued_offset) if level else (candidate.id,)
    incident_id = event_id(candidate.topic, candidate.partition, candidate.model, "incident", *start)
    state = state if level else replace(state, remedy=None)
    incident = OpenIncident(incident_id, level, _partitions(candidate), (), concerns=concerns)
    incident = replace(incident, causes=(cause_of(state, incident),))
    return replace(state, open=incident), [told(state, incident, candidate, "opened")]


def _carry_on(
    before: IncidentState,
    state: IncidentState,
    was: OpenIncident,
    candidate: Candidate,
    level: Level | None,
    concerns: Sequence[Concern],
) -> Step:
    level, held = level or was.level, {(each.kind, each.key): each for each in was.concerns}
    endings = [each.ended for each in concerns if each.ended and held.pop((each.kind, each.key), None)]
    held |= {(each.kind, each.key): each for each in concerns if not each.ended}
    partitions = tuple(sorted({*was.partitions, *_partitions(candidate)}))
    incident = replace(was, level=level, partitions=partitions, concerns=tuple(held.values()), has_paged=was.pages)
    ending = level.ended if level else next(iter(endings), None)
    if ending and not held:
        last = incident if level else replace(incident, concerns=was.concerns)
        is_unmeasured = not was.level and not was.is_measured and "data_fault" in was.causes
        left = IncidentState() if level else replace(state, open=None, repaired=last if is_unmeasured else None)
        return left, [told(state, last, candidate, "resolved", resolution=ending)]
    if level and level.ended:
        state, incident = replace(state, finding=None), replace(incident, level=None)
    cause = cause_of(state, incident)
    segment, old_segment = (each.key if (each := failing_segment(one)) else None for one in (incident, was))
    changes = {
        "pages": incident.pages and not was.pages,
        "cause": cause not in (was.causes[-1], "unknown"),
        "size": bool(incident.level and was.level and incident.level.size > was.level.size),
        "remedy": state.remedy != before.remedy,
        "features": any(each.kind == "feed" for each in concerns)
        and features_of(state, incident) != features_of(before, was),
        "segment": segment != old_segment,
        "harm": bool(incident.level and not was.level),
    }
    incident = replace(incident, is_measured=was.is_measured or changes["harm"] or was.level is not None)
    if not (changed := [name for name, has_changed in changes.items() if has_changed]):
        return replace(state, open=incident), []
    incident = replace(incident, causes=(*was.causes, cause) if changes["cause"] else was.causes, events=was.events + 1)
    return replace(state, open=incident), [told(state, incident, candidate, "updated", changed=changed)]


def _partitions(candidate: Candidate) -> tuple[int, ...]:
    return tuple(candidate.partitions or [candidate.partition])
