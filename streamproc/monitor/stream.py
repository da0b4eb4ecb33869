"""One stream's monitor: it runs Layer I over the records, and leaves what follows a firing to a schedule."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamproc.detection.four_rates import Levels
from streamproc.detection.rates import count_rates
from streamproc.events import Candidate, Rates, Suspected
from streamproc.monitor import versions
from streamproc.monitor.classing import classed
from streamproc.monitor.evidence import note_break
from streamproc.monitor.falls import BLOCK
from streamproc.monitor.fixed_window import FixedWindow
from streamproc.monitor.looks import Looks
from streamproc.monitor.reporter import Reporter
from streamproc.monitor.schedule import Schedule, widening
from streamproc.records import Label
from streamproc.settings import Settings
from streamproc.state.history import CHUNK, NumberedRecords
from streamproc.state.monitor import Change, StreamState
from streamproc.support.compiled import Floats

# Layer I may fire some ten times as often as the budget allows, since Layer II passes about one in a hundred.
_LEVEL_PER_BUDGET = 10.0
# Under one record in 30 bears on a rare rate, so at 20 times the level it still keeps within the level per record.
_RARE_ALLOWANCE = 20
# Half the default warning level. Looser, and Layer I would restart before it had a baseline.
_LOOSEST_LEVEL = 0.005
# Records between rounds of upkeep. It must be whole blocks, since a run is only sure to end where a block does.
_UPKEEP_EVERY = 4 * CHUNK
# The most records for a refinement: as many as the validator trains on.
_SETTLED_RECORDS = 8192
# While the rates wander, old records mislead, so a refinement takes fewer.
_WANDERING_RECORDS = 2048
# Its pauses are then this many roots of the wait, which trades a fresh model against the validator's time.
_WANDERING_PACE = 1.5
# Rates that never settle must not keep the validator busy for ever.
_LAST_WANDERING_REFINEMENT = 65_536
# A review comes when the wait has grown by a third. So a model is proved at most that much late, and a stream that has
# settled costs next to nothing.
_REVIEW_GROWTH, _SHORTEST_PAUSE = 3, 12
# Records in which a clear change has had two looks.
_YOUNG = 400


def levels_of(settings: Settings) -> Levels:
    detection = settings.detection_level or min(_LEVEL_PER_BUDGET / settings.false_alarm_every, _LOOSEST_LEVEL)
    rare = settings.detection_level or min(_RARE_ALLOWANCE * detection, _LOOSEST_LEVEL)
    return Levels(settings.decays, max(settings.warning_level, rare), detection, rare)


class StreamStatus(NamedTuple):
    records: int
    rates: Rates
    """Over the latest records, of all versions."""
    open_suspicions: int


class Stream:
    def __init__(self, settings: Settings, topic: str, partition: int, model: str, state: StreamState) -> None:
        self.state = state
        self._levels = levels_of(settings)
        self._report = Reporter(settings, topic, partition, model, state)
        parts = state, self._levels, self._report, settings.allow_for_dependence
        self._schedule: Schedule = FixedWindow(*parts, settings.window) if settings.window else Looks(*parts)

    def adopt_decays(self) -> bool:
        """Carry stored state over to the current settings. True if the decayed statistics had to be reset."""
        changed, self.state.decays = self.state.decays != self._levels.decays, self._levels.decays
        if changed:
            for version in self.state.versions.live:
                versions.layer_of(version).reset_statistics(self._levels)
        return changed

    def class_number(self, label: Label) -> int:
        if label not in self.state.classes:
            self.state.classes.append(label)
            for version in self.state.versions.live:
                versions.layer_of(version).add_classes(len(self.state.classes), self._levels)
        return self.state.classes.index(label)

    def status(self) -> StreamStatus:
        state = self.state
        return StreamStatus(state.history.length - state.primed, self._report.latest_rates(), len(state.open))

    def classed(self, records: NumberedRecords, amounts: Floats) -> NumberedRecords:
        """Its next records, as `process` must have them."""
        return classed(self.state.classing, records, amounts, self.state.history.length, self.class_number)

    def process(self, records: NumberedRecords, version_names: list[str | None]) -> list[Suspected | Candidate]:
        """`records.versions` point into `version_names`.

        Records are taken in runs that end wherever something is due, so no result depends on where a batch ends.
        """
        state, history = self.state, self.state.history
        done, count = 0, len(records.offsets)
        while done < count:
            room = self._next_due() - history.length
            run = versions.while_live(state.versions, records.take(slice(done, done + room)), version_names)
            if not len(run.offsets):
                self._admit(version_names[records.versions[done]])
                continue
            firing = versions.scan(state.versions, run, history.length, self._levels)
            if firing:
                run = run.take(slice(firing.position + 1))
            if state.classes_seen < len(state.classes):
                self._note_new_classes(run)
            self._schedule.on_records(run)
            history.append(run)
            state.next_offset = int(run.offsets[-1]) + 1
            if firing:
                self._schedule.on_firing(versions.numbered(state.versions, int(run.versions[-1])), firing)
            if firing or len(run.offsets) == room:
                self._do_what_is_due()
            done += len(run.offsets)
        return self._take_events()

    def prime(self, records: NumberedRecords, version_name: str | None) -> None:
        """Start a new stream on a baseline: held-out results from the training of its model."""
        state = self.state
        self._admit(version_name)
        version = state.versions.live[-1]
        version.layer.counts += count_rates(records.labels, records.predictions, len(state.classes))
        while len(records.offsets):
            room = state.history.room
            state.history.append(records.take(slice(room)))
            records = records.take(slice(room, None))
        state.classes_seen, state.primed = len(state.classes), state.history.length
        version.last_seen, state.first_seen = state.primed, [0] * state.classes_seen

    def close(self) -> list[Suspected | Candidate]:
        """The source has ended: every open suspicion gets its last look at what there is."""
        self._schedule.on_source_end()
        return self._take_events()

    def _take_events(self) -> list[Suspected | Candidate]:
        events, self._schedule.events = self._schedule.events, []
        return events

    def _admit(self, name: str | None) -> None:
        versions.admit(self.state, name, self._levels, inherit=self._schedule.compares_versions)
        note_break(self.state, self.state.history.length)

    def _note_new_classes(self, run: NumberedRecords) -> None:
        state, highest = self.state, np.maximum.accumulate(np.maximum(run.labels, run.predictions))
        new = np.arange(state.classes_seen, int(highest[-1]) + 1)
        state.first_seen += (state.history.length + np.searchsorted(highest, new)).tolist()
        state.classes_seen += len(new)

    def _next_due(self) -> int:
        state = self.state
        due = [(state.history.length // BLOCK + 1) * BLOCK, state.change.next_refinement if state.change else None]
        due += [suspicion.next_check for suspicion in state.open]
        due += [version.next_review for version in state.versions.live]
        return min(filter(None, due))

    def _do_what_is_due(self) -> None:
        state, now = self.state, self.state.history.length
        for suspicion in [each for each in state.open if each.next_check == now]:
            if any(each is suspicion for each in state.open):
                self._schedule.on_due(suspicion)
        if state.change and state.change.next_refinement == now:
            self._refine(state.change)
        for version in state.versions.live:
            if version.next_review == now:
                versions.review_probation(version, now, self._levels)
        if now % BLOCK == 0:
            self._schedule.on_block_end()
        if now % _UPKEEP_EVERY == 0:
            versions.retire_idle(state.versions, now)
            for version in state.versions.live:
                for rate in np.flatnonzero(version.layer.widening > 1):
                    version.layer.widening[rate] = widening(self._schedule.dependence(int(rate), now).inflation)

    def _refine(self, change: Change) -> None:
        """Send the latest records to test and train models on: ever more seldom, but more often if the rates wander."""
        state, now = self.state, self.state.history.length
        waited = now - change.latest_detected
        dependence = self._schedule.dependence(change.first.rate, now)
        wanders = dependence.inflation > 1
        # While a later suspicion is young, the newest records may belong to yet another concept.
        if not state.open or not max(change.latest_detected, now - _YOUNG) < state.open[-1].detected:
            most_records = _WANDERING_RECORDS if wanders else _SETTLED_RECORDS
            self._schedule.events.append(
                self._report.refinement(
                    replace(change.first, reach=dependence.reach), most_records, self._schedule.judge_rates
                )
            )
        pause = waited // _REVIEW_GROWTH
        if wanders and waited < _LAST_WANDERING_REFINEMENT:
            pause = min(pause, round(_WANDERING_PACE * math.sqrt(waited)))
        change.next_refinement = now + max(pause, _SHORTEST_PAUSE)
