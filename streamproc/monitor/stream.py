"""One stream's monitor: Algorithm 1 of Yu et al., up to the point where a candidate goes to Layer II.

    watching --Layer I fires--> suspected --fresh records agree--> look, look, last look; refinements of the model
                                    `-----fresh records disagree--> last look; the old baseline is put back

Layer I restarts whenever it fires, and goes on watching while a suspicion is open. With a fixed `window`, as in the
paper, a suspicion simply waits for that many records and has one look.
"""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamproc.detection.dependence import Dependence
from streamproc.detection.four_rates import Firing, FourRates, Levels
from streamproc.detection.rates import count_rates, resized
from streamproc.events import Candidate, Rates, Suspected
from streamproc.monitor.evidence import dependence_before, new_step_evidence, place_change
from streamproc.monitor.history import CHUNK, Outcomes
from streamproc.monitor.reporter import Reporter
from streamproc.monitor.stream_state import Change, StreamState
from streamproc.monitor.suspicion import LOOKS, Baseline, Suspicion
from streamproc.monitor.versions import Version
from streamproc.records import Label
from streamproc.settings import Settings
from streamproc.support.compiled import Ints

_LEVEL_PER_BUDGET, _RARE_ALLOWANCE, _LOOSEST_LEVEL = 10.0, 20, 0.005
# Within _UNCLEAR of the line between step and slope, the first look waits until the shift has this score.
_STEP_NOT_SLOPE, _UNCLEAR, _SETTLES_SHAPE = 3.5, 4.0, 6.5
_MOST_OPEN = 4
_SETTLED_RECORDS, _YOUNG = 8192, 400
_WANDERING_RECORDS, _WANDERING_PACE, _LAST_WANDERING_REFINEMENT = 2048, 4, 65_536


