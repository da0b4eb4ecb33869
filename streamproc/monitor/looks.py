"""The default schedule: Layer II looks when fresh records show the shift, and again as they show it more clearly."""

import math
from dataclasses import replace

import numpy as np

from streamproc.detection.four_rates import TRIALS, Firing
from streamproc.detection.looks import LOOKS
from streamproc.monitor import falls, versions
from streamproc.monitor.evidence import STEP_NOT_SLOPE, find_onset, new_step_evidence, note_break, suspect
from streamproc.monitor.reporter import RatesVerdict
from streamproc.monitor.schedule import Schedule
from streamproc.monitor.suspicion import Tally, is_confirmed, is_refuted, shift_score, tally_of
from streamproc.monitor.transitions import Trigger
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import REFERENCE_RECORDS, Change, Suspicion, Version

# Each open suspicion stores the baselines of all versions, so their number is bounded.
_MOST_OPEN = 4
# A check comes when the wait has grown by a sixth: few checks in a long wait, and at most that much more delay.
_CHECK_GROWTH, _SHORTEST_CHECK = 6, 4
# Records after which an outcome is owed. Longer finds smaller shifts, and leaves the user waiting.
_LONGEST_WAIT, _LONGEST_SLOW_WAIT = 8_000, 16_000
# A rate with fewer trials than this by then may wait longer, though for under half of what the history holds.
_ENOUGH_TRIALS, _LONGEST_RARE_WAIT = 300, 30_000
# Within _UNCLEAR of the line between step and slope, the first look waits until the shift has this score.
_UNCLEAR, _SETTLES_SHAPE = 4.0, 6.5
# The first window's least records, rows of the rarest class and blocks. More gives the test power, and costs its time.
_SHORTEST_BEFORE, _RARE_ROWS_BEFORE, _BLOCKS_BEFORE = 1500, 200, 60
# A class with fewer rows is a stray, and must not stretch the window.
_FEWEST_OF_A_CLASS = 10
# Dependent records stretch a look's wait only until they are worth this many, or a model stays unrepaired for long.
_MOST_INFLATED = 30


