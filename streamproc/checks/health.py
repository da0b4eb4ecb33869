"""Feature health, with no labels: broken features and collapsed predictions, as concerns that begin and end."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from streamproc.checks import health_runs as runs
from streamproc.checks.health_cells import encoded
from streamproc.checks.health_scan import (
    BROKEN,
    CONSTANT,
    FEWEST_BROKEN,
    FEWEST_SOUND,
    HABIT,
    HISTORY,
    LAST_KIND,
    LOOK_PRICE,
    LOOKS_PAID,
    MARKS,
    MISSING,
    REACH,
    SINCE,
    STEP,
    UNIT,
    UNSEEN,
    scan,
)
from streamproc.checks.health_symptoms import (
    Examination,
    Symptom,
    cells_with,
    explains_gaps,
    has_moved,
    is_gliding,
    is_lively,
)
from streamproc.checks.seen import Seen, Told
from streamproc.detection.breakage import shown
from streamproc.events import Candidate, Concern, Estimate
from streamproc.monitor.sampling import ONE_IN
from streamproc.settings import Settings
from streamproc.state.health import TEXT, Broken, HealthState, Onset
from streamproc.support.compiled import Floats, Ints, Mask
from streamproc.support.text import counted

PREDICTIONS = "(predictions)"
"""The key of a collapse."""
_LASTING_RECORDS, _LASTING_SECONDS = 250_000, 7 * 24 * 3600  # As for the gauge.
_DOUBTFUL_ROWS = 48  # Enough to see whether the other features have moved too.
_REVIEW_EVERY, _REPAIRED_ROWS = 64, 128  # A fault in a fifth of the records then seems over once in a million.
_REVIEW_RECORDS = _REVIEW_EVERY * ONE_IN
_TOLD_FEATURES = 3
_GOLDEN = (math.sqrt(5) - 1) / 2

Ending = Literal["recovered", "accepted"]


class Health:
    def __init__(self, settings: Settings, state: HealthState) -> None:
        self._state, self._beyond = state, math.log(settings.false_alarm_every)
        self._most_texts = 0

    def add(self, seen: Seen) -> list[tuple[int, Told]]:
        new = np.flatnonzero(seen.is_new)
        taken, done, told = self._taken(seen), 0, list[tuple[int, Told]]()
        self._widen(len(seen.features.names))
        for place, has_turned in self._turns(seen, new):
            # A collapse is judged on the features up to its own record.
            end = int(np.searchsorted(seen.sampled[taken], place, "right"))
            told += self._watch_features(seen, new, taken[done:end])
            done = end
            if concern := self._collapse(seen, self._now(seen, new, place), has_turned):
                told.append((place, concern))
        told += self._watch_features(seen, new, taken[done:])
        self._state.records += len(new)
        self._state.time = self._time(seen, len(seen.is_new) - 1)
        return told

    def settle(self) -> list[Estimate | Candidate]:
        return []

    @property
    def _marks(self) -> Ints:
        return self._state.marks.reshape(-1, MARKS)

    def _watch_features(self, seen: Seen, new: Ints, taken: Ints) -> Iterator[tuple[int, Told]]:
        state, table = self._state, self._state.table
        if not len(taken):
            return
        first, origin = state.rows, state.rows - len(table.cells)
        cells = np.concatenate([table.cells, encoded(seen.features.take(taken), table.texts)])
        last, due = first + len(taken), np.zeros(cells.shape[1], bool)
        while state.rows < last - last % STEP:
            stop = min(last, (state.rows // _REVIEW_EVERY + 1) * _REVIEW_EVERY) if state.broken else last
            due[:] = False
            state.rows = scan(cells, origin, state.rows, stop, self._marks, table.rests, due)
            table.cells = cells[: state.rows - origin][-HISTORY:]
            place = int(seen.sampled[taken[state.rows - first - 1]])
            is_review = bool(state.broken) and state.rows % _REVIEW_EVERY == 0
            if is_review or due.any():
                now, names = self._now(seen, new, place), seen.features.names
                concerns = [*(self._review(now, names) if is_review else ()), *self._examine(due, now, names)]
                yield from ((place, concern) for concern in concerns)
        state.rows, table.cells = last, cells[-HISTORY:].copy()
        if len(table.texts) > self._most_texts:
            table.texts = table.quotable()
            self._most_texts = len(table.texts) + 4 * HISTORY

    def _taken(self, seen: Seen) -> Ints:
        """Of a young topic's records, which are all drawn, it takes the usual part, so that a row means the same."""
        weights = seen.rows.weights[seen.sampled] * seen.is_new[seen.sampled]
        if len(young := np.flatnonzero(weights == 1)):
            weights[young] = (self._state.young + np.arange(len(young))) * _GOLDEN % 1 < 1 / ONE_IN
            self._state.young += len(young)
        return np.flatnonzero(weights)

    def _widen(self, width: int) -> None:
        state, table = self._state, self._state.table
        if more := width - len(table.rests):
            table.cells = np.hstack([table.cells, np.full((len(table.cells), more), np.nan)])
            table.rests = np.append(table.rests, np.full(more, np.nan))
            state.marks = np.append(state.marks, np.full(more * MARKS, UNSEEN))

    def _examine(self, due: Mask, now: Onset, names: Sequence[str]) -> Iterator[Concern]:
        state, marks = self._state, self._marks
        found = {}
        for column in np.flatnonzero(due).tolist():
            if symptom := self._symptom_of(column):
                found[column] = symptom
            else:
                marks[column, LOOKS_PAID] = max(marks[column, LOOKS_PAID], state.rows) + LOOK_PRICE
        fresh = []
        for column, symptom in found.items():
            if symptom.rows < (FEWEST_BROKEN if symptom.is_certain else _DOUBTFUL_ROWS):
                continue
            if not symptom.is_certain and (
                self._has_traffic_moved(symptom.rows, set(found)) or self._is_usual_gap(column, symptom)
            ):
                marks[column, symptom.kind] = state.rows + HISTORY
                continue
            onset = Onset(max(now.record - ONE_IN * symptom.rows, 0), now.clock)
            together = (each for each in state.broken if abs(each.onset.record - onset.record) < _REVIEW_RECORDS)
            key = next((each.key for each in together), names[column])
            account = symptom.account + self._new_name(symptom, names)
            state.table.sound[column] = self._column(column)[: -symptom.rows][-REACH:].copy()
            state.broken.append(Broken(column, key, onset, *symptom[:4], account))
            marks[column, SINCE] = BROKEN
            fresh.append(key)
        return (self._concern(key, state.broken, now, names) for key in dict.fromkeys(fresh))

    def _column(self, column: int) -> Floats:
        return self._state.table.cells[-(self._state.rows - self._marks[column, SINCE]) :, column]

    def _examination(self, cells: Floats, sound: int) -> Examination:
        features = int(np.count_nonzero(self._marks[:, SINCE] != UNSEEN))
        return Examination(cells, sound, self._beyond + math.log(features), self._state.table.texts)

    def _symptom_of(self, column: int) -> Symptom | None:
        cells = self._column(column)
        for symptom in self._examination(cells, max(len(cells) - REACH, FEWEST_SOUND)).symptoms():
            is_habit = self._state.rows < self._marks[column, symptom.kind]
            is_new_value = symptom.kind == CONSTANT and symptom.value != self._state.table.rests[column]
            if not is_habit or (symptom.is_certain and (is_new_value or symptom.kind not in (MISSING, CONSTANT, UNIT))):
                return symptom
        return None

    def _has_traffic_moved(self, rows: int, suspects: set[int]) -> bool:
        since = self._marks[:, SINCE]
        others = set(np.flatnonzero((since >= 0) & (since <= self._state.rows - rows - FEWEST_SOUND)).tolist())
        for column in sorted(others - suspects):
            was, now = np.split(np.nan_to_num(self._column(column), nan=-TEXT), [-rows])
            # Once in some 200 times, chance moves one of them so far.
            if has_moved(was, now, math.log(400 * len(others))) and is_lively(was) and not is_gliding(was):
                return True
            if np.ptp(was[:-STEP]) == 0 == np.ptp(now[-2 * STEP :]) and -TEXT != was[0] != now[-1] != -TEXT:
                return True  # The next region of a sorted file, or the next batch.
        return False

    def _is_usual_gap(self, column: int, symptom: Symptom) -> bool:
        """More records of a sort that never had the feature, as a trial has no renewal date."""
        if symptom.kind != MISSING:
            return False
        cells = self._column(column)
        others = np.delete(self._state.table.cells[-len(cells) :], column, axis=1).T
        return any(explains_gaps(cells, other, symptom.rows) for other in others)

    def _new_name(self, symptom: Symptom, names: Sequence[str]) -> str:
        since = self._marks[:, SINCE]
        heirs = np.flatnonzero((since > 0) & (np.abs(self._state.rows - symptom.rows - since) <= STEP))
        return f", and {shown(names[heirs[0]])} is new" if symptom.kind == MISSING and len(heirs) == 1 else ""

    def _review(self, now: Onset, names: Sequence[str]) -> Iterator[Concern]:
        state, before = self._state, list(self._state.broken)
        changed: dict[str, Ending | None] = {}
        for broken in before:
            account = broken.account
            ending: Ending | None = "accepted" if _has_lasted(broken.onset, now) else None
            may_be_over = now.record - broken.onset.record >= ONE_IN * _REPAIRED_ROWS
            if ending or (may_be_over and self._is_repaired(broken)):
                self._release(broken, now, is_repaired=not ending)
                changed[broken.key] = ending or "recovered"
            elif broken.account != account:
                changed.setdefault(broken.key, None)
        for key, ended in changed.items():
            is_open = any(each.key == key for each in state.broken)
            yield self._concern(key, state.broken if is_open else before, now, names, None if is_open else ended)

    def _is_repaired(self, broken: Broken) -> bool:
        """One that is broken in another way takes on that symptom."""
        table = self._state.table
        sound, latest = table.sound[broken.column], table.cells[-_REPAIRED_ROWS:, broken.column]
        # The shares are among the cells that could have the symptom.
        able = latest if broken.kind == MISSING else latest[~np.isnan(latest) & ((latest != 0) | (broken.kind != UNIT))]
        allowed = broken.old + min((broken.new - broken.old) / 4, 0.05 + broken.old)
        if np.count_nonzero(cells_with(broken.kind, broken.value, able, sound)) > allowed * len(able):
            return False
        for symptom in self._examination(np.concatenate([sound, latest]), len(sound)).symptoms():
            if symptom.is_certain:
                broken.kind, broken.value, broken.old, broken.new, broken.account = symptom[:5]
                return False
        return True

    def _release(self, broken: Broken, now: Onset, *, is_repaired: bool) -> None:
        state, marks = self._state, self._marks[broken.column]
        state.broken.remove(broken)
        del state.table.sound[broken.column]
        marks[SINCE] = state.rows - _REPAIRED_ROWS * 3 // 4
        if is_repaired and marks[LAST_KIND] == broken.kind:  # What comes and goes again may be the night's traffic.
            marks[broken.kind] = state.rows + HABIT * (now.record - broken.onset.record) // ONE_IN
            if broken.kind == CONSTANT:
                state.table.rests[broken.column] = broken.value
        marks[LAST_KIND] = broken.kind

    @staticmethod
    def _concern(
        key: str, among: list[Broken], now: Onset, names: Sequence[str], ended: Ending | None = None
    ) -> Concern:
        own = [each for each in among if each.key == key]
        sentences = [f"The feature {shown(names[each.column])} {each.account}." for each in own[:_TOLD_FEATURES]]
        if more := len(own[_TOLD_FEATURES:]):
            sentences.append(f"{counted(more, 'other feature')} broke with them.")
        features = [names[each.column] for each in own]
        return _feed(key, " ".join(sentences), features, now.record - own[0].onset.record, ended)

    def _turns(self, seen: Seen, new: Ints) -> Iterator[tuple[int, bool]]:
        """The places at which a collapse begins or ends, and with False those at which an open one is reviewed."""
        state, predictions, done = self._state.runs, seen.rows.predictions[new].astype(np.uint8), 0
        if (more := (int(predictions.max(initial=0)) + 1) * runs.TALLIES - len(state.tallies)) > 0:
            state.tallies = np.append(state.tallies, np.zeros(more, np.int64))
        while done < len(new):
            to_review = _REVIEW_RECORDS - (self._state.records + done) % _REVIEW_RECORDS
            span = predictions[done : done + to_review if state.collapse else None]
            found = runs.follow_runs(span, state.tallies.reshape(-1, runs.TALLIES), state.current, self._beyond)
            done += len(span) if found < 0 else found + 1
            if found >= 0 or (state.collapse and len(span) == to_review):
                yield int(new[done - 1]), found >= 0

    def _collapse(self, seen: Seen, now: Onset, has_turned: bool) -> Concern | None:
        state, onset = self._state.runs, self._state.runs.collapse
        (own, length, _, excused), tallies = state.current.tolist(), state.tallies.reshape(-1, runs.TALLIES)
        if onset is None:
            if not excused and self._has_traffic_moved(min(length // ONE_IN, REACH), set()):
                state.current[runs.TO_RECOVER], state.current[runs.EXCUSED_LENGTH] = 0, HABIT * length
                return None
            share = tallies[own, runs.RECORDS] / tallies[:, runs.RECORDS].sum()
            state.collapse, name = Onset(now.record - length, now.clock), shown(str(seen.classes[own]))
            state.evidence = f"The last {length:,} predictions are all {name}, against {share:.0%} before."
            return _feed(PREDICTIONS, state.evidence, [], length, None)
        if not (has_turned or _has_lasted(onset, now)):
            return None
        state.collapse = None
        if not has_turned:
            tallies[:], state.current[:] = 0, 0
        ended: Ending = "recovered" if has_turned else "accepted"
        return _feed(PREDICTIONS, state.evidence, [], now.record - onset.record, ended)

    def _time(self, seen: Seen, place: int) -> int:
        times = seen.rows.times[: place + 1]
        known = times[times > 0]
        return int(known[-1]) if len(known) else self._state.time

    def _now(self, seen: Seen, new: Ints, place: int) -> Onset:
        clock = self._time(seen, place) or max(int(seen.rows.timestamps[place]), 0) // 1000
        return Onset(self._state.records + int(np.searchsorted(new, place, "right")), clock)


def _has_lasted(onset: Onset, now: Onset) -> bool:
    if 0 < onset.clock < now.clock:
        return now.clock - onset.clock >= _LASTING_SECONDS
    return now.record - onset.record >= _LASTING_RECORDS


def _feed(key: str, evidence: str, features: list[str], records: int, ended: Ending | None) -> Concern:
    return Concern(
        kind="feed", cause="data_fault", key=key, features=features, evidence=evidence, records=records, ended=ended
    )


def load_health_kernels() -> None:
    scan(np.zeros((1, 1)), 0, 0, 1, np.zeros((1, MARKS), np.int64), np.zeros(1), np.zeros(1, bool))
    runs.follow_runs(np.zeros(1, np.uint8), np.zeros((1, runs.TALLIES), np.int64), np.zeros(4, np.int64), 1.0)
