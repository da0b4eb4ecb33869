"""What the pool sends to Layer II: corrections, and a small segment that fails, which may never move the rates."""

from collections.abc import Iterator
from typing import Any

from streamproc.decoding.names import positive_of_two
from streamproc.events import Alarm, Candidate, Corrected, Rates, Suspected, Window, event_id
from streamproc.records import as_label
from streamproc.settings import Settings
from streamproc.state.columns import POOLED
from streamproc.state.judge import OpenIncident
from streamproc.state.pool import ModelState, Referral

# Judgements. A larger segment moves the rates themselves. The test needs about a hundred fresh records of the segment
# and some hundreds from before, and waits no longer than a look of Layer I's does.
_LARGEST_SHARE, _FRESH_ROWS, _LONGEST_WAIT, _RECORDS_BEFORE = 0.25, 100, 8000, 12_000
_FIRST_POSITION = 10  # See `is_ours`.
_NO_RATES = Rates(tpr=None, tnr=None, ppv=None, npv=None)


class Referrals:
    """`position` is that of the latest labelled record in the pooled stream. Until there is one, offsets serve."""

    def __init__(self, settings: Settings, topic: str, model: str, state: ModelState) -> None:
        self._topic, self._model, self._state = topic, model, state
        self._positive = as_label(settings.positive_label, "positive_label") if settings.positive_label else None
        self._can_test = settings.shuffle == "strata" and not settings.window

    def follow(self, position: int) -> Iterator[Suspected | Candidate]:
        """At the end of a block."""
        state = self._state
        if state.referral and state.judge.seen.labelled >= state.referral.due:
            yield from self.close(position, source_ended=False)
        elif not state.referral and (incident := self._unreferred()):
            yield self._suspect(incident, position)

    def close(self, position: int, *, source_ended: bool = True) -> Iterator[Candidate]:
        state = self._state
        if (referral := state.referral) is None:
            return
        state.referral, alarm, last = None, referral.alarm, self._place(position)[1]
        classes = state.stream.classes[: state.judge.classes]
        spans = (referral.first_offset, max(alarm.change_offset - 1, 0)), (min(alarm.detected_offset + 1, last), last)
        before, after = (Window(first_offset=a, last_offset=b, label_counts=[0] * len(classes)) for a, b in spans)
        shared: dict[str, Any] = {name: getattr(alarm, name) for name in Alarm.model_fields.keys() - {"type", "id"}}
        yield Candidate(
            **shared,
            id=event_id(alarm.id, "last_look"),
            stage="last_look",
            issued_offset=last,
            classes=classes,
            before=before,
            after=after,
            block_length=1,
            moved=[],
            rates_confirmed=True,
            rates_refuted=False,
            direction="worse",
            continues=None,
            source_ended=source_ended,
        )

    def version_at(self, position: int) -> str | None:
        """For a correction. None while the pooled stream has no record to give it a place."""
        partition, offset = self._place(position)
        if partition != POOLED:
            return f"{partition}-{offset}-corrected"
        return f"pool-{offset}-corrected" if position >= _FIRST_POSITION else None

    def hand_over(self, correction: Corrected, position: int) -> Candidate:
        """Only the validator writes to the models topic."""
        (partition, offset), classes = self._place(position), self._state.stream.classes[: self._state.judge.classes]
        window = Window(first_offset=offset, last_offset=offset, label_counts=[0] * len(classes))
        return Candidate(
            id=event_id(self._topic, partition, self._model, "correction", offset),
            topic=self._topic,
            partition=partition,
            model=self._model,
            model_version=None,
            detected_offset=offset,
            change_offset=offset,
            issued_offset=offset,
            positive_label=classes[0],
            rates_before=_NO_RATES,
            rates_after=_NO_RATES,
            stage="refine",
            classes=classes,
            before=window,
            after=window,
            block_length=1,
            moved=[],
            rates_confirmed=False,
            rates_refuted=False,
            direction="better",
            continues=None,
            source_ended=False,
            incident_id=next((each.incident_id for each in self._state.judge.incidents[::-1]), None),
            correction=correction,
        )

    def _unreferred(self) -> OpenIncident | None:
        is_regression = self._state.stream.classing.is_regression
        for incident in self._state.judge.incidents[-1:] if self._can_test and not is_regression else ():
            segment = incident.place.segment if incident.place else None
            if segment and (segment.share or 0) <= _LARGEST_SHARE and incident.incident_id != self._state.referred:
                return incident if incident.pages else None
        return None

    def _suspect(self, incident: OpenIncident, position: int) -> Suspected:
        state, (partition, detected) = self._state, self._place(position)
        segment, seen = incident.place.segment if incident.place else None, state.judge.seen
        assert segment is not None
        change = incident.start.offset if state.home is None else detected + 1 - seen.labelled + incident.start.labelled
        change = min(max(change, detected - _RECORDS_BEFORE, 0), detected)
        alarm = Suspected(
            id=event_id(self._topic, partition, self._model, "suspected", detected, "segment"),
            topic=self._topic,
            partition=partition,
            model=self._model,
            model_version=None,
            detected_offset=detected,
            change_offset=change,
            warning_offset=change,
            positive_label=positive_of_two(state.stream.classes[: state.judge.classes], self._positive),
            rates_before=_NO_RATES,
            rates_after=_NO_RATES,
            rate="tpr",
            segment=segment,
            incident_id=incident.incident_id,
        )
        wait = min(round(_FRESH_ROWS / max(segment.share or 0, 1e-4)), _LONGEST_WAIT)
        state.referral = Referral(alarm, max(change - _RECORDS_BEFORE, 0), seen.labelled + wait)
        state.referred = incident.incident_id
        return alarm

    def _place(self, position: int) -> tuple[int, int]:
        if self._state.home is not None:
            return POOLED, max(position, 0)
        partition, next_offset = next(iter(self._state.next_offsets.items()))
        return partition, next_offset - 1
