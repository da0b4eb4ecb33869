"""The monitor of one partition: messages in; suspicions, candidates and dead letters out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamproc.decoding.batch import SKIPPED, Batch
from streamproc.detection.bands import as_numbers, bands_of, with_top_chances
from streamproc.events import Candidate, DeadLetter, Estimate, Incident, Published, Suspected
from streamproc.monitor.admission import (
    SWAP_EVERY,
    check_classes,
    check_model,
    check_task,
    first_beyond_the_limit,
    least_used,
)
from streamproc.monitor.amounts import amounts_of
from streamproc.monitor.classing import has_settled
from streamproc.monitor.parts import PartMaker, rising
from streamproc.monitor.stream import Stream, StreamStatus
from streamproc.records import DEFAULT_MODEL, NO_LABEL, BadRecord, Case, Label
from streamproc.settings import Settings
from streamproc.state.digest import UNLABELLED, Digest, Part
from streamproc.state.envelope import pack, unpack
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import PARTITION_KEY, STREAM_PREFIX, Classing, PartitionState, StreamState
from streamproc.support.compiled import Floats, Ints
from streamproc.support.text import quoted

_REMEMBERED_CASES = 50_000  # Room for a thousand models with a few classes and versions.
_ANY_NUMBERS = (0.0, 0.0)  # So that a regression's records share a few codes.


class _Share(NamedTuple):
    """One stream's records in a batch."""

    stream: int
    records: NumberedRecords
    versions: list[str | None]


def read_entry(key: str, stored: bytes) -> PartitionState | dict[str, StreamState]:
    """One entry of a checkpoint, for those who only look: the partition's, or a stream's by its `model`."""
    if key == PARTITION_KEY:
        return unpack(PartitionState, key, stored)
    return {key.removeprefix(STREAM_PREFIX): unpack(StreamState, key, stored)}


