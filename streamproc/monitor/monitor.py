"""The monitor of one partition: messages in; suspicions, candidates and dead letters out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from streamproc.decoding.scanner import first_twins
from streamproc.events import Candidate, DeadLetter, Published, Suspected
from streamproc.monitor.admission import check_classes, check_model
from streamproc.monitor.history import Outcomes
from streamproc.monitor.stream import Stream, StreamStatus
from streamproc.monitor.stream_state import StreamState
from streamproc.records import DEFAULT_MODEL, BadRecord, Label, Value, decode_record, raw_bytes
from streamproc.settings import Settings
from streamproc.state.envelope import pack, unpack
from streamproc.support.compiled import Ints
from streamproc.support.limits import MAX_RECORD_BYTES

_PARTITION_KEY, _STREAM_PREFIX = "partition", "stream/"
_SKIPPED = -1
_REMEMBERED_SPELLINGS = 50_000
_WORTH_PAIRING = 64


@dataclass
class PartitionState:
    next_offset: int = 0
    dead_letters: int = 0
    tombstones: int = 0
    skips_counted_to: int = 0
    """Dead letters and tombstones below this offset are in the totals."""
    stream_offsets: dict[str, int] = field(default_factory=dict)
    """How far each stream's own entry had come when this was written."""


def read_entry(key: str, stored: bytes) -> PartitionState | dict[str, StreamState]:
    """One entry of a checkpoint, for those who only look: the partition's, or a stream's by its `model`."""
    if key == _PARTITION_KEY:
        return unpack(PartitionState, key, stored)
    return {key.removeprefix(_STREAM_PREFIX): unpack(StreamState, key, stored)}


