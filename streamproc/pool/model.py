"""One model in the pool: Layer I on its merged records, the owner of each change, and its usual range.

While the model lives in one partition, that partition's stream is the whole, and its candidates pass as they are.
"""

import base64
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from streamproc.detection.rates import count_rates
from streamproc.events import Candidate, Level, Published, Rates, Suspected, Window, event_id
from streamproc.monitor.stream import Stream
from streamproc.pool.gauges import Gauges
from streamproc.pool.merge import Piece
from streamproc.pool.scope import is_partitions_own, scope_of_partition
from streamproc.pool.trail import REACH, Trail
from streamproc.settings import Settings
from streamproc.state.columns import POOLED, Origins
from streamproc.state.digest import Rows, shard_of
from streamproc.state.gauge import GaugeState
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import StreamState
from streamproc.state.pool import Claim, ModelState
from streamproc.support.compiled import Ints
from streamproc.support.limits import MAX_CLASSES

_PART_OF_WHOLE = "it is a part of a change in all the model's partitions"
_PARTITIONS_OWN = "it is only some partitions' change, or a change in which partitions have records"


class Merged(NamedTuple):
    partitions: Ints
    rows: Rows

    def take(self, first: int, end: int | None) -> Self:
        return type(self)(self.partitions[first:end], self.rows.take(slice(first, end)))


class ModelPool:
    def __init__(self, settings: Settings, topic: str, name: str, state: ModelState | None = None) -> None:
        self.name, self.state = name, state or ModelState(StreamState(settings.decays), GaugeState())
        self._stream = Stream(settings, topic, POOLED, name, self.state.stream)
        self._stream.adopt_decays()
        self._gauges = Gauges(settings, self.state)
        self._trail, self._topic = Trail(self.state.trail), topic

    def stored(self, resume_offset: int) -> ModelState:
        self.state.trail, self.state.resume_offset = self._trail.stored(), resume_offset
        return self.state

    def process(self, pieces: list[Piece]) -> list[Published]:
        merged, versions = self._merged(pieces)
        state, events = self.state, list[Published]()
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
                # From the records alone: the topic's number of partitions depends on when it was asked.
                state.home = shard_of(self.name, 1 + max(*state.next_offsets, int(merged.partitions[done])))
                self._gauges.begin_pooling(next(iter(state.next_offsets)))
            events += self._advance(merged.take(done, end), versions)
            events += [sent for candidate in due.get(end, ()) for sent in self._from_partition(candidate)]
            done = end
        self._trail.forget()
        return events

    def close(self, last_looks: list[Candidate]) -> list[Published]:
        pooled = [sent for event in self._stream.close() for sent in self._from_pooled(event)]
        return [*pooled, *(sent for candidate in last_looks for sent in self._from_partition(candidate))]

    def _merged(self, pieces: list[Piece]) -> tuple[Merged, list[str | None]]:
        """In the merged order, with the pool's own numbers for classes, and with what the version numbers stand for."""
        names = list(dict.fromkeys(label for _, part in pieces for label in part.classes))
        versions = list(dict.fromkeys(version for _, part in pieces for version in part.versions))
        parts = []
        for _, part in pieces:
            classes, own = (
                np.array(list(map(names.index, part.classes))),
                np.array(list(map(versions.index, part.versions))),
            )
            rows = part.rows
            parts.append(
                rows._replace(
                    labels=classes[rows.labels], predictions=classes[rows.predictions], versions=own[rows.versions]
                )
            )
        partitions = np.repeat([partition for partition, _ in pieces], [len(part.offsets) for part in parts])
        rows = parts[0]
        if len(parts) > 1:
            rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
            order = np.lexsort((partitions, rows.offsets, rows.timestamps))
            partitions, rows = partitions[order], rows.take(order)
        known = self.state.stream.classes
        if not set(known).issuperset(names):
            for number in dict.fromkeys(np.column_stack([rows.labels, rows.predictions]).ravel().tolist()):
                if len(known) < MAX_CLASSES:
                    self._stream.class_number(names[number])
        # Partitions may have more classes between them than the limit. Those beyond it count as the last.
        numbers = np.array([known.index(name) if name in known else len(known) - 1 for name in names], np.uint8)
        return Merged(
            partitions, rows._replace(labels=numbers[rows.labels], predictions=numbers[rows.predictions])
        ), versions

    def _advance(self, merged: Merged, versions: list[str | None]) -> list[Published]:
        if self.state.home is None:
            return self._measure(merged, 0)
        rows, start = merged.rows, self.state.stream.history.length
        self._trail.append(Origins(merged.partitions, rows.offsets, rows.labels, rows.predictions))
        records = NumberedRecords(
            start + np.arange(len(rows.offsets)), rows.labels, rows.predictions, rows.versions, rows.bands
        )
        events: list[Published] = []
        done = 0
        for event in self._stream.process(records, versions):
            end = (event.issued_offset if isinstance(event, Candidate) else event.detected_offset) + 1 - start
            events += self._measure(merged.take(done, end), start + done)
            events += self._from_pooled(event)
            done = end
        return events + self._measure(merged.take(done, None), start + done)

    def _measure(self, merged: Merged, start: int) -> list[Published]:
        """The records go to the gauges, and count as seen. `start` is the position of the first."""
        reports: list[Published] = []
        done = 0
        for place, owner, level in self._gauges.add(merged.partitions, merged.rows):
            self._see(merged.take(done, place + 1))
            done = place + 1
            if owner is None and self.state.home is not None:
                reports.append(self._routed(self._report(POOLED, start + place, level)))
            else:
                partition = int(merged.partitions[place])
                reports.append(self._report(partition, int(merged.rows.offsets[place]), level))
        self._see(merged.take(done, None))
        return reports

    def _see(self, merged: Merged) -> None:
        if len(merged.partitions):
            last = np.full(int(merged.partitions.max()) + 1, -1)
            last[merged.partitions] = merged.rows.offsets
            present = np.flatnonzero(last >= 0)
            self.state.next_offsets |= zip(present.tolist(), (last[present] + 1).tolist(), strict=True)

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
        origins = self._trail.between(max(candidate.span[0], end - REACH), end)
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
        nothing, window = (
            Rates(tpr=None, tnr=None, ppv=None, npv=None),
            Window(first_offset=offset, last_offset=offset, label_counts=[0] * len(classes)),
        )
        return Candidate(
            id=event_id(self._topic, partition, self.name, "report", offset),
            topic=self._topic,
            partition=partition,
            model=self.name,
            model_version=None,
            detected_offset=offset,
            change_offset=offset,
            issued_offset=offset,
            positive_label=classes[0],
            classes=classes,
            rates_before=nothing,
            rates_after=nothing,
            stage="refine",
            before=window,
            after=window,
            block_length=1,
            moved=[],
            rates_confirmed=False,
            rates_refuted=False,
            direction="mixed",
            continues=None,
            source_ended=False,
            level=level,
            is_report=True,
        )
