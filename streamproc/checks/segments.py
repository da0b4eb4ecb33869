"""The check of segments: it raises one suspicion at a time, asks for looks at it, and says when a loss is over."""

from typing import Literal

import numpy as np

from streamproc.checks.seen import Seen, Told
from streamproc.checks.segment_past import BLOCK
from streamproc.checks.segment_table import SegmentTable, sampled_of
from streamproc.decoding.names import positive_of_two
from streamproc.events import Alarm, Candidate, Concern, Estimate, Rates, Segment, Suspected, Window, event_id
from streamproc.records import as_label
from streamproc.settings import Settings
from streamproc.state.segments import HELD, Held, OpenSuspicion, SegmentsState, Stretch
from streamproc.support.compiled import Ints

_FIRST_BLOCK = 256  # Short, since numbers have no ranges until it ends.
# Fresh records of the segment at each look, and the least and the most of the stream. The first shows a fall to chance.
_LOOKS = ((28, 512, 6144), (72, 1024, 12_288), (256, 2048, 20_480))
_KEPT_BLOCKS = 20  # With the last look, this stays within the pool's reach.
_BEFORE_RECORDS, _BEFORE_BLOCKS = 1500, (2, 12)  # Of the segment, and the bounds on the blocks that hold them.
_MOST_HELD = 8
_LASTING_RECORDS, _LASTING_SECONDS = 250_000, 7 * 86_400  # As for the whole model.
_WIDER_RISE, _CLEAR = 1.25, 4.0  # Of the other records' errors: as a factor, and in standard deviations.
_NO_RATES = Rates(tpr=None, tnr=None, ppv=None, npv=None)


def key_of(segment: Segment) -> str:
    """Of its concern, and a part of its events' ids."""
    return event_id(segment.feature, segment.value, repr(segment.low), repr(segment.high))