class Monitor:
    """`state` holds the latest value of every entry that `checkpoint` has returned."""

    def __init__(self, settings: Settings, topic: str, partition: int, state: Mapping[str, bytes | None] | None = None):
        self._settings, self._topic, self._partition = settings, topic, partition
        self._state, self._checkpointed_offset = PartitionState(), 0
        self._streams: list[Stream] = []
        self._stream_numbers: dict[str, int] = {}
        self._changed: set[int] = set()
        self._dropped, self._to_delete = set[str](), set[str]()
        # A record's stream, version, label and prediction, packed in one number.
        self._codes: dict[Case, int] = {}
        self._version_numbers: dict[str | None, int] = {}
        self.notes: list[str] = []
        self.unlabelled = 0
        """Records with no label that this object has read. The count is not stored."""
        for key, stored in (state or {}).items():
            if stored is None:
                continue
            if key == PARTITION_KEY:
                self._state = unpack(PartitionState, key, stored)
                self._checkpointed_offset = self._state.next_offset
            elif self._add_stream(key.removeprefix(STREAM_PREFIX), unpack(StreamState, key, stored)).adopt_decays():
                self.notes.append(f"{key!r}: the decays changed, so the decayed rates were reset. The baseline is kept")
        # The entry of a stream that has given up its slot is deleted a checkpoint later.
        for model, stream in self.stream_states().items():
            if (
                model not in self._state.stream_offsets
                and self._state.next_swap
                and stream.next_offset <= self.next_offset
            ):
                self._drop(model)
        # A deposed worker may have written an old entry over a newer one. That stream's records are then read again.
        for model, expected in self._state.stream_offsets.items():
            number = self._stream_numbers.get(model)
            if (found := 0 if number is None else self._streams[number].state.next_offset) < expected:
                self._state.next_offset = min(self._state.next_offset, found)
                self.notes.append(
                    f"the state of {model!r} is behind, so its records from offset {found} are read again"
                )

    @property
    def next_offset(self) -> int:
        """Records below this have been counted, and are skipped if they come again."""
        return self._state.next_offset

    @property
    def records(self) -> int:
        held = sum(stream.state.history.length - stream.state.primed for stream in self._streams)
        return held + self._state.dropped_records

    @property
    def dead_letters(self) -> int:
        return self._state.dead_letters

    @property
    def tombstones(self) -> int:
        return self._state.tombstones

    @property
    def oldest_needed_offset(self) -> int:
        """No later candidate reaches before this."""
        held = (stream.state.history.first_offsets for stream in self._streams)
        return min((offsets[0] for offsets in held if offsets), default=self.next_offset)

    def take_notes(self) -> list[str]:
        taken, self.notes = self.notes, []
        return taken

    def status(self) -> dict[str, StreamStatus]:
        """For metrics, by the value of `model`."""
        return {model: self._streams[number].status() for model, number in self._stream_numbers.items()}

    def stream_states(self) -> dict[str, StreamState]:
        """To read and not to change, by the value of `model`."""
        return {model: self._streams[number].state for model, number in self._stream_numbers.items()}

    def process(self, batch: Batch) -> list[Published]:
        """With no pool."""
        events = []
        for new in self._between_swaps(self._new_part_of(batch)):
            events += self._process(new, scores := _scores_of(new), amounts_of(new, scores))[0]
        return events

    def digest(self, batch: Batch, timestamps: Sequence[int] | None = None) -> tuple[list[Published], Digest]:
        """The events, and what the pool needs. It has the candidates. `timestamps` are Kafka's, one a message."""
        given = np.zeros(len(batch), np.int64) if timestamps is None else np.asarray(timestamps, np.int64)
        events, parts, whole = list[Published](), list[Part](), self._new_part_of(batch)
        done = len(batch) - len(whole)
        for new in self._between_swaps(whole):
            found, own = self._digest(new, given[done : (done := done + len(new))])
            events, parts = events + found, parts + own
        return events, replace(self.heartbeat(), parts=parts)

    def _digest(self, new: Batch, given: Ints) -> tuple[list[Published], list[Part]]:
        scores = _scores_of(new)
        amounts = amounts_of(new, scores)
        events, shares = self._process(new, scores, amounts)
        stamps = rising(given, self._state.latest_timestamp)
        self._state.latest_timestamp = int(stamps[-1]) if len(stamps) else self._state.latest_timestamp
        maker, parts = PartMaker(new, with_top_chances(scores, new.scores), amounts, given, stamps, self._partition), []
        by_stream = {share.stream: share for share in shares}
        silent = (self._stream_numbers.get(model) for model in maker.unanswered)
        names = list(self._stream_numbers)
        for number in sorted(by_stream.keys() | {number for number in silent if number is not None}):
            _, records, versions = by_stream.get(number) or (number, None, list[str | None]([None]))
            own = [event for event in events if isinstance(event, Candidate) and event.model == names[number]]
            if part := maker.part(names[number], self._streams[number].state, records, versions, own):
                parts.append(part)
                self._changed.add(number)
        return [event for event in events if not isinstance(event, Candidate)], parts

    def heartbeat(self) -> Digest:
        """How far it has come."""
        return Digest(self._partition, self.next_offset, self._state.latest_timestamp)

    def _new_part_of(self, batch: Batch) -> Batch:
        repeated = int(np.searchsorted(batch.offsets, self.next_offset))
        return batch[repeated:] if repeated else batch

    def _between_swaps(self, batch: Batch) -> Iterator[Batch]:
        """Cut where a new model finds no slot, so that an unused one can give up its own."""
        while (place := first_beyond_the_limit(batch, self._stream_numbers, self._state.next_swap)) is not None:
            yield batch[:place]
            batch, offset = batch[place:], int(batch.offsets[place])
            self._state.next_swap = offset + SWAP_EVERY
            if (unused := least_used(states := self.stream_states(), offset)) is not None:
                self._state.dropped_records += states[unused].history.length
                self._drop(unused)
        yield batch

    def _drop(self, model: str) -> None:
        number = self._stream_numbers.pop(model)
        del self._streams[number]
        self._stream_numbers = {name: place for place, name in enumerate(self._stream_numbers)}
        self._changed = {each - (each > number) for each in self._changed - {number}}
        self._codes, self._version_numbers = {}, {}
        self._dropped.add(model)

    def _process(self, batch: Batch, scores: Floats, amounts: Floats) -> tuple[list[Published], list[_Share]]:
        if not len(batch):
            return [], []
        codes, refusals = self._encode(batch)
        letters = [
            DeadLetter.of(self._topic, self._partition, int(batch.offsets[place]), batch.raw(place), reason)
            for place, reason in refusals.items()
        ]
        self._count_skipped(batch.offsets[codes == SKIPPED], letters)
        bands = bands_of(scores)
        shares = [share for share in self._share_out(batch.offsets, codes, bands) if len(share.records.offsets)]
        self._changed.update(share.stream for share in shares)
        found = [event for share in shares for event in self._count(share, batch.offsets, amounts)]
        events = [self._dated(event, batch) for event in sorted(found, key=_arose_at)]
        self._state.next_offset = int(batch.offsets[-1]) + 1
        self._state.skips_counted_to = max(self._state.skips_counted_to, self.next_offset)
        return in_order([*letters, *events]), shares

    def _count(self, share: _Share, offsets: Ints, amounts: Floats) -> list[Suspected | Candidate]:
        """`offsets` and `amounts` are the batch's."""
        records, stream = share.records, self._streams[share.stream]
        if self._settings.labels_optional:
            records = records.take(records.labels != UNLABELLED)
            self.unlabelled += len(share.records.offsets) - len(records.offsets)
        if amounts.size:
            classing, had_settled = stream.state.classing, has_settled(stream.state.classing)
            records = stream.classed(records, amounts[np.searchsorted(offsets, records.offsets)])
            if has_settled(classing) and not (had_settled or classing.is_regression or classing.edges[-1] is None):
                self.notes.append(_note_of_cut(list(self._stream_numbers)[share.stream], classing.edges[-1]))
        return stream.process(records, share.versions)

    def prime(self, rows: Sequence[tuple[int, Label, Label]], version: str) -> None:
        """Give the default stream a baseline, as offset, label and held-out prediction of its model's training rows."""
        stream = self._add_stream(DEFAULT_MODEL, StreamState(self._settings.of(DEFAULT_MODEL).decays))
        columns = np.array([(offset, *map(stream.class_number, pair), 0, 0) for offset, *pair in rows]).T
        stream.prime(NumberedRecords(*columns), version)

    def close(self) -> list[Published]:
        """For a replay, whose source ends: test what is pending on the records that there are."""
        self._changed.update(range(len(self._streams)))
        return [self._dated(event, None) for stream in self._streams for event in stream.close()]

    def checkpoint(self) -> dict[str, bytes | None]:
        """The entries that changed since the last call. Written in this order, any prefix is safe to restore from.

        So a stream's entry is deleted only once a partition's entry without it has been written.
        """
        names = list(self._stream_numbers)
        entries: dict[str, bytes | None] = {STREAM_PREFIX + name: None for name in self._to_delete - {*names}}
        self._to_delete, self._dropped = self._dropped, set()
        entries |= {
            STREAM_PREFIX + names[number]: pack(self._streams[number].state) for number in sorted(self._changed)
        }
        if self._checkpointed_offset != self.next_offset:
            self._state.stream_offsets = {name: self._streams[n].state.next_offset for n, name in enumerate(names)}
            entries[PARTITION_KEY] = pack(self._state)
        self._changed, self._checkpointed_offset = set(), self.next_offset
        return entries

    def _encode(self, batch: Batch) -> tuple[Ints, dict[int, str]]:
        """Each message's code, and by place the reason of each that is unusable or beyond a limit."""
        if len(self._codes) > _REMEMBERED_CASES:
            self._codes, self._version_numbers = {}, {}
        table, refusals = np.full(len(batch.cases) + 1, SKIPPED), dict(batch.refusals)
        # Classes and streams are numbered in the order in which their records come.
        has_new = any(case not in self._codes for case in batch.cases)
        numbers = dict.fromkeys(batch.case_numbers.tolist()) if has_new else range(len(batch.cases))
        for number in numbers:
            if number == SKIPPED:
                continue
            if (case := batch.cases[number]).numbers:
                case = Case(*case[:-1], _ANY_NUMBERS)
            try:
                table[number] = self._codes[case] if case in self._codes else self._code_of(case)
            except BadRecord as error:
                refusals |= dict.fromkeys(np.flatnonzero(batch.case_numbers == number).tolist(), str(error))
        return table[batch.case_numbers], refusals

    def _code_of(self, case: Case) -> int:
        check_model(case, self._stream_numbers)
        if case.model not in self._stream_numbers:
            decays = self._settings.of(case.model).decays
            self._add_stream(case.model, StreamState(decays, classing=Classing(bool(case.numbers))))
        number = self._stream_numbers[case.model]
        stream = self._streams[number]
        check_task(case, stream.state.classing.is_regression)
        check_classes(case, stream.state.classes)
        label = UNLABELLED if case.label == NO_LABEL else stream.class_number(case.label)
        prediction = stream.class_number(case.prediction)
        version = self._version_numbers.setdefault(case.model_version, len(self._version_numbers))
        code = self._codes[case] = number << 48 | version << 16 | label << 8 | prediction
        return code

    def _share_out(self, offsets: Ints, codes: Ints, bands: Ints) -> list[_Share]:
        """As much as possible is done once for the batch, since a stream may have only a few of its records."""
        if len(self._streams) == len(self._version_numbers) == 1 and codes.min() != SKIPPED:
            # The usual case, in which there is nothing to sort.
            first = int(np.searchsorted(offsets, self._streams[0].state.next_offset))
            own = NumberedRecords(
                offsets, (codes >> 8).astype(np.uint8), codes.astype(np.uint8), np.zeros_like(codes), bands
            )
            return [_Share(0, own.take(slice(first, None)), list(self._version_numbers))]
        streams = (codes >> 48).astype(np.int16)
        order = np.argsort(streams, kind="stable")
        offsets, codes, streams, bands = offsets[order], codes[order], streams[order], bands[order]
        starts = np.flatnonzero(np.diff(streams, prepend=SKIPPED))
        if not len(starts):
            return []
        versions, names = codes >> 16 & 0xFFFFFFFF, list(self._version_numbers)
        lowest, highest = (extreme.reduceat(versions, starts).tolist() for extreme in (np.minimum, np.maximum))
        everything = NumberedRecords(
            offsets, (codes >> 8).astype(np.uint8), codes.astype(np.uint8), np.zeros_like(codes), bands
        )
        spans = pairwise([*starts.tolist(), len(codes)])
        shares = []
        for number, (start, end), low, high in zip(streams[starts].tolist(), spans, lowest, highest, strict=True):
            stream = self._streams[number]
            # A checkpoint that was cut short leaves some streams ahead of the partition.
            if offsets[start] < stream.state.next_offset:
                start += int(np.searchsorted(offsets[start:end], stream.state.next_offset))
            records, own_names = everything.take(slice(start, end)), [names[low]]
            if low != high:
                present, places = np.unique(versions[start:end], return_inverse=True)
                records, own_names = records._replace(versions=places), [names[each] for each in present.tolist()]
            shares.append(_Share(number, records, own_names))
        return shares

    def _dated(self, event: Suspected | Candidate, batch: Batch | None) -> Suspected | Candidate:
        """A suspicion learns the time of its record, which only this batch has, and keeps it for its candidates."""
        times = self._streams[self._stream_numbers[event.model]].state.detected_times
        if isinstance(event, Suspected) and batch:
            times[event.detected_offset] = batch.time(int(np.searchsorted(batch.offsets, event.detected_offset)))
        is_last = isinstance(event, Candidate) and event.stage == "last_look"
        is_refinement = isinstance(event, Candidate) and event.stage == "refine"
        time = None if is_refinement else (times.pop if is_last else times.get)(event.detected_offset, None)
        return event.model_copy(update={"detected_time": time})

    def _add_stream(self, model: str, state: StreamState) -> Stream:
        self._stream_numbers[model] = len(self._streams)
        self._streams.append(Stream(self._settings.of(model), self._topic, self._partition, model, state))
        return self._streams[-1]

    def _count_skipped(self, offsets: Ints, letters: list[DeadLetter]) -> None:
        """What has no dead letter is a tombstone."""
        state = self._state
        refused = sum(letter.offset >= state.skips_counted_to for letter in letters)
        state.dead_letters += refused
        state.tombstones += int(np.count_nonzero(offsets >= state.skips_counted_to)) - refused


def _note_of_cut(model: str, cut: float | None) -> str:
    whose = "The probabilities" + ("" if model == DEFAULT_MODEL else f" of {quoted(model)}")
    return (
        f"{whose} lie nearly all on one side of 0.5, so Layer I cuts them at {cut:.3g}. "
        "If your service has a cut of its own, pass --threshold."
    )


def _scores_of(batch: Batch) -> Floats:
    return as_numbers(batch.scores) if batch.scores else np.full(len(batch), np.nan)


def in_order(events: Iterable[Published]) -> list[Published]:
    """A partition's suspicions, candidates and dead letters, by the record on which each arose."""
    return sorted(events, key=_arose_at)


def _arose_at(event: Published) -> int:
    if isinstance(event, DeadLetter | Incident):
        return event.offset
    if isinstance(event, Estimate):
        return event.last_offset
    assert isinstance(event, Suspected | Candidate)
    return event.issued_offset if isinstance(event, Candidate) else event.detected_offset