class Monitor:
    """`state` holds the latest value of every entry that `checkpoint` has returned."""

    def __init__(self, settings: Settings, topic: str, partition: int, state: Mapping[str, bytes] | None = None):
        self._settings, self._topic, self._partition = settings, topic, partition
        self._state, self._checkpointed_offset = PartitionState(), 0
        self._streams: list[Stream] = []
        self._stream_numbers: dict[str, int] = {}
        self._changed: set[int] = set()
        # A record's stream, version, label and prediction, packed in one number and looked up by their raw values.
        self._codes: dict[tuple[Any, ...], int] = {}
        self._version_numbers: dict[str | None, int] = {}
        self.notes: list[str] = []
        for key, stored in (state or {}).items():
            if key == _PARTITION_KEY:
                self._state = unpack(PartitionState, key, stored)
                self._checkpointed_offset = self._state.next_offset
            elif self._add_stream(key.removeprefix(_STREAM_PREFIX), unpack(StreamState, key, stored)).adopt_decays():
                self.notes.append(f"{key!r}: the decays changed, so the decayed rates were reset. The baseline is kept")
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
        return sum(stream.state.history.length - stream.state.primed for stream in self._streams)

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

    def status(self) -> dict[str, StreamStatus]:
        """For metrics, by the value of `model`."""
        return {model: self._streams[number].status() for model, number in self._stream_numbers.items()}

    def stream_states(self) -> dict[str, StreamState]:
        """To read and not to change, by the value of `model`."""
        return {model: self._streams[number].state for model, number in self._stream_numbers.items()}

    def process(self, offsets: Sequence[int], values: Sequence[Value]) -> list[Published]:
        places = (
            np.arange(offsets.start, offsets.stop, offsets.step)
            if isinstance(offsets, range)
            else np.asarray(offsets, np.int64)
        )
        if repeated := int(np.searchsorted(places, self.next_offset)):
            places, values = places[repeated:], values[repeated:]
        if not len(places):
            return []
        events: list[Suspected | Candidate | DeadLetter] = []
        codes = self._encode(places, values, events)
        events += self._feed(places, codes)
        self._state.next_offset = int(places[-1]) + 1
        self._state.skips_counted_to = max(self._state.skips_counted_to, self.next_offset)
        return [self._dated(event, places, values) for event in sorted(events, key=_arose_at)]

    def prime(self, rows: Sequence[tuple[int, Label, Label]], version: str) -> None:
        """Give the default stream a baseline, as offset, label and held-out prediction of its model's training rows."""
        stream = self._add_stream(DEFAULT_MODEL, StreamState(self._settings.decays))
        numbered = np.array([(offset, *map(stream.class_number, pair), 0) for offset, *pair in rows])
        stream.prime(Outcomes(*numbered.T), version)

    def close(self) -> list[Published]:
        """For a replay, whose source ends: test what is pending on the records that there are."""
        self._changed.update(range(len(self._streams)))
        return [self._dated(event, np.empty(0, int), []) for stream in self._streams for event in stream.close()]

    def checkpoint(self) -> dict[str, bytes]:
        """The entries that changed since the last call. Written in this order, any prefix is safe to restore from."""
        names = list(self._stream_numbers)
        entries = {
            _STREAM_PREFIX + names[number]: pack(self._streams[number].state) for number in sorted(self._changed)
        }
        if self._checkpointed_offset != self.next_offset:
            self._state.stream_offsets = {name: self._streams[n].state.next_offset for n, name in enumerate(names)}
            entries[_PARTITION_KEY] = pack(self._state)
        self._changed, self._checkpointed_offset = set(), self.next_offset
        return entries

    def _encode(self, offsets: Ints, values: Sequence[Any], events: list[Suspected | Candidate | DeadLetter]) -> Ints:
        if len(self._codes) > _REMEMBERED_SPELLINGS:
            self._codes, self._version_numbers = {}, {}
        if len(values) < _WORTH_PAIRING or not isinstance(values[0], bytes):
            return self._parse_each(offsets, values, events)
        twins = first_twins(values)
        is_first = twins == np.arange(len(values))
        codes: Ints = np.empty(len(values), np.int64)
        codes[is_first] = self._parse_each(
            offsets[is_first], [values[n] for n in np.flatnonzero(is_first).tolist()], events
        )
        codes = codes[twins]
        refused = np.flatnonzero((codes == _SKIPPED) & ~is_first)
        self._parse_each(
            offsets[refused], [values[n] for n in refused.tolist()], events
        )  # Each gets its own dead letter.
        return codes

    def _parse_each(
        self, offsets: Ints, values: Sequence[Any], events: list[Suspected | Candidate | DeadLetter]
    ) -> Ints:
        known, loads, largest = self._codes, orjson.loads, MAX_RECORD_BYTES
        codes: list[int] = []
        for value in values:
            spelling = None
            try:
                fields = value if value.__class__ is dict else loads(value if len(value) <= largest else b"")
                spelling = (fields["label"], fields["prediction"], fields.get("model"), fields.get("model_version"))
                codes.append(known[spelling])
            except (LookupError, TypeError, ValueError):
                try:
                    code = self._code_of(int(offsets[len(codes)]), value)
                    if spelling is not None:
                        known[spelling] = code
                except BadRecord as error:
                    events.append(self._dead_letter(int(offsets[len(codes)]), value, str(error)))
                    code = _SKIPPED
                codes.append(code)
        return np.array(codes, np.int64)

    def _code_of(self, offset: int, value: Value) -> int:
        if value is None:
            self._state.tombstones += offset >= self._state.skips_counted_to
            return _SKIPPED
        record = decode_record(value)
        check_model(record, self._stream_numbers)
        if record.model not in self._stream_numbers:
            self._add_stream(record.model, StreamState(self._settings.decays))
        number = self._stream_numbers[record.model]
        stream = self._streams[number]
        check_classes(record, stream.state.classes)
        label, prediction = stream.class_number(record.label), stream.class_number(record.prediction)
        version = self._version_numbers.setdefault(record.model_version, len(self._version_numbers))
        return number << 48 | version << 16 | label << 8 | prediction

    def _feed(self, offsets: Ints, codes: Ints) -> list[Suspected | Candidate]:
        """As much as possible is done once for the batch, since a stream may have only a few of its records."""
        streams = (codes >> 48).astype(np.int16)
        order = np.argsort(streams, kind="stable")
        offsets, codes, streams = offsets[order], codes[order], streams[order]
        starts = np.flatnonzero(np.diff(streams, prepend=_SKIPPED))
        if not len(starts):
            return []
        versions, names = codes >> 16 & 0xFFFFFFFF, list(self._version_numbers)
        lowest, highest = (extreme.reduceat(versions, starts).tolist() for extreme in (np.minimum, np.maximum))
        everything = Outcomes(offsets, (codes >> 8).astype(np.uint8), codes.astype(np.uint8), np.zeros_like(codes))
        spans = pairwise([*starts.tolist(), len(codes)])
        events = []
        for number, (start, end), low, high in zip(streams[starts].tolist(), spans, lowest, highest, strict=True):
            stream = self._streams[number]
            # A checkpoint that was cut short leaves some streams ahead of the partition.
            if offsets[start] < stream.state.next_offset:
                start += int(np.searchsorted(offsets[start:end], stream.state.next_offset))
            outcomes, own_names = everything.take(slice(start, end)), [names[low]]
            if low != high:
                present, places = np.unique(versions[start:end], return_inverse=True)
                outcomes, own_names = outcomes._replace(versions=places), [names[each] for each in present.tolist()]
            self._changed.add(number)
            events += stream.process(outcomes, own_names)
        return events

    def _dated(self, event: Suspected | Candidate | DeadLetter, offsets: Ints, values: Sequence[Value]) -> Published:
        """A suspicion learns the time of its record, which only this batch has, and keeps it for its candidates."""
        if isinstance(event, DeadLetter):
            return event
        times = self._streams[self._stream_numbers[event.model]].state.detected_times
        if isinstance(event, Suspected):
            times[event.detected_offset] = decode_record(
                values[int(np.searchsorted(offsets, event.detected_offset))]
            ).time
        is_last = isinstance(event, Candidate) and event.stage == "last_look"
        is_refinement = isinstance(event, Candidate) and event.stage == "refine"
        time = None if is_refinement else (times.pop if is_last else times.get)(event.detected_offset, None)
        return event.model_copy(update={"detected_time": time})

    def _add_stream(self, model: str, state: StreamState) -> Stream:
        self._stream_numbers[model] = len(self._streams)
        self._streams.append(Stream(self._settings, self._topic, self._partition, model, state))
        return self._streams[-1]

    def _dead_letter(self, offset: int, value: Value, reason: str) -> DeadLetter:
        self._state.dead_letters += offset >= self._state.skips_counted_to
        return DeadLetter.of(self._topic, self._partition, offset, raw_bytes(value), reason)


def _arose_at(event: Suspected | Candidate | DeadLetter) -> int:
    if isinstance(event, DeadLetter):
        return event.offset
    return event.issued_offset if isinstance(event, Candidate) else event.detected_offset
