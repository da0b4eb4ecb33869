"""The paper's schedule: Algorithm 1 of Yu et al., with the two windows of its Algorithm 3.

     1  for each record t                          Stream.process
     2      run Layer I                            FourRates.scan
     3      if it finds a potential drift T_pot    on_firing, below
     4          run Layer II on T_pot              on_due, below, sends the windows to the Validator
     5          if Layer II confirms it            Validator._judge
     6              report T_pot, update f         a `drift` and a `model`
     7          else
     8              discard T_pot, restart Layer I a `dismissed`

Layer I restarts at the firing, as Algorithm 2 has it, so line 8 need not wait for Layer II's answer.
"""

from streamproc.detection.four_rates import Firing, Levels
from streamproc.monitor import versions
from streamproc.monitor.evidence import find_onset, suspect
from streamproc.monitor.reporter import RatesVerdict, Reporter
from streamproc.monitor.schedule import Schedule
from streamproc.monitor.suspicion import Tally
from streamproc.monitor.transitions import Trigger
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import StreamState, Suspicion, Version


class FixedWindow(Schedule):
    compares_versions = False

    def __init__(
        self, state: StreamState, levels: Levels, report: Reporter, allow_for_dependence: bool, window: int
    ) -> None:
        super().__init__(state, levels, report, allow_for_dependence)
        self._window = window

    def on_firing(self, version: Version, firing: Firing) -> None:
        """The change is dated to the warning, from which the paper retrains. The windows meet at T_pot."""
        state, onset = self._state, find_onset(self._state, version, firing)
        warning = max(len(onset.positions) - 1 - firing.warned_for, 0)
        onset = onset._replace(likeliest=warning, earliest=warning)
        suspicion, since_change = suspect(state, version, firing, onset, wait=self._window)
        suspicion.before_end = state.history.length
        if self._raise(version, firing, suspicion, since_change):
            versions.restart_all(state, self._levels)

    def on_due(self, suspicion: Suspicion) -> None:
        """W records have followed T_pot."""
        self._move(suspicion, Trigger.WINDOW_FULL)

    def on_records(self, run: NumberedRecords) -> None:
        """The four rates are the only trigger."""

    def on_block_end(self) -> None:
        """Each test has its own two windows, and needs no reference."""

    def on_source_end(self) -> None:
        for suspicion in list(self._state.open):
            self._move(suspicion, Trigger.SOURCE_ENDED)

    def first_window(self, suspicion: Suspicion, fresh_records: int) -> NumberedRecords:
        """The W records up to T_pot."""
        return self._state.history.between(suspicion.before_end - self._window, suspicion.before_end)

    def judge_rates(self, suspicion: Suspicion, fresh: Tally) -> RatesVerdict:
        """The permutation test alone decides."""
        return RatesVerdict(confirmed=False, refuted=False)
