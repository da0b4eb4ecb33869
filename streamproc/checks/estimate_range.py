"""Whether the estimated errors are beyond their usual range. It is learnt as that of the real errors is."""

import math
from statistics import NormalDist
from typing import Literal

import numpy as np

from streamproc.checks.estimate_calibration import Block
from streamproc.detection.usual import DAY, HOUR, WEEK, Usual, angle
from streamproc.events import Concern
from streamproc.settings import Settings
from streamproc.state.estimate import Fall, RangeState
from streamproc.state.gauge import ALL, TRIALS

BLOCK = 1000
"""Records of any kind, between two judgements."""

# These are judgements, and those that the gauge has too are the same.
_WINDOWS = (1, 4, 16)
_SPREADS = (6, 4, 4)
_FLAT_RECORDS = 32_000
_LASTING_RECORDS = 250_000
_LONGEST_WEEKEND = 3 * DAY * HOUR
_FEWEST_TRIALS = 100
_CALM_BLOCKS = 4
# Until a day is known, the level is that of about so long a time, and so follows the first turn of a daily cycle.
_FIRST_DAY_SECONDS = HOUR

_EVIDENCE = (
    "This is an estimate from the model's scores, on records that have no label yet: the scores lie more often where "
    "the model has erred before. A change of concept cannot be seen without labels."
)

Tally = tuple[float, float, float, float]