def levels_of(settings: Settings) -> Levels:
    """Layer I may fire some ten times as often as the budget allows, since Layer II passes about one in a hundred."""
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
        self._window, self._levels = settings.window, levels_of(settings)
        self._allow_for_dependence = settings.allow_for_dependence
        self._report = Reporter(settings, topic, partition, model, state)
        self._events: list[Suspected | Candidate] = []

    def adopt_decays(self) -> bool:
        """Carry stored state over to the current settings. True if the decayed statistics had to be reset."""
        changed, self.state.decays = self.state.decays != self._levels.decays, self._levels.decays
        if changed:
            for version in self.state.versions.live:
                version.layer.reset_statistics(self._levels)
        return changed

    def class_number(self, label: Label) -> int:
        if label not in self.state.classes:
            self.state.classes.append(label)
            for version in self.state.versions.live:
                version.layer.add_classes(len(self.state.classes), self._levels)
        return self.state.classes.index(label)

    def status(self) -> StreamStatus:
        state = self.state
        return StreamStatus(state.history.length - state.primed, self._report.latest_rates(), len(state.open))

    def process(self, outcomes: Outcomes, version_names: list[str | None]) -> list[Suspected | Candidate]:
        """`outcomes.versions` point into `version_names`.

        Records are taken in runs that end wherever something is due, so no result depends on where a batch ends.
        """
        state, history = self.state, self.state.history
        done, count = 0, len(outcomes.offsets)
        while done < count:
            room = self._next_due() - history.length
            run = state.versions.while_live(outcomes.take(slice(done, done + room)), version_names)
            if not len(run.offsets):
                self._admit(version_names[outcomes.versions[done]])
                continue
            firing = state.versions.scan(run, history.length, self._levels)
            if firing:
                run = run.take(slice(firing.position + 1))
            history.append(run)
            state.next_offset = int(run.offsets[-1]) + 1
            if state.classes_seen < len(state.classes):
                state.classes_seen = max(state.classes_seen, int(max(run.labels.max(), run.predictions.max())) + 1)
            if firing:
                self._on_firing(state.versions.numbered(int(run.versions[-1])), firing)
            if firing or len(run.offsets) == room:
                self._do_what_is_due()
            done += len(run.offsets)
        events, self._events = self._events, []
        return events

    def prime(self, outcomes: Outcomes, version_name: str | None) -> None:
        """Start a new stream on a baseline: held-out results from the training of its model."""
        state = self.state
        self._admit(version_name)
        version = state.versions.live[-1]
        version.layer.counts += count_rates(outcomes.labels, outcomes.predictions, len(state.classes))
        while len(outcomes.offsets):
            room = state.history.room
            state.history.append(outcomes.take(slice(room)))
            outcomes = outcomes.take(slice(room, None))
        state.classes_seen, state.primed = len(state.classes), state.history.length
        version.last_seen = state.primed

    def close(self) -> list[Suspected | Candidate]:
        """The source has ended: every open suspicion gets its last look at what there is."""
        end = self.state.history.length
        for suspicion in self.state.open[::-1]:
            self._last_look(suspicion, end, source_ended=True)
            end = end if self._window or suspicion.looks == 0 else suspicion.change
        events, self._events = self._events[::-1], []
        return events

    def _admit(self, name: str | None) -> None:
        state = self.state
        layer = FourRates.start(len(state.classes), self._levels)
        reserved = {suspicion.version for suspicion in state.open}
        reserved |= {baseline.version for suspicion in state.open for baseline in suspicion.baselines}
        reserved |= {state.change.first.version} if state.change else set()
        state.versions.admit(name, layer, state.history.length, self._window is None, reserved)
        state.note_break(state.history.length)

    def _next_due(self) -> int:
        state = self.state
        due = [state.history.length + state.history.room, state.change.next_refinement if state.change else None]
        due += [suspicion.next_check for suspicion in state.open]
        due += [version.next_review for version in state.versions.live]
        return min(filter(None, due))

    def _do_what_is_due(self) -> None:
        state, now = self.state, self.state.history.length
        for suspicion in [each for each in state.open if each.next_check == now]:
            if any(each is suspicion for each in state.open):
                self._check(suspicion)
        if state.change and state.change.next_refinement == now:
            self._refine(state.change)
        for version in state.versions.live:
            if version.next_review == now:
                version.review_probation(now, self._levels)
        if now % (4 * CHUNK) == 0:
            state.versions.retire_idle(now)
            for version in state.versions.live:
                for rate in np.flatnonzero(version.layer.widening > 1):
                    version.layer.widening[rate] = _widening(self._dependence(int(rate), now).inflation)

    def _refine(self, change: Change) -> None:
        """Ask for a better model each time the new concept's records double, and more often if its rates wander."""
        state, now = self.state, self.state.history.length
        waited = now - change.latest_detected
        wanders = self._dependence(change.first.rate, now).inflation > 1
        # While a later suspicion is young, the newest records may belong to yet another concept.
        if not state.open or not max(change.latest_detected, now - _YOUNG) < state.open[-1].detected:
            self._events.append(
                self._report.refinement(change.first, _WANDERING_RECORDS if wanders else _SETTLED_RECORDS)
            )
        pause = round(_WANDERING_PACE * math.sqrt(waited)) if wanders else waited
        goes_on = waited < (_LAST_WANDERING_REFINEMENT if wanders else _SETTLED_RECORDS // 2)
        change.next_refinement = now + max(pause, LOOKS[1].records) if goes_on else None

    def _on_firing(self, version: Version, firing: Firing) -> None:
        suspicion, excursion = place_change(self.state, version, firing, self._window)
        if not self._is_news(version, suspicion, excursion):
            version.layer.reset_statistics(self._levels)
            return
        self._events.append(self._report.suspected(suspicion, excursion, firing.warned_for))
        # A change of concept hits every version, and must not be reported once for each.
        for each in self.state.versions.live:
            if self._window is None:
                suspicion.baselines.append(
                    Baseline(each.number, each.layer.counts, each.baseline_start, each.inherited)
                )
            each.end_probation(self._levels)
            each.layer.restart(self._levels)
            each.baseline_start = self.state.history.length
        self.state.open.append(suspicion)
        if self._window is None and len(self.state.open) > _MOST_OPEN:
            self._last_look(self.state.open[0], self.state.open[1].change)

    def _is_news(self, version: Version, suspicion: Suspicion, excursion: Ints) -> bool:
        """Not if a new version is no worse than the last, nor if dependence between records explains the firing."""
        if suspicion.is_release and suspicion.quality_score(excursion) > -1:
            return False
        suspicion.inflation, suspicion.reach = self._dependence(suspicion.rate, suspicion.before_end)
        score, needed = suspicion.score(excursion), -NormalDist().inv_cdf(self._levels.detection)
        # A shift that is nearly clear is judged again soon, before Layer I's estimate has absorbed it.
        version.layer.widening[suspicion.rate] = _widening(suspicion.inflation / (4 if 2 * score > needed else 1))
        return suspicion.inflation == 1 or score >= needed

    def _check(self, suspicion: Suspicion) -> None:
        state, now = self.state, self.state.history.length
        if self._window:
            self._last_look(suspicion, now)
            return
        waited = now - suspicion.detected - 1
        suspicion.next_check = now + max(4, waited // 6)
        if suspicion is not state.open[-1]:
            return  # A later change may have begun. Until that is settled, new records say nothing of this one.
        recent = state.history.between(suspicion.detected + 1)
        own = recent.of_version(suspicion.version)
        fresh = count_rates(own.labels, own.predictions, len(state.classes))
        version_gone = suspicion.version not in recent.versions[waited // 2 :]
        if suspicion.looks == 0 and suspicion.due(fresh, waited, version_gone) and not suspicion.is_refuted(fresh):
            # Repeats may only have shown since the detection.
            suspicion.inflation, suspicion.reach = self._dependence(suspicion.rate, suspicion.before_end)
        stage = suspicion.due(fresh, waited, version_gone)
        if stage and suspicion.looks == 0 and suspicion.is_confirmed(fresh):
            step = new_step_evidence(state, suspicion)
            if stage == "look" and abs(step - _STEP_NOT_SLOPE) < _UNCLEAR and suspicion.score(fresh) < _SETTLES_SHAPE:
                return
            if self._on_confirmed(suspicion, is_step=step >= _STEP_NOT_SLOPE):
                return
        if stage == "look":
            self._events.append(self._report.candidate(suspicion, "look", now))
            suspicion.looks, suspicion.looked_at = suspicion.looks + 1, waited
        elif stage:
            if not suspicion.is_confirmed(fresh):
                self._restore_baselines(suspicion)
            self._last_look(suspicion, now)

    def _on_confirmed(self, suspicion: Suspicion, is_step: bool) -> bool:
        """Fresh records agree that the rates moved. True if that is only more of the last change, and so settled."""
        state, now = self.state, self.state.history.length
        state.note_break(suspicion.change)
        next_refinement = 2 * now - suspicion.change
        if state.change and not is_step:
            self._last_look(suspicion, now)
            state.change.latest_detected, state.change.next_refinement = suspicion.detected, next_refinement
            return True
        for earlier in state.open[:-1]:
            self._last_look(earlier, suspicion.change)
        state.change = Change(replace(suspicion, baselines=[]), suspicion.detected, next_refinement)
        return False

    def _last_look(self, suspicion: Suspicion, end: int, source_ended: bool = False) -> None:
        change = self.state.change
        is_slope = suspicion.looks == 0 and new_step_evidence(self.state, suspicion) < _STEP_NOT_SLOPE
        continues = change.first.detected_offset if change and is_slope else None
        self._events.append(self._report.candidate(suspicion, "last_look", end, continues, source_ended))
        self.state.open = [each for each in self.state.open if each is not suspicion]

    def _restore_baselines(self, suspicion: Suspicion) -> None:
        saved = {baseline.version: baseline for baseline in suspicion.baselines}
        for version in self.state.versions.live:
            baseline = saved.get(version.number)
            # Only if nothing has restarted this version since, or the counts would have a hole.
            if baseline and version.baseline_start == suspicion.detected + 1:
                version.layer.counts = version.layer.counts + resized(baseline.counts, len(self.state.classes))
                version.baseline_start, version.inherited = baseline.start, baseline.inherited
                if baseline.inherited is not None:
                    version.review_probation(self.state.history.length, self._levels)

    def _dependence(self, rate: int, end: int) -> Dependence:
        return dependence_before(self.state, rate, end) if self._allow_for_dependence else Dependence()


def _widening(inflation: float) -> float:
    """A little short of what dependence asks. It only saves work, since each firing is judged again."""
    return max(0.8 * math.sqrt(inflation), 1.0)
