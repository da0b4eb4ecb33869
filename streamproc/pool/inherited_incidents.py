"""The incidents that an older release's validators had open become the judge's, under the same ids.

Each had a level, which is a loss of the whole stream, or concerns about a feed, a segment or the estimate, or both.
"""

from typing import Any

import numpy as np

from streamproc.events import Incident, Segment
from streamproc.judge.causes import SYMPTOMS
from streamproc.judge.judge import Judge
from streamproc.judge.past import Past, widened
from streamproc.pool.inherited_past import add_block, remember
from streamproc.signals.segments import slice_of
from streamproc.state.judge import LEVEL, RECORDS, Mark, OpenIncident, Place
from streamproc.state.pool import ModelState
from streamproc.state.reference import PARTITION, Slice

_OF_HARM = ("loss", "rare_loss", "excess_loss", "expected_loss", "segment_loss")
_ASSUMED_RECORDS = 2000  # Behind a usual level that is known only from an incident.
# Empty blocks stand for an incident's time so far. So no window takes older blocks for calm ones, and they are enough
# that the judge does not look for its cause again.
_AGE = 40
_MOST_OF_THE_LOSS = 0.5  # From which that release put a level down to its segments.


def adopt_incidents(
    incidents: list[dict[str, Any]], gauge: Any, checks: Any, state: ModelState, judge: Judge, topic: str, model: str
) -> None:
    for _ in range(_AGE if incidents else 0):
        add_block(judge.past, {"loss": np.zeros((3, 1))})
    health = checks.get("health", {})
    starts = [each["onset"]["clock"] for each in health.get("broken", ())]
    starts += [gauge["episode"]["began"]] if gauge["episode"] else []
    began = min(filter(None, starts), default=gauge["clock"] or state.estimate.own_time or state.estimate.timestamp)
    partition, next_offset = next(iter(state.next_offsets.items()))
    for stored in incidents:
        old = stored["open"]
        incident, figures = _adopted(old, stored["finding"] or {}, health, state, judge, began)
        incident.latest = Incident(
            **{name: getattr(incident, name) for name in ("incident_id", "pages", "features", "evidence")},
            **{name: figures[name] for name in ("records", "accuracy", "usual_accuracy")},
            id=incident.incident_id,
            topic=topic,
            model=model,
            partition=partition,
            partitions=old["partitions"],
            offset=next_offset - 1,
            status="updated",
            cause=incident.causes[-1],
            segment=incident.place and incident.place.segment,
            extra_errors=figures.get("extra_errors", 0),
        )
        judge.state.incidents.append(incident)
        state.referred = incident.incident_id  # That release has had its segment tested.
    for incident in judge.state.incidents:
        incident.claimed = sorted({*incident.claimed, *judge.past.columns(*_OF_HARM)})
        judge.past.remember(incident.claimed, widened(incident.usual, judge.past.width))