class EstimateRange:
    def __init__(self, settings: Settings, state: RangeState) -> None:
        self._settings, self._state, self._usual = settings, state, Usual(state.history)

    def add(self, block: Block | None, clock: int) -> Concern | None:
        """`block` is None if none of its records can be judged. `clock` is in seconds, and 0 with no times."""
        state = self._state
        since, state.clock = min(state.clock, clock) or clock, clock
        tally = self._note(block, since) if block else None
        if state.fall:
            return self._follow(state.fall, tally, block.relearnt / block.records if block else 0)
        if not (block and tally):
            return None
        # Where most records come with their labels, those tell better.
        is_unlabelled = 2 * block.unlabelled > block.records
        if is_unlabelled and (window := self._fallen_window(clock - since)):
            state.fall = Fall(clock, *window[:3])
            return self._concern(state.fall, block.relearnt / block.records)
        self._learn(block, clock - since, is_unlabelled=is_unlabelled)
        return None

    def _note(self, block: Block, since: int) -> Tally | None:
        state, usual = self._state, self._usual
        last = state.clock // HOUR
        # A block of a slow stream is shared out over the hours since the one before.
        hours = range(max(min(since // HOUR + 1, last), last - DAY + 1), last + 1)
        for step, hour in enumerate(hours if state.clock else ()):
            part = [
                round(count * (step + 1) / len(hours)) - round(count * step / len(hours))
                for count in (min(max(block.errors, 0), block.records), block.records)
            ]
            usual.count(hour, np.array([[min(part), part[1]], [0, 0]]))
        if not state.history.flat[ALL, TRIALS]:
            self._grow_flat(block, 1)
            return None
        expected, allowed = (
            sum(shares) * block.records / len(hours) for shares in zip(*(usual.at(ALL, h) for h in hours), strict=True)
        )
        state.blocks = [(block.errors, block.records, expected, allowed), *state.blocks[: _WINDOWS[-1] - 1]]
        return state.blocks[0]

    def _learn(self, block: Block, seconds: int, *, is_unlabelled: bool) -> None:
        state, usual = self._state, self._usual
        state.judged += 1
        for window, blocks in enumerate(_WINDOWS):
            if state.judged % blocks == 0 and len(state.blocks) >= blocks:
                usual.note_residual(ALL, window, *self._latest(blocks)[:3])
        kept, trials = math.exp(-seconds / _FIRST_DAY_SECONDS), float(state.history.flat[ALL, TRIALS])
        # With no times and no labels the level stays put, so that a slow slide shows.
        if seconds or trials < _FLAT_RECORDS or not is_unlabelled:
            self._grow_flat(block, min(kept, _FLAT_RECORDS / trials) if not is_unlabelled else kept)
        knew_a_day = usual.knows_a_day
        usual.learn()
        if usual.knows_a_day and not knew_a_day:
            state.blocks = []

    def _grow_flat(self, block: Block, kept: float) -> None:
        flat = self._state.history.flat
        flat[ALL] = kept * flat[ALL] + (max(block.errors, 0), block.records)

    def _latest(self, blocks: int) -> Tally:
        errors, trials, expected, allowed = map(sum, zip(*self._state.blocks[:blocks], strict=True))
        return errors, trials, expected, allowed

    def _fallen_window(self, seconds: int) -> Tally | None:
        for window, blocks in enumerate(_WINDOWS):
            if len(self._state.blocks) < blocks:
                break
            errors, trials, expected, allowed = tally = self._latest(blocks)
            least_loss = (errors - expected - math.sqrt(max(errors * (1 - errors / trials), 0))) / trials
            if trials >= _FEWEST_TRIALS and least_loss >= self._settings.page_loss:
                excess = angle(errors / trials) - angle(allowed / trials) - self._reach(window)
                # An estimate varies less by chance than real errors do, so this errs on the quiet side.
                chance = self._deviations(seconds) * math.sqrt(1 / trials + self._usual.doubt(ALL, trials))
                if excess > math.hypot(chance, _SPREADS[window] * self._usual.spread(ALL, window)):
                    return tally
        return None

    def _reach(self, window: int) -> float:
        """How high one such window in ten has been, beyond chance. It covers cycles that no clock explains."""
        past = self._state.history.residuals[ALL][window]
        # A rise counts only once it has come back, or a slow fall of accuracy would widen its own range.
        back = max((place for place, (residual, _) in enumerate(past) if residual <= 0), default=0)
        highs = sorted(residual - 1 / math.sqrt(trials) for residual, trials in past[:back])
        return max(highs[9 * len(highs) // 10], 0) if highs else 0

    def _deviations(self, seconds: int) -> float:
        """For the stricter of the budgets in records and in time."""
        blocks = self._settings.false_alarm_every / BLOCK
        if self._state.clock:
            blocks = max(blocks, self._settings.false_page_days * DAY * HOUR / max(seconds, 1))
        return -NormalDist().inv_cdf(1 / blocks / len(_WINDOWS))

    def _follow(self, fall: Fall, tally: Tally | None, relearnt: float) -> Concern | None:
        state, usual = self._state, self._usual
        fall.blocks += 1
        if tally:
            fall.errors, fall.trials, fall.expected = (
                fall.errors + tally[0],
                fall.trials + tally[1],
                fall.expected + tally[2],
            )
            errors, trials, expected, _ = self._latest(_CALM_BLOCKS)
            usual_stray = angle(errors / trials) - angle(expected / trials) < self._reach(1)
            is_calm = usual_stray or (errors - expected) / trials < self._settings.page_loss / 2
            # In a trough, inputs that stay hard look as usual.
            is_calm &= not usual.is_trough(ALL, state.clock // HOUR, self._settings.page_loss / 2)
            if is_calm and fall.blocks >= _CALM_BLOCKS and trials >= _FEWEST_TRIALS:
                if usual.knows_a_day and state.clock - fall.began > _LONGEST_WEEKEND:
                    usual.forget_since(fall.began // HOUR)
                return self._end(fall, relearnt, "recovered")
        if not self._has_lasted(fall):
            # Told again as its records double, so that an update of the incident has fresh figures.
            return self._concern(fall, relearnt) if tally and fall.blocks.bit_count() == 1 else None
        state.history.flat[ALL] = max(fall.errors, 0), fall.trials
        if usual.knows_a_day:
            usual.forget_before(fall.began // HOUR)
        usual.learn(at_once=True)
        return self._end(fall, relearnt, "accepted")

    def _has_lasted(self, fall: Fall) -> bool:
        if not fall.began or self._state.clock <= fall.began:
            return fall.blocks * BLOCK >= _LASTING_RECORDS
        if not self._usual.knows_a_day and self._usual.age > 2 * DAY:
            return True  # It was measured against a part of one day.
        return self._state.clock - fall.began >= WEEK * HOUR

    def _end(self, fall: Fall, relearnt: float, how: Literal["recovered", "accepted"]) -> Concern:
        self._state.fall, self._state.blocks = None, []
        return self._concern(fall, relearnt).model_copy(update={"ended": how})

    def _concern(self, fall: Fall, relearnt: float) -> Concern:
        accuracy, usual = (
            round(min(max(1 - errors / fall.trials - relearnt, 0), 1), 4) for errors in (fall.errors, fall.expected)
        )
        records = round(fall.trials)
        return Concern(kind="estimate", evidence=_EVIDENCE, records=records, accuracy=accuracy, usual_accuracy=usual)