class SegmentCheck:
    def __init__(self, settings: Settings, topic: str, model: str, state: SegmentsState) -> None:
        self._topic, self._model, self._state = topic, model, state
        self._positive = as_label(settings.positive_label, "positive_label") if settings.positive_label else None
        self._table = SegmentTable(state, settings.false_alarm_every)

    def add(self, seen: Seen) -> list[tuple[int, Told]]:
        state, places, sampled = self._state, np.flatnonzero(seen.is_labelled), sampled_of(seen)
        if state.stream != seen.stream:
            state.stream, state.blocks = seen.stream, []
        told: list[tuple[int, Told]] = []
        done = row = 0
        while done < len(places):
            end = min(len(places), done + self._until_block_ends(), done + self._until_look())
            may_fire = not state.suspicion and len(state.held) < _MOST_HELD and len(state.blocks) > _BEFORE_BLOCKS[0]
            end_row = int(np.searchsorted(sampled.places, places[end - 1], "right"))
            last_row, slot = self._table.scan(sampled, row, end_row, may_fire=may_fire)
            if slot:
                end = int(np.searchsorted(places, sampled.places[last_row], "right"))
            ends_block, place = end - done == self._until_block_ends(), int(places[end - 1])
            self._count(seen, places[done:end])
            news: list[Told] = []
            if slot:
                news += self._recover(slot) if state.slots["role"][slot] == HELD else [self._suspect(slot, seen, place)]
            if not self._until_look():
                news.append(self._look())
            if ends_block:
                news += self._accept_what_lasted()
                self._table.end_block()
            told += [(place, each) for each in news]
            done, row = end, last_row + 1
        return told

    def settle(self) -> list[Estimate | Candidate]:
        return [self._look(is_last=True, source_ended=True)] if self._state.suspicion else []

    def _until_block_ends(self) -> int:
        records = self._state.records
        return _FIRST_BLOCK - records if records < _FIRST_BLOCK else BLOCK - records % BLOCK

    def _until_look(self) -> int:
        state = self._state
        if not state.suspicion:
            return BLOCK
        (wanted, least, most), held = _LOOKS[state.suspicion.looks], state.held[-1]
        due = min(max(round(wanted / max(held.segment.share or 0, 1 / most)), least), most)
        return held.since_records + due - state.records

    def _count(self, seen: Seen, places: Ints) -> None:
        state, rows = self._state, seen.rows
        own = slice(places[0], places[-1] + 1) if places[-1] - places[0] < len(places) else places
        known = max(len(state.classes), 1 + int(max(rows.labels[own].max(), rows.predictions[own].max())))
        first, last = int(seen.positions[places[0]]), int(seen.positions[places[-1]])
        new = Stretch(first, last, np.bincount(rows.labels[own], minlength=known).tolist())
        if state.blocks and state.records % BLOCK:
            state.blocks[-1] = _joined([state.blocks[-1], new])
        else:
            state.blocks = [*state.blocks[1 - _KEPT_BLOCKS :], new]
        if suspicion := state.suspicion:
            suspicion.fresh = _joined([suspicion.fresh, new]) if suspicion.fresh else new
        state.classes, state.records = list(seen.classes[:known]), state.records + len(places)
        state.time = max(state.time, int(rows.times[own].max()))
        state.timestamp = max(state.timestamp, int(rows.timestamps[own].max()))

    def _now(self) -> int:
        """In seconds: the records' own time, else Kafka's, else 0."""
        return self._state.time or self._state.timestamp // 1000

    def _suspect(self, slot: int, seen: Seen, place: int) -> Suspected:
        state, own = self._state, self._state.slots[slot]
        segment, detected = self._table.segment_of(slot, seen, place), int(seen.positions[place])
        start = int(own["sharp_from"] if own["sharp"] >= own["mild"] else own["mild_from"])
        earlier = state.blocks[: max(sum(block.last < start for block in state.blocks), 1)]
        wanted = int(np.clip(_BEFORE_RECORDS / (own["share"] * BLOCK) + 1, *_BEFORE_BLOCKS))
        change = min(max(start, earlier[-1].last + 1), detected)
        missed = state.classes[seen.rows.labels[place]]
        positive = missed if len(state.classes) > 2 else positive_of_two(state.classes, self._positive)
        alarm = Suspected(
            id=event_id(self._topic, seen.stream, self._model, "suspected", detected, key_of(segment)),
            topic=self._topic,
            partition=seen.stream,
            model=self._model,
            model_version=seen.versions[seen.rows.versions[place]],
            detected_offset=detected,
            change_offset=change,
            warning_offset=change,
            positive_label=positive,
            rate="tpr" if missed == positive else "tnr",
            rates_before=_NO_RATES,
            rates_after=_NO_RATES,
            segment=segment,
        )
        state.held.append(Held(int(own["view"]), float(own["value"]), segment, state.records, self._now()))
        errors = int(state.whole["all_errors"][0])
        state.suspicion = OpenSuspicion(alarm, _joined(earlier[-wanted:]), errors_before=errors)
        self._table.hold(slot)
        return alarm

    def _look(self, *, is_last: bool = False, source_ended: bool = False) -> Candidate:
        """Its windows count all records. The validator picks the segment's, and works out their rates."""
        state, suspicion = self._state, self._state.suspicion
        assert suspicion is not None
        alarm, suspicion.looks = suspicion.alarm, suspicion.looks + 1
        fresh = suspicion.fresh or Stretch(alarm.detected_offset, alarm.detected_offset, [])
        if is_last := is_last or suspicion.looks == len(_LOOKS):
            state.suspicion = None
            expected = self._table.usual_error() * sum(fresh.label_counts) * (1 - (state.held[-1].segment.share or 0))
            errors = state.whole["all_errors"][0] - suspicion.errors_before
            if errors > max(_WIDER_RISE * expected, expected + _CLEAR * (expected + 1) ** 0.5):
                self._table.start_again()
        return Candidate(
            **{name: getattr(alarm, name) for name in Alarm.model_fields.keys() - {"id", "type"}},
            id=event_id(alarm.id, "look", suspicion.looks),
            stage="last_look" if is_last else "look",
            issued_offset=fresh.last,
            classes=state.classes,
            before=_window(suspicion.before, len(state.classes)),
            after=_window(fresh, len(state.classes)),
            block_length=1,
            moved=[],
            rates_confirmed=False,
            rates_refuted=False,
            direction="worse",
            continues=None,
            source_ended=source_ended,
            is_restless=self._table.is_restless(),
        )

    def _recover(self, slot: int) -> list[Told]:
        state, own = self._state, self._state.slots[slot]
        held = next(each for each in state.held if (each.view, each.value) == (own["view"], own["value"]))
        looks = [self._look(is_last=True)] if state.suspicion and held is state.held[-1] else []
        return [*looks, self._end(held, "recovered")]

    def _accept_what_lasted(self) -> list[Concern]:
        state = self._state
        return [
            self._end(held, "accepted")
            for held in state.held[: -1 if state.suspicion else None]
            if (
                self._now() - held.since_time >= _LASTING_SECONDS
                if held.since_time
                else state.records - held.since_records >= _LASTING_RECORDS
            )
        ]

    def _end(self, held: Held, how: Literal["recovered", "accepted"]) -> Concern:
        """The validator passes over the end of a loss that it never confirmed."""
        self._state.held.remove(held)
        self._table.release(held.view, held.value, is_accepted=how == "accepted")
        return Concern(kind="segment", key=key_of(held.segment), segment=held.segment, pages=False, ended=how)


def _joined(stretches: list[Stretch]) -> Stretch:
    counts = [0] * len(stretches[-1].label_counts)
    for stretch in stretches:
        for number, count in enumerate(stretch.label_counts):
            counts[number] += count
    return Stretch(stretches[0].first, stretches[-1].last, counts)


def _window(stretch: Stretch, classes: int) -> Window:
    counts = stretch.label_counts + [0] * (classes - len(stretch.label_counts))
    return Window(first_offset=stretch.first, last_offset=stretch.last, label_counts=counts)
