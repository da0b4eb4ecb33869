"""The default schedule: Layer II looks when fresh records show the shift, and again as they show it more clearly."""

from dataclasses import replace

import numpy as np

from streamproc.detection.four_rates import TRIALS, Firing
from streamproc.detection.looks import LOOKS
from streamproc.detection.rates import count_rates
from streamproc.monitor import versions
from streamproc.monitor.evidence import STEP_NOT_SLOPE, find_onset, new_step_evidence, note_break, suspect
from streamproc.monitor.reporter import RatesVerdict
from streamproc.monitor.schedule import Schedule
from streamproc.monitor.suspicion import is_confirmed, is_refuted, shift_score
from streamproc.monitor.transitions import Cause
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import Change, Suspicion, Version
from streamproc.support.compiled import Ints

# Each open suspicion stores the baselines of all versions, so their number is bounded.
_MOST_OPEN = 4
# A check comes when the wait has grown by a sixth: few checks in a long wait, and at most that much more delay.
_CHECK_GROWTH, _SHORTEST_CHECK = 6, 4
# Records after which an outcome is owed. Longer finds smaller shifts, and leaves the user waiting.
_LONGEST_WAIT = 8_000
# A rate with fewer trials than this by then may wait longer, though for under half of what the history holds.
_ENOUGH_TRIALS, _LONGEST_RARE_WAIT = 300, 30_000
# Within _UNCLEAR of the line between step and slope, the first look waits until the shift has this score.
_UNCLEAR, _SETTLES_SHAPE = 4.0, 6.5
# The first window's least records, rows of the rarest class and blocks. More gives the test power, and costs its time.
_SHORTEST_BEFORE, _RARE_ROWS_BEFORE, _BLOCKS_BEFORE = 1500, 200, 60
# A class with fewer rows is a stray, and must not stretch the window.
_FEWEST_OF_A_CLASS = 10


class Looks(Schedule):
    compares_versions = True

    def on_firing(self, version: Version, firing: Firing) -> None:
        state, onset = self._state, find_onset(self._state, version, firing)
        suspicion, since_change = suspect(state, version, firing, onset, wait=LOOKS[0].records)
        if self._raise(version, firing, suspicion, since_change):
            suspicion.baselines = versions.baselines_of(state)
            versions.restart_all(state, self._levels)
            if len(state.open) > _MOST_OPEN:
                self._move(state.open[0], Cause.OVERTAKEN, state.open[1].change)

    def on_due(self, suspicion: Suspicion) -> None:
        state, now = self._state, self._state.history.length
        waited = now - suspicion.detected - 1
        suspicion.next_check = now + max(_SHORTEST_CHECK, waited // _CHECK_GROWTH)
        if suspicion is not state.open[-1]:
            return  # A later change may have begun. Until that is settled, new records say nothing of this one.
        recent = state.history.between(suspicion.detected + 1)
        own = recent.of_version(suspicion.version)
        fresh = count_rates(own.labels, own.predictions, len(state.classes))
        version_gone = suspicion.version not in recent.versions[waited // 2 :]
        cause = _cause_to_move(suspicion, fresh, waited, version_gone)
        if cause and suspicion.looks == 0 and not is_refuted(suspicion, fresh):
            # Repeats may only have shown since the detection.
            suspicion.inflation, suspicion.reach = self.dependence(suspicion.rate, suspicion.before_end)
            cause = _cause_to_move(suspicion, fresh, waited, version_gone)
        if cause and suspicion.looks == 0 and is_confirmed(suspicion, fresh):
            self._on_first_confirmed(suspicion, fresh, cause)
        elif cause:
            self._move(suspicion, cause)

    def on_source_end(self) -> None:
        """A suspicion's fresh records end where a later one's confirmed change begins."""
        suspicions = list(self._state.open)
        for place, suspicion in enumerate(suspicions):
            end = next((later.change for later in suspicions[place + 1 :] if later.looks), None)
            self._move(suspicion, Cause.SOURCE_ENDED, end)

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

    def judge_rates(self, suspicion: Suspicion, fresh: Ints) -> RatesVerdict:
        return RatesVerdict(is_confirmed(suspicion, fresh), suspicion.looks == 0 and is_refuted(suspicion, fresh))

    def _on_first_confirmed(self, suspicion: Suspicion, fresh: Ints, cause: Cause) -> None:
        """Fresh records agree that the rates moved. That is a new change, or more of the last one."""
        state = self._state
        step = new_step_evidence(state, suspicion)
        is_unclear = abs(step - STEP_NOT_SLOPE) < _UNCLEAR and shift_score(suspicion, fresh) < _SETTLES_SHAPE
        if cause is Cause.SHIFT_CLEARER and is_unclear:
            return
        note_break(state, suspicion.change)
        next_refinement = 2 * state.history.length - suspicion.change
        if state.change and step < STEP_NOT_SLOPE:
            self._move(suspicion, Cause.CONTINUES_LAST_CHANGE)
            state.change.latest_detected, state.change.next_refinement = suspicion.detected, next_refinement
            return
        for earlier in state.open[:-1]:
            self._move(earlier, Cause.OVERTAKEN, suspicion.change)
        state.change = Change(replace(suspicion, baselines=[]), suspicion.detected, next_refinement)
        self._move(suspicion, cause)


def _cause_to_move(suspicion: Suspicion, fresh: Ints, waited: int, version_gone: bool) -> Cause | None:
    """`fresh` counts the version's records among the `waited` records of the stream."""
    look = LOOKS[suspicion.looks]
    enough = waited >= max(look.records * suspicion.inflation, 3 * suspicion.reach)
    doubled = waited >= 2 * suspicion.looked_at
    is_late = waited >= (_LONGEST_WAIT if fresh[suspicion.rate, TRIALS] >= _ENOUGH_TRIALS else _LONGEST_RARE_WAIT)
    if (
        not is_late
        and enough
        and doubled
        and is_confirmed(suspicion, fresh)
        and shift_score(suspicion, fresh) >= look.score
    ):
        return Cause.ENDS_CONFIRMED if look is LOOKS[-1] else Cause.SHIFT_CLEARER
    is_withdrawn = version_gone and doubled and waited >= LOOKS[-1].records
    if is_late or is_withdrawn or (enough and is_refuted(suspicion, fresh)):
        return Cause.ENDS_CONFIRMED if is_confirmed(suspicion, fresh) else Cause.ENDS_UNCONFIRMED
    return None