class Looks(Schedule):
    compares_versions = True

    def on_firing(self, version: Version, firing: Firing) -> None:
        state, onset = self._state, find_onset(self._state, version, firing)
        suspicion, since_change = suspect(state, version, firing, onset, wait=LOOKS[0].records)
        if self._raise(version, firing, suspicion, since_change):
            if not suspicion.rising and not suspicion.is_release:
                suspicion.cells_before = falls.cells_before(state, version, suspicion.before_end)
                suspicion.is_slow = falls.is_under_way(version.blocks)
            self._restart_layer_one(suspicion)

    def on_records(self, run: NumberedRecords) -> None:
        falls.count(self._state, run)

    def on_block_end(self) -> None:
        state = self._state
        for version in state.versions.live:
            if falls.close_block(state, version) and not state.open:
                self._look_for_fall(version)
        if state.reference_due is not None and state.reference_due <= state.history.length and not state.open:
            state.reference_due = None
            self.events.append(self._report.reference())

    def on_due(self, suspicion: Suspicion) -> None:
        state, now = self._state, self._state.history.length
        waited = now - suspicion.detected - 1
        suspicion.next_check = now + max(_SHORTEST_CHECK, waited // _CHECK_GROWTH)
        if suspicion is not state.open[-1]:
            return  # A later change may have begun. Until that is settled, new records say nothing of this one.
        recent = state.history.between(suspicion.detected + 1)
        fresh = tally_of(recent.of_version(suspicion.version), len(state.classes))
        version_gone = suspicion.version not in recent.versions[waited // 2 :]
        trigger = _trigger_to_move(suspicion, fresh, waited, version_gone)
        if trigger and suspicion.looks == 0 and not is_refuted(suspicion, fresh):
            # Repeats may only have shown since the detection.
            suspicion.inflation, suspicion.reach = self.dependence(suspicion.rate, suspicion.before_end)
            trigger = _trigger_to_move(suspicion, fresh, waited, version_gone)
        if trigger and suspicion.looks == 0 and is_confirmed(suspicion, fresh):
            self._on_first_confirmed(suspicion, fresh, trigger)
        elif trigger:
            self._move(suspicion, trigger)

    def on_source_end(self) -> None:
        """A suspicion's fresh records end where a later one's confirmed change begins."""
        suspicions = list(self._state.open)
        for place, suspicion in enumerate(suspicions):
            end = next((later.change for later in suspicions[place + 1 :] if later.looks), None)
            self._move(suspicion, Trigger.SOURCE_ENDED, end)

    def first_window(self, suspicion: Suspicion, fresh_records: int) -> NumberedRecords:
        """Earlier records cost no delay, so this window is the longer one, and longer still for a rare class."""
        held = self._state.history.between(suspicion.before_start, suspicion.before_end)
        counts = np.bincount(held.labels)
        rarest = counts[counts >= _FEWEST_OF_A_CLASS].min(initial=max(len(held.labels), 1))
        wanted = max(
            _SHORTEST_BEFORE,
            2 * fresh_records,
            _BLOCKS_BEFORE * suspicion.reach,
            _RARE_ROWS_BEFORE * len(held.labels) // rarest,
        )
        return held.take(slice(-wanted, None))

    def judge_rates(self, suspicion: Suspicion, fresh: Tally) -> RatesVerdict:
        return RatesVerdict(is_confirmed(suspicion, fresh), suspicion.looks == 0 and is_refuted(suspicion, fresh))

    def _look_for_fall(self, version: Version) -> None:
        state, needed = self._state, falls.needed_score(self._levels.detection)
        fall = version.blocks and falls.latest_fall(version.blocks, needed)
        if not fall or not (found := falls.suspect_fall(state, version, fall, wait=LOOKS[0].records)):
            return
        suspicion, since_change = found
        suspicion.inflation, suspicion.reach = self.dependence(suspicion.rate, suspicion.before_end)
        if min(fall.score / math.sqrt(suspicion.inflation), shift_score(suspicion, since_change)) >= needed:
            self.events.append(self._report.suspected(suspicion, since_change.rates, warned_for=0))
            self._move(suspicion, Trigger.LAYER_ONE_FIRED)
            self._restart_layer_one(suspicion)

    def _restart_layer_one(self, suspicion: Suspicion) -> None:
        state = self._state
        suspicion.baselines = versions.baselines_of(state)
        versions.restart_all(state, self._levels)
        if not suspicion.rising:
            falls.spend(state)
        if len(state.open) > _MOST_OPEN:
            self._move(state.open[0], Trigger.OVERTAKEN, state.open[1].change)

    def _on_first_confirmed(self, suspicion: Suspicion, fresh: Tally, trigger: Trigger) -> None:
        """Fresh records agree that the rates moved. That is a new change, or more of the last one."""
        state = self._state
        step = new_step_evidence(state, suspicion)
        is_unclear = abs(step - STEP_NOT_SLOPE) < _UNCLEAR and shift_score(suspicion, fresh) < _SETTLES_SHAPE
        if trigger is Trigger.SHIFT_CLEARER and is_unclear:
            return
        note_break(state, suspicion.change)
        falls.restart(state)
        state.reference_due = suspicion.detected + 1 + REFERENCE_RECORDS
        next_refinement = state.history.length + (state.history.length - suspicion.change) // 3
        if state.change and step < STEP_NOT_SLOPE:
            self._move(suspicion, Trigger.CONTINUES_LAST_CHANGE)
            state.change.latest_detected, state.change.next_refinement = suspicion.detected, next_refinement
            return
        for earlier in state.open[:-1]:
            self._move(earlier, Trigger.OVERTAKEN, suspicion.change)
        state.change = Change(replace(suspicion, baselines=[]), suspicion.detected, next_refinement)
        self._move(suspicion, trigger)


def _trigger_to_move(suspicion: Suspicion, fresh: Tally, waited: int, version_gone: bool) -> Trigger | None:
    """`fresh` counts the version's records among the `waited` records of the stream."""
    look = LOOKS[suspicion.looks]
    enough = waited >= max(look.records, min(look.records, _MOST_INFLATED) * suspicion.inflation, 3 * suspicion.reach)
    doubled = waited >= 2 * suspicion.looked_at
    longest = _LONGEST_SLOW_WAIT if suspicion.is_slow else _LONGEST_WAIT
    is_late = waited >= (longest if fresh.rates[suspicion.rate, TRIALS] >= _ENOUGH_TRIALS else _LONGEST_RARE_WAIT)
    if (
        not is_late
        and enough
        and doubled
        and is_confirmed(suspicion, fresh)
        and shift_score(suspicion, fresh) >= look.score
    ):
        return Trigger.ENDS_CONFIRMED if look is LOOKS[-1] else Trigger.SHIFT_CLEARER
    is_withdrawn = version_gone and doubled and waited >= LOOKS[-1].records
    if is_late or is_withdrawn or (enough and is_refuted(suspicion, fresh)):
        return Trigger.ENDS_CONFIRMED if is_confirmed(suspicion, fresh) else Trigger.ENDS_UNCONFIRMED
    return None