def _adopted(
    old: Any, finding: Any, health: Any, state: ModelState, judge: Judge, began: int
) -> tuple[OpenIncident, Any]:
    """Also the level or the concern that has its figures."""
    past, level, cause = judge.past, old["level"], old["causes"][-1]
    feeds, segments, estimates = (
        [each for each in old["concerns"] if each["kind"] == kind] for kind in ("feed", "segment", "estimate")
    )
    segment = _failing(segments, level)
    figures, signs, place = segment or level or (estimates or feeds)[0], [], None
    if feeds:
        signs, cause = _signs_of_faults(health, past), "data_fault"
    elif segment:
        named = Segment(**segment["segment"])
        place = _place(slice_of(named, state.intake.features, state.intake.segment_by), figures, judge, segment=named)
    elif not level:
        signs, cause = past.columns("expected_loss"), "input_mix"
        records = max(past.state.memory[RECORDS, signs[0]], _ASSUMED_RECORDS)
        remember(past, signs[0], 1 - figures["usual_accuracy"], records)
    elif len(old["partitions"]) == 1 and state.home is not None:
        (number,) = old["partitions"]
        own = Slice(False, PARTITION, number, float(np.nextafter(np.float32(number), np.inf)), str(number))
        place = _place(own, figures, judge, partition=number)
    tally, (loss,) = np.zeros((3, past.width)), past.columns("loss")
    if level and not past.state.memory[RECORDS, loss]:
        remember(past, loss, 1 - level["usual_accuracy"], _ASSUMED_RECORDS)
    if level and not place:
        errors = level["records"] * past.state.memory[LEVEL, loss] + level["extra_errors"]
        tally[:, loss] = level["records"], errors, errors
    named_features = [name for each in feeds or old["concerns"] for name in each["features"]]
    incident = OpenIncident(
        incident_id=old["incident_id"],
        signal="loss" if level else "segment_loss" if segment else _signal_of(signs[0], past),
        start=Mark(records=-figures["records"]),  # The judge counts from the upgrade.
        began=began,
        usual=past.usual(0),
        tally=tally,
        blocks=_AGE,
        signs=signs,
        claimed=signs,
        steady_for=_AGE,
        awaited=max(judge.state.awaited - figures["records"], 0),
        causes=[cause],
        features=list(dict.fromkeys(named_features or finding.get("features", ()))),
        place=place,
        evidence=" ".join(each["evidence"] for each in old["concerns"]) or finding.get("evidence", ""),
        pages=old["has_paged"] or any(each["pages"] for each in old["concerns"]) or bool(level and level["harmful"]),
        events=old["events"] + 1,
        told_size=_loss_of(figures) if level or segment else None,
    )
    return incident, figures


def _loss_of(figures: Any) -> float:
    return float(figures["usual_accuracy"] - figures["accuracy"])


def _failing(segments: list[Any], level: Any) -> Any:
    """The costliest, unless the whole stream has lost far more than all of them."""
    costs = [(each["segment"]["share"] or 0) * _loss_of(each) for each in segments]
    if not costs or (level and sum(costs) < _MOST_OF_THE_LOSS * _loss_of(level)):
        return None
    return segments[int(np.argmax(costs))]


def _signal_of(column: int, past: Past) -> str:
    return next(signal for signal, own in past.state.columns.items() if column in own)


def _signs_of_faults(health: Any, past: Past) -> list[int]:
    """Every symptom that a broken feature can have, since that release told them apart in another way."""
    known, broken = past.usual(0)[RECORDS] > 0, sorted({each["column"] for each in health["broken"]})
    columns = [own[n] for n in broken for symptom in SYMPTOMS if n < len(own := past.columns(symptom))]
    signs = [column for column in columns if known[column]]
    if health["runs"]["collapse"]:
        records = health["runs"]["tallies"][1::3]
        signs.append(_new_sign(past, "predictions_alike", max(records) / sum(records)))
    # The pool had seen the repair, and the validator had yet to read of it. A sign that is calm will end it.
    return signs or [_new_sign(past, "unanswered", 0)]


def _new_sign(past: Past, signal: str, level: float) -> int:
    past.make_room({signal: 1})
    remember(past, column := past.columns(signal)[0], level, _ASSUMED_RECORDS)
    return column


def _place(part: Slice, figures: Any, judge: Judge, **where: Any) -> Place:
    past, segments, usual = judge.past, judge.reference.state.segments, 1 - figures["usual_accuracy"]
    segments.append(part)
    past.make_room({"segment_loss": len(segments)})
    # Its signal is its distance from all records. A segment that was always harder must not have to lose that too.
    memory, (loss,) = past.state.memory, past.columns("loss")
    apart = max(usual - memory[LEVEL, loss], 0) if memory[RECORDS, loss] else 0
    remember(past, column := past.columns("segment_loss")[-1], apart, _ASSUMED_RECORDS, loss=usual)
    return Place([column], usual, **where)
