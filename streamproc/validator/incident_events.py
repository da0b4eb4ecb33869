"""An incident as it is told: one account, from its level, its concerns and what the tests found."""

from collections.abc import Sequence
from typing import Any

from streamproc.events import Candidate, Cause, Concern, Incident, Level, RateChange, event_id
from streamproc.records import Label
from streamproc.state.incident import IncidentState, OpenIncident

# A segment explains the whole model's loss if it has at least this share of it.
_MOST_OF_THE_LOSS = 0.5

_NEXT_STEPS: dict[Cause, str] = {
    "concept": "The same inputs now have other labels. Retrain on records since the change.",
    "input_mix": "The inputs have changed. Find where the new traffic comes from, and whether the model should get it.",
    "class_mix": "The classes come in new shares. Check the model's threshold against them.",
    "data_fault": "A feature looks broken. Repair its source, and do not train on these records.",
    "release": "The model, or what feeds it, has changed. Find that release, and roll it back.",
    "unknown": "No cause is known yet. Check recent releases, the sources of the features, and the labels.",
}
_FOR_AN_ESTIMATE = "Look for new traffic or a new release, and get labels for some of these records."
_LAST_WORDS = {
    "recovered": "Nothing: the model is back in its usual range.",
    "accepted": "This level has lasted, and now counts as usual. If it is not good enough, retrain.",
    "superseded": "Follow the incident that opens next.",
}


def cause_of(state: IncidentState, incident: OpenIncident) -> Cause:
    """A broken feed explains all else."""
    found = [state.finding.cause] if state.finding and incident.level else []
    causes = [*(each.cause for each in _of_kind(incident, "feed")), *found, *(c.cause for c in incident.concerns)]
    return next((cause for cause in causes if cause != "unknown"), "unknown")


def features_of(state: IncidentState, incident: OpenIncident) -> list[str]:
    found = state.finding.features if state.finding and incident.level else ()
    broken, others = (
        [name for each in incident.concerns if (each.kind == "feed") == is_feed for name in each.features]
        for is_feed in (True, False)
    )
    return list(dict.fromkeys(broken or [*found, *others]))


def failing_segment(incident: OpenIncident) -> Concern | None:
    """The one that costs most, unless the whole model has lost far more than the segments together."""
    segments, level = _of_kind(incident, "segment"), incident.level
    if level and sum(map(_cost, segments)) < _MOST_OF_THE_LOSS * (level.usual_accuracy - level.accuracy):
        return None
    return max(segments, key=_cost, default=None)


def told(state: IncidentState, incident: OpenIncident, candidate: Candidate, status: Any, **more: Any) -> Incident:
    cause, segment = cause_of(state, incident), failing_segment(incident)
    if segment or not incident.level:
        with_figures = [each for each in incident.concerns if each.accuracy is not None]
        figures = _figures_of_concern(segment or (with_figures or incident.concerns)[0])
    else:
        figures = _figures_of_level(incident.level, candidate.classes)
    next_step = _FOR_AN_ESTIMATE if figures.get("estimated") and cause == "unknown" else _NEXT_STEPS[cause]
    if state.remedy:
        next_step += f" Meanwhile, the published model {state.remedy} does better than what was served."
    return Incident(
        id=event_id(incident.incident_id, status, incident.events),
        topic=candidate.topic,
        partition=candidate.partition,
        model=candidate.model,
        partitions=list(incident.partitions),
        incident_id=incident.incident_id,
        status=status,
        pages=incident.pages,
        cause=cause,
        features=features_of(state, incident),
        offset=candidate.issued_offset,
        evidence=_evidence(state, incident, has_segment=segment is not None),
        next_step=_LAST_WORDS.get(more.get("resolution", ""), next_step),
        remedy=state.remedy,
        **figures,
        **more,
    )


def _of_kind(incident: OpenIncident, kind: str) -> list[Concern]:
    return [concern for concern in incident.concerns if concern.kind == kind]


def _cost(concern: Concern) -> float:
    """In accuracy of the whole model."""
    share = concern.segment.share if concern.segment else None
    return (share or 0) * ((concern.usual_accuracy or 0) - (concern.accuracy or 0))


def _evidence(state: IncidentState, incident: OpenIncident, *, has_segment: bool) -> str:
    concerns = _of_kind(incident, "feed") + _of_kind(incident, "segment") * has_segment
    sentences = [concern.evidence for concern in concerns]
    if not incident.level:
        sentences += [concern.evidence for concern in _of_kind(incident, "estimate")]
    elif state.finding and not any(concern.cause == state.finding.cause for concern in concerns):
        sentences.append(state.finding.evidence)
    return " ".join(sentences)


def _figures_of_concern(concern: Concern) -> dict[str, Any]:
    loss = (concern.usual_accuracy or 0) - (concern.accuracy or 0)
    shared = {name: getattr(concern, name) for name in ("segment", "records", "accuracy", "usual_accuracy", "rates")}
    return shared | {"extra_errors": round(loss * concern.records), "estimated": concern.kind == "estimate"}


def _figures_of_level(level: Level, classes: Sequence[Label]) -> dict[str, Any]:
    rates = [
        RateChange(
            rate="ppv" if rate % 2 else "tpr",
            label=classes[rate // 2],
            before=usual,
            after=now,
            change=round(now - usual, 4),
        )
        for rate, usual, now in level.rates
        if rate // 2 < len(classes)
    ]
    shared = {name: getattr(level, name) for name in ("records", "accuracy", "usual_accuracy", "extra_errors")}
    return shared | {"rates": rates}
