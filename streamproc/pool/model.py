"""One model in the pool: Layer I on its merged records, the owner of each change, and its usual range.

While the model lives in one partition, that partition's stream is the whole, and its candidates pass as they are.
"""

import base64
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc.checks.checks import checks_of
from streamproc.checks.estimate import Estimator
from streamproc.checks.repeats import new_records
from streamproc.checks.seen import Seen, Told
from streamproc.detection.rates import count_rates
from streamproc.events import Candidate, Concern, Estimate, Level, Published, Suspected, event_id
from streamproc.monitor.stream import Stream
from streamproc.pool.gauges import Gauges, Owner
from streamproc.pool.merge import Piece
from streamproc.pool.merged import Merged, merged_of
from streamproc.pool.observations import Observation
from streamproc.pool.readings import Reading
from streamproc.pool.reports import report
from streamproc.pool.scope import is_partitions_own, scope_of_partition
from streamproc.pool.trail import REACH, Trail
from streamproc.settings import Settings
from streamproc.state.columns import POOLED, Origins
from streamproc.state.digest import UNLABELLED, shard_of
from streamproc.state.gauge import GaugeState
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import StreamState
from streamproc.state.pool import Claim, ModelState

_PART_OF_WHOLE = "it is a part of a change in all the model's partitions"
_PARTITIONS_OWN = "it is only some partitions' change, or a change in which partitions have records"


