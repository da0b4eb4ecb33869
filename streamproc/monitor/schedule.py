"""A schedule says what follows a firing of Layer I: which windows Layer II gets, and when.

`fixed_window.py` has the paper's, and `looks.py` the default. Under both, Layer I goes on while a suspicion is open.
"""

import math
from abc import ABC, abstractmethod
from statistics import NormalDist
from typing import ClassVar

from streamproc.detection.dependence import Dependence
from streamproc.detection.four_rates import Firing, Levels
from streamproc.events import Candidate, Suspected
from streamproc.monitor import versions
from streamproc.monitor.evidence import STEP_NOT_SLOPE, dependence_before, new_step_evidence
from streamproc.monitor.reporter import RatesVerdict, Reporter
from streamproc.monitor.suspicion import Tally, quality_change, shift_score
from streamproc.monitor.transitions import TRANSITIONS, Phase, Trigger, phase_of
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import StreamState, Suspicion, Version

# Standard deviations. A release that is less than this much worse is not worth a suspicion.
_NO_WORSE = 1.0
# Bounds widen a little less than dependence asks. Widening only saves work, since each firing is judged again.
_SHARE_OF_WIDENING = 0.8


class Schedule(ABC):
    compares_versions: ClassVar[bool]
    """Whether a new version of the model starts on the counts of the one before it."""

    def __init__(self, state: StreamState, levels: Levels, report: Reporter, allow_for_dependence: bool) -> None:
        self._state, self._levels, self._report = state, levels, report
        self._allow_for_dependence = allow_for_dependence
        self.events: list[Suspected | Candidate] = []
        """Those that the stream has yet to take."""

    @abstractmethod
    def on_firing(self, version: Version, firing: Firing) -> None:
        """Layer I fired on the latest record."""

    @abstractmethod
    def on_due(self, suspicion: Suspicion) -> None:
        """The stream has reached this open suspicion's `next_check`."""

    @abstractmethod
    def on_records(self, run: NumberedRecords) -> None:
        """Layer I has scanned these, and the history is about to get them."""

    @abstractmethod
    def on_block_end(self) -> None:
        """The stream has reached a multiple of `falls.BLOCK`."""

    @abstractmethod
    def on_source_end(self) -> None:
        """Every open suspicion gets its last look at what there is."""

    @abstractmethod
    def first_window(self, suspicion: Suspicion, fresh_records: int) -> NumberedRecords:
        """The records that stand for the old concept. The second window is always the fresh records."""

    @abstractmethod
    def judge_rates(self, suspicion: Suspicion, fresh: Tally) -> RatesVerdict:
        """What a candidate tells Layer II about the counts of the fresh records."""

    def dependence(self, rate: int, end: int) -> Dependence:
        return dependence_before(self._state, rate, end) if self._allow_for_dependence else Dependence()

    def _raise(self, version: Version, firing: Firing, suspicion: Suspicion, since_change: Tally) -> bool:
        """Open the suspicion, unless the firing has a harmless explanation. True if it was opened."""
        if self._is_explained_away(version, suspicion, since_change):
            versions.layer_of(version).reset_statistics(self._levels)
            return False
        self.events.append(self._report.suspected(suspicion, since_change.rates, firing.warned_for))
        self._move(suspicion, Trigger.LAYER_ONE_FIRED)
        return True

    def _move(self, suspicion: Suspicion, trigger: Trigger, end: int | None = None) -> None:
        """Make the table's transition. Fresh records are those up to `end`, or all so far."""
        state = self._state
        transition = TRANSITIONS[phase_of(state, suspicion), trigger]
        if transition.restores_baselines:
            versions.restore_baselines(state, suspicion, self._levels)
        if transition.sends:
            after = state.history.between(suspicion.detected + 1, end)
            before = self.first_window(suspicion, len(after.offsets))
            continues = self._continued_change(suspicion) if transition.to is Phase.CLOSED else None
            self.events.append(
                self._report.candidate(
                    suspicion,
                    transition.sends,
                    before,
                    after,
                    self.judge_rates,
                    continues,
                    trigger is Trigger.SOURCE_ENDED,
                )
            )
        match transition.to:
            case Phase.WAITING:
                state.open.append(suspicion)
            case Phase.UNDER_TEST:
                suspicion.looks += 1
                suspicion.looked_at = state.history.length - suspicion.detected - 1
            case Phase.CLOSED:
                state.open = [each for each in state.open if each is not suspicion]

    def _continued_change(self, suspicion: Suspicion) -> int | None:
        """The `detected_offset` of the gradual change of which this suspicion is only more."""
        change = self._state.change
        if change and suspicion.looks == 0 and new_step_evidence(self._state, suspicion) < STEP_NOT_SLOPE:
            return change.first.detected_offset
        return None

    def _is_explained_away(self, version: Version, suspicion: Suspicion, since_change: Tally) -> bool:
        """By a new version that is no worse than the last, or by dependence between records."""
        if suspicion.is_release and quality_change(suspicion, since_change) > -_NO_WORSE:
            return True
        suspicion.inflation, suspicion.reach = self.dependence(suspicion.rate, suspicion.before_end)
        score, needed = shift_score(suspicion, since_change), -NormalDist().inv_cdf(self._levels.detection)
        # A shift that is nearly clear is judged again soon, before Layer I's estimate has absorbed it.
        version.layer.widening[suspicion.rate] = widening(suspicion.inflation / (4 if 2 * score > needed else 1))
        return not (suspicion.inflation == 1 or score >= needed)


def widening(inflation: float) -> float:
    return max(_SHARE_OF_WIDENING * math.sqrt(inflation), 1.0)
