"""A model whose records or labels stop for longer than its own rhythm allows.

A gap is allowed a little more than the longest earlier one at that time of day, or of the week if it was longer than a
day. So a night excuses a stop in the evening and none at noon.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from streamproc.control import iso_time
from streamproc.events import Incident, event_id
from streamproc.state.pool import Rhythm, Silence
from streamproc.support.compiled import Ints, Mask
from streamproc.support.durations import duration_text

RECORDS_STOPPED, LABELS_STOPPED, MERGE_HELD = "records_stopped", "labels_stopped", "merge_held"
_MINUTE = 60_000
_HOUR, _DAY, _WEEK = 60 * _MINUTE, 1440 * _MINUTE, 10_080 * _MINUTE
# Judgements. A restart of a producer takes minutes, and a batch job may start some hours late.
_SHORT, _GRACE, _LATE_JOB, _NEAR = 5 * _MINUTE, 15 * _MINUTE, 4 * _HOUR, 90 * _MINUTE
_MOST_GAPS, _REMEMBERED = 128, 5 * _WEEK
_NEXT_STEPS = {
    RECORDS_STOPPED: "Check the service and its producer. If the model is retired, run `streamproc forget`.",
    LABELS_STOPPED: "Check the source of the labels, and the joiner. Without them no loss can be measured.",
    MERGE_HELD: "Look for an open transaction on those partitions, or a monitor that has stopped reading them.",
}


def allowed_gap(rhythm: Rhythm) -> int:
    """From its last."""
    longest = min(length for _, length, _ in rhythm.gaps) if len(rhythm.gaps) == _MOST_GAPS else 0
    for start, length, has_paged in rhythm.gaps:
        # An outage excuses only its own hour of the week, which may turn out to be a weekend's.
        period = _WEEK if has_paged or length > _DAY else _DAY
        before = max(_NEAR, min(length // 4, _LATE_JOB))
        if (rhythm.last - start + before) % period <= before + (before if has_paged else length):
            longest = max(longest, length)
    return _GRACE + longest + min(2 * longest, max(longest // 4, _LATE_JOB))


class Silences:
    def __init__(self, topic: str, model: str, state: Silence) -> None:
        self._topic, self._model, self._state = topic, model, state

    @property
    def open(self) -> list[Incident]:
        return [each.incident for each in self._rhythms if each.incident]

    @property
    def _rhythms(self) -> tuple[Rhythm, ...]:
        return self._state.records, self._state.labels, self._state.merge

    def add(self, timestamps: Ints, is_labelled: Mask, places: tuple[Ints, Ints]) -> Iterator[tuple[int, Incident]]:
        """For the model's next records, at those partitions and offsets. Each event comes with its record's place."""
        state = self._state
        stamps = np.maximum.accumulate(np.maximum(timestamps, state.records.last))
        if not stamps[-1]:
            return  # A file has none.
        for first, end in pairwise([*_starts(stamps), len(stamps)]):
            if state.labels.last and state.records.last and (gap := int(stamps[first]) - state.records.last) > _SHORT:
                state.labels.last += gap
            yield from self._run(state.records, stamps, places, first, end - 1)
            if len(own := first + np.flatnonzero(is_labelled[first:end])):
                for start, stop in pairwise([*_starts(stamps[own]), len(own)]):
                    yield from self._run(state.labels, stamps, places, int(own[start]), int(own[stop - 1]))
                state.last_label = state.labels.last
            yield from ((end - 1, event) for event in self._overdue(state.labels, state.records.last))

    def tick(self, now: int) -> list[Incident]:
        """All records before `now` have been added."""
        return self._overdue(self._state.records, now)

    def hold(self, partitions: list[int], offset: int, read_at: int) -> list[Incident]:
        """Those partitions have held the merge back for too long. `offset` is where the first of them stands."""
        if (rhythm := self._state.merge).incident:
            return []
        rhythm.last, rhythm.place = read_at, (partitions[0], offset)
        evidence = "Nothing comes from these partitions, though they are not at their end. So no model is being judged."
        return [self._opened(rhythm, MERGE_HELD, evidence, partitions=partitions)]

    def release(self, read_at: int) -> list[Incident]:
        """Every partition has moved since `read_at`."""
        rhythm = self._state.merge
        return [self._ended(rhythm, "recovered")] if rhythm.incident and read_at > rhythm.last else []

    def accept(self, incident_id: str) -> list[Incident]:
        """Nothing more is expected until something comes."""
        for rhythm in self._rhythms:
            if rhythm.incident and rhythm.incident.incident_id == incident_id and rhythm is not self._state.merge:
                rhythm.last = 0
                return [self._ended(rhythm, "accepted")]
        return []

    def _run(
        self, rhythm: Rhythm, stamps: Ints, places: tuple[Ints, Ints], first: int, last: int
    ) -> Iterator[tuple[int, Incident]]:
        """Records with no gap between them."""
        now = int(stamps[first])
        yield from ((first, event) for event in self._overdue(rhythm, now))
        if rhythm.last and now - rhythm.last > _SHORT:
            gaps = [*rhythm.gaps, (rhythm.last, now - rhythm.last, rhythm.incident is not None)]
            kept = (each for each in gaps if now - each[0] < max(_REMEMBERED, 5 * each[1]))
            rhythm.gaps = sorted(kept, key=lambda each: -each[1])[:_MOST_GAPS]
        if rhythm.incident:
            yield first, self._ended(rhythm, "recovered", partition=int(places[0][first]), offset=int(places[1][first]))
        rhythm.watched += int(stamps[last]) - (rhythm.last or now)
        rhythm.last, rhythm.place = int(stamps[last]), (int(places[0][last]), int(places[1][last]))

    def _overdue(self, rhythm: Rhythm, now: int) -> list[Incident]:
        """One that has been watched for under a day has yet to show its nights."""
        if rhythm.incident or not rhythm.last or rhythm.watched < _DAY or now - rhythm.last <= _GRACE:
            return []
        if now - rhythm.last <= (allowed := allowed_gap(rhythm)):
            return []
        is_labels = rhythm is self._state.labels
        since = self._state.last_label if is_labels else rhythm.last
        evidence = (
            f"No {'label' if is_labels else 'record'} has come since {iso_time(since)}"
            f"{', though records have' * is_labels}. At that hour its rhythm allows {duration_text(allowed / 1000)}."
        )
        told = {"change_timestamp": since, "change_time": iso_time(since), "time": iso_time(rhythm.last + allowed)}
        signal = LABELS_STOPPED if is_labels else RECORDS_STOPPED
        return [self._opened(rhythm, signal, evidence, features=["label"] * is_labels, **told)]

    def _opened(self, rhythm: Rhythm, signal: str, evidence: str, **more: Any) -> Incident:
        partition, offset = rhythm.place
        name = event_id(self._topic, partition, self._model, signal, offset, rhythm.last * (signal == MERGE_HELD))
        rhythm.incident = Incident(
            id=event_id(name, "opened"),
            topic=self._topic,
            partition=partition,
            model=self._model,
            incident_id=name,
            status="opened",
            pages=True,
            cause="data_fault",
            signal=signal,
            offset=offset,
            records=0,
            accuracy=None,
            usual_accuracy=None,
            extra_errors=0,
            evidence=evidence,
            next_step=_NEXT_STEPS[signal],
            **more,
        )
        return rhythm.incident

    @staticmethod
    def _ended(rhythm: Rhythm, resolution: str, **place: int) -> Incident:
        event, rhythm.incident = rhythm.incident, None
        assert event is not None
        next_step = "Nothing: it flows again." if resolution == "recovered" else "Nothing: no more is expected."
        ending = {"status": "resolved", "resolution": resolution, "next_step": next_step, "time": None}
        return event.model_copy(update={"id": event_id(event.incident_id, "resolved")} | ending | place)


def _starts(stamps: Ints) -> list[int]:
    return [0, *(1 + np.flatnonzero(np.diff(stamps) > _SHORT)).tolist()] if stamps[-1] - stamps[0] > _SHORT else [0]