class ModelPool:
    def __init__(self, settings: Settings, topic: str, name: str, state: ModelState | None = None) -> None:
        self.name, self.state = name, state or ModelState(StreamState(settings.decays), GaugeState())
        self._stream = Stream(settings, topic, POOLED, name, self.state.stream)
        self._stream.adopt_decays()
        self._gauges = Gauges(settings, self.state)
        self._checks = checks_of(settings, topic, name, self.state.checks)
        self._trail, self._topic = Trail(self.state.trail), topic
        self.observations: list[Observation] | None = None

    def stored(self, resume_offset: int) -> ModelState:
        self.state.trail, self.state.resume_offset = self._trail.stored(), resume_offset
        return self.state

    def latest_estimate(self) -> Estimate | None:
        return next(check.latest() for check in self._checks if isinstance(check, Estimator))

    def process(self, pieces: list[Piece]) -> list[Published]:
        state, events = self.state, list[Published]()
        merged = merged_of(pieces, state.stream.classes, self._stream.class_number, state.checks)
        # Each of the monitors' candidates is judged on the records up to its own, whatever else came with them.
        due: dict[int, list[Candidate]] = {}
        for partition, part in pieces:
            for candidate in part.candidates:
                is_its = (merged.partitions == partition) & (merged.rows.offsets == candidate.issued_offset)
                due.setdefault(int(np.argmax(is_its)) + 1, []).append(candidate)
        second = None
        if state.home is None:
            is_other = merged.partitions != next(iter(state.next_offsets), merged.partitions[0])
            second = int(np.argmax(is_other)) if is_other.any() else None
        done = 0
        for end in sorted({*due, second or 0, len(merged.partitions)} - {0}):
            if done == second:
                events += self._settle_checks()
                # From the records alone: the topic's number of partitions depends on when it was asked.
                state.home = shard_of(self.name, 1 + max(*state.next_offsets, int(merged.partitions[done])))
                self._gauges.begin_pooling(next(iter(state.next_offsets)))
            events += self._advance(merged.take(done, end))
            events += [sent for candidate in due.get(end, ()) for sent in self._from_partition(candidate)]
            done = end
        self._trail.forget()
        return events

    def close(self, last_looks: list[Candidate]) -> list[Published]:
        pooled = [sent for event in self._stream.close() for sent in self._from_pooled(event)]
        own = [sent for candidate in last_looks for sent in self._from_partition(candidate)]
        return [*pooled, *own, *self._settle_checks()]

    def _advance(self, merged: Merged) -> list[Published]:
        if self.state.home is None:
            return self._measure(merged, 0)
        (places, partitions, rows), start = merged.labelled(), self.state.stream.history.length
        self._trail.append(Origins(partitions, rows.offsets, rows.labels, rows.predictions))
        records = NumberedRecords(
            start + np.arange(len(places)), rows.labels, rows.predictions, rows.versions, rows.bands
        )
        events: list[Published] = []
        done = counted = 0
        for event in self._stream.process(records, merged.versions):
            last = (event.issued_offset if isinstance(event, Candidate) else event.detected_offset) - start
            events += self._measure(merged.take(done, int(places[last]) + 1), start + counted)
            events += self._from_pooled(event)
            done, counted = int(places[last]) + 1, last + 1
        return events + self._measure(merged.take(done, None), start + counted)

    def _measure(self, merged: Merged, start: int) -> list[Published]:
        """The records go to the gauges and the checks. `start` is the position of the first that has a label."""
        if not len(merged.partitions):
            return []
        seen, (places, partitions, rows) = self._seen(merged, start), merged.labelled()
        readings: list[tuple[int, Reading]] | None = None if self.observations is None else []
        found: list[tuple[int, Told | tuple[Owner, Level]]] = [
            (int(places[place]), (owner, level)) for place, owner, level in self._gauges.add(partitions, rows, readings)
        ]
        if self.observations is not None:
            placed = [(int(places[place]), reading) for place, reading in readings or ()]
            self.observations.append(Observation(self.name, seen, placed))
        found += [told for check in self._checks for told in check.add(seen)]
        events: list[Published] = []
        done = 0
        for place, told in sorted(found, key=lambda each: each[0]):
            self._see(merged.take(done, place + 1))
            done, record = place + 1, (int(merged.partitions[place]), int(merged.rows.offsets[place]))
            if isinstance(told, Concern):
                events += self._concerns(told, *record)
            elif not isinstance(told, tuple):
                events.append(self._from_check(told))
            elif told[0] is None and self.state.home is not None:
                events.append(self._routed(self._report(POOLED, int(seen.positions[place]), told[1])))
            else:
                events.append(self._report(*record, told[1]))
        self._see(merged.take(done, None))
        return events

    def _seen(self, merged: Merged, start: int) -> Seen:
        is_labelled, checks = merged.rows.labels != UNLABELLED, self.state.checks
        is_new, checks.awaited = new_records(is_labelled, checks.awaited)
        stream, positions = int(merged.partitions[0]), merged.rows.offsets
        if self.state.home is not None:
            stream, positions = POOLED, start - 1 + np.cumsum(is_labelled)
        classes, sample = self.state.stream.classes, (merged.sampled, merged.features, merged.segment_by)
        return Seen(merged.partitions, merged.rows, classes, merged.versions, stream, positions, is_new, *sample)

    def _see(self, merged: Merged) -> None:
        if len(merged.partitions):
            last = np.full(int(merged.partitions.max()) + 1, -1)
            last[merged.partitions] = merged.rows.offsets
            present = np.flatnonzero(last >= 0)
            self.state.next_offsets |= zip(present.tolist(), (last[present] + 1).tolist(), strict=True)

    def _settle_checks(self) -> list[Published]:
        return [self._from_check(told) for check in self._checks for told in check.settle()]

    def _from_check(self, told: Estimate | Suspected | Candidate) -> Published:
        if self.state.home is None or isinstance(told, Estimate):
            return told
        return self._located(told) if isinstance(told, Suspected) else self._routed(told)

    def _concerns(self, concern: Concern, partition: int, offset: int) -> Iterator[Candidate]:
        """As of the record at that place in the topic, which may have no label and so no position."""
        state = self.state
        state.checks.concerns += 1
        fields: dict[str, Any] = {"topic": self._topic, "model": self.name, "classes": state.stream.classes[:1]}
        fields["concern"] = concern.model_copy(update={"number": state.checks.concerns})
        if state.home is not None:
            origins = Origins(*(np.array([each]) for each in (partition, offset, 0, 0)))
            name = event_id(self._topic, POOLED, self.name, "concern", state.checks.concerns)
            yield self._sent_home(report(0, id=name, partition=POOLED, **fields), origins)
        # It may have begun before the model was pooled, and then its incident is the first partition's.
        if state.home is None or concern.ended:
            first, next_offset = next(iter(state.next_offsets.items()))
            name = event_id(self._topic, first, self.name, "concern", state.checks.concerns)
            yield report(next_offset - 1, id=name, partition=first, **fields)

    def _from_pooled(self, event: Suspected | Candidate) -> Iterator[Published]:
        state = self.state
        if isinstance(event, Suspected):
            yield self._located(event)
            return
        if event.stage == "refine" or event.rates_refuted:
            if event.stage != "refine" or event.is_reference or state.whole:
                yield self._routed(event.model_copy(update={"level": self._gauges.level(None)}))
            return
        if not (state.whole and state.whole.detected_offset == event.detected_offset):
            floor = max(event.issued_offset + 1 - REACH, 0)
            before, after = (
                self._trail.between(max(window.first_offset, floor), max(window.last_offset + 1, floor))
                for window in (event.before, event.after)
            )
            reported = [partition for partition, claim in state.own.items() if claim.position >= event.span[0]]
            if is_partitions_own(before, after, len(event.classes), reported, may_wait=event.stage != "last_look"):
                if event.stage == "last_look":
                    yield self._routed(event.model_copy(update={"part_of": _PARTITIONS_OWN}))
                return
            if event.rates_confirmed:
                counts = count_rates(before.labels, before.predictions, len(event.classes))
                state.whole = Claim(event.detected_offset, event.issued_offset, counts)
        yield self._routed(self._gauged(event, None))

    def _from_partition(self, candidate: Candidate) -> Iterator[Candidate]:
        state, partition = self.state, candidate.partition
        claim = state.own.get(partition)
        if state.home is None or candidate.is_reference or candidate.rates_refuted:
            if state.home is None and candidate.rates_confirmed and candidate.stage != "refine":
                state.own[partition] = Claim(candidate.detected_offset, 0)
            yield self._gauged(candidate, None if state.home is None else partition)
        elif candidate.stage == "refine":
            if claim:
                yield self._gauged(candidate, partition)
        elif claim and claim.detected_offset == candidate.detected_offset:
            yield self._gauged(candidate, partition)
        else:
            yield from self._unclaimed(candidate)

    def _unclaimed(self, candidate: Candidate) -> Iterator[Candidate]:
        state, now = self.state, self.state.stream.history.length
        recent = self._trail.between(max(now - REACH, 0), now)
        classes = state.stream.classes[: state.stream.classes_seen]
        scope = scope_of_partition(candidate, recent, classes, state.whole.counts_before if state.whole else None)
        is_last = candidate.stage == "last_look"
        if state.whole and (scope == "whole" or (scope == "unclear" and is_last)):
            yield candidate.model_copy(update={"part_of": _PART_OF_WHOLE})
        elif scope == "own" or is_last:
            if candidate.rates_confirmed:
                state.own[candidate.partition] = Claim(candidate.detected_offset, now)
                self._gauges.begin_own(candidate, recent.take(recent.partitions == candidate.partition))
            yield self._gauged(candidate, candidate.partition)

    def _gauged(self, candidate: Candidate, owner: int | None) -> Candidate:
        if candidate.rates_confirmed and candidate.stage != "refine":
            self._gauges.confirm(owner, candidate.since_change)
        if (level := self._gauges.level(owner)) is None:
            return candidate
        # A partition numbers the classes as it first saw them.
        theirs = {
            number: candidate.classes.index(label)
            for number, label in enumerate(self.state.stream.classes)
            if label in candidate.classes
        }
        rates = [(2 * theirs[rate // 2] + rate % 2, *values) for rate, *values in level.rates if rate // 2 in theirs]
        return candidate.model_copy(update={"level": level.model_copy(update={"rates": rates})})

    def _routed(self, candidate: Candidate) -> Candidate:
        """A pooled candidate as the validator needs it."""
        end = candidate.issued_offset + 1
        return self._sent_home(candidate, self._trail.between(max(candidate.span[0], end - REACH), end))

    def _sent_home(self, candidate: Candidate, origins: Origins) -> Candidate:
        packed, partitions = base64.b64encode(origins.pack()).decode(), sorted(self.state.next_offsets)
        return candidate.model_copy(update={"partition": self.state.home, "partitions": partitions, "origins": packed})

    def _located(self, event: Suspected) -> Suspected:
        first = max(min(event.change_offset, event.warning_offset), event.detected_offset + 1 - REACH)
        origins = self._trail.between(first, event.detected_offset + 1)
        partition = int(origins.partitions[-1])
        changes = {
            name: origins.offset_in(partition, getattr(event, name) - first, onwards=True)
            for name in ("change_offset", "warning_offset", "detected_offset")
        }
        return event.model_copy(
            update=changes | {"partition": partition, "partitions": sorted(self.state.next_offsets)}
        )

    def _report(self, partition: int, offset: int, level: Level) -> Candidate:
        # No more than the rates need, since later ones may be known only from records that are still to come.
        classes = self.state.stream.classes[: 1 + max((rate // 2 for rate, _, _ in level.rates), default=0)]
        name = event_id(self._topic, partition, self.name, "report", offset)
        return report(offset, classes, id=name, topic=self._topic, partition=partition, model=self.name, level=level)
