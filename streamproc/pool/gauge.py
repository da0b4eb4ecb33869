"""Whether a model is worse than usual: an episode starts when it is, and ends when it is back or the level has lasted.

Everything is decided at the end of a block, or by `confirm`, so nothing depends on how records are cut into calls.
"""

import math
from statistics import NormalDist
from typing import Literal

import numpy as np

from streamproc.detection.dependence import measure_repeats
from streamproc.detection.rates import count_rates, resized
from streamproc.detection.usual import DAY, HOUR, WEEK, Usual, angle, share_at
from streamproc.events import Level
from streamproc.pool import readings
from streamproc.pool.levels import level_of
from streamproc.settings import Settings
from streamproc.state.gauge import (
    ALL,
    BLOCK,
    ERRORS,
    EXPECTED,
    RARE,
    SERIES,
    TRIALS,
    WINDOWS,
    Episode,
    GaugeState,
    History,
    no_tally,
)
from streamproc.support.compiled import Floats, Ints

# All of these are judgements, and docs/explanation/incidents.md has what they give.
# For each window. Wider than a normal law would ask for, since bad spells have a long tail, and short ones the longest.
_SPREADS = (6, 4, 4, 4)
_FLAT_RECORDS = 128 * BLOCK  # Enough to know a level to a few tenths of a point.
_YOUNG_RECORDS = 100_000
_EXACT_RECORDS = 4 * BLOCK  # Further back, a change is placed to the nearest block.
_UNJUDGED_RECORDS = 8 * BLOCK  # Until the spread has a first estimate, only Layer I can start an episode.
_RARE_SHARE, _RARE_LOSS = 0.1, 5  # A rare class's recall is noisy, so it must lose this many times `page_loss`.
_RECOVERY = 6.0  # The log-likelihood ratio that ends an episode. More would end it later, and less would let it flap.
_FEWEST_CALM_BLOCKS = 4
_CAUSE_RECORDS, _CAUSE_SECONDS = 4 * BLOCK, 3 * HOUR  # How long a page may wait for its cause.
_LASTING_RECORDS = 250_000  # What stands for a week on a stream with no times.
_LONGEST_WEEKEND = 3 * DAY * HOUR

_SHORT_WINDOW, _LONG_WINDOW = 1, 2
_STARTS = np.array([0, *WINDOWS[:-1]])


class Gauge:
    def __init__(self, settings: Settings, state: GaugeState) -> None:
        self._settings, self._state, self._usual = settings, state, Usual(state.history)
        self._matters = (settings.page_loss, min(_RARE_LOSS * settings.page_loss, 0.5))

    @staticmethod
    def after_change(settings: Settings, errors_before: int, records_before: int) -> GaugeState:
        """A state whose usual level is known. Add the records since the change to its gauge, then `confirm`."""
        state = GaugeState(flat_until=-1, rare=[])
        state.history.flat[ALL] = errors_before, records_before
        return state

    @property
    def level(self) -> Level | None:
        return level_of(self._state, self._state.episode) if self._state.episode else None

    def add(self, labels: Ints, predictions: Ints, times: Ints, timestamps: Ints) -> list[tuple[int, Level]]:
        """The reports that are due, each with the place of its record. Times in s and timestamps in ms; 0 for none."""
        state, reports = self._state, []
        held, filling = len(state.labels), len(state.times)
        labels, predictions = np.concatenate([state.labels, labels]), np.concatenate([state.predictions, predictions])
        times = np.concatenate([state.times, np.where(times > 0, times, -(np.maximum(timestamps, 0) // 1000))])
        whole = state.seen - filling
        for end in range(BLOCK, len(times) + 1, BLOCK):
            last = held - filling + end
            kept = slice(max(last - _EXACT_RECORDS, 0), last)
            state.seen, state.labels, state.predictions = whole + end, labels[kept], predictions[kept]
            if level := self._close_block(times[end - BLOCK : end]):
                reports.append((end - filling - 1, level))
        left = len(times) % BLOCK
        state.seen, state.times = whole + len(times), times[len(times) - left :].copy()
        state.labels = labels[-_EXACT_RECORDS - left :].copy()
        state.predictions = predictions[-_EXACT_RECORDS - left :].copy()
        return reports

    def confirm(self, records_since_change: int) -> Level | None:
        """Layer I has confirmed a change. It starts an episode if it took the model out of its usual range."""
        state, usual = self._state, self._usual
        records = self._within_reach(records_since_change)
        if records < 1 or (state.episode and state.episode.harmful):
            return self.level
        flat = state.history.flat.copy()
        tally = self._set_apart(records)
        window = min(range(len(WINDOWS)), key=lambda place: abs(math.log(WINDOWS[place] * BLOCK / records)))
        is_young = not (state.episodes or usual.knows_a_day) and state.seen <= _YOUNG_RECORDS
        found = []
        for series in SERIES:
            row = tally[series].tolist()
            if not (row[TRIALS] and state.history.flat[series, TRIALS]):
                continue
            # On a steady stream Layer I has spent the budget in records already, and only the one in time can ask more.
            is_vouched = usual.is_steady(series, window) and self._budget() == self._settings.false_alarm_every
            if is_young and series == ALL:
                is_beyond = is_sure = _loss(row) > 0
            else:
                is_beyond = self._is_beyond(
                    series, window, row, 3 if is_vouched or is_young else self._deviations() - 1
                )
                # Layer I chose these records as the worst stretch of all, so every record counts as a try.
                is_sure = is_vouched or is_young or self._is_beyond(series, window, row, self._deviations(1))
            if is_beyond:
                found.append((is_sure and _loss(row) >= self._matters[series], -series))
        if not found or state.episode:
            state.history.flat = flat
        if found:
            harmful, series = max(found)[0], -max(found)[1]
            if state.episode is None:
                self._begin(records, tally, series, harmful=harmful)
            elif harmful:
                state.episode.harmful, state.episode.series, state.episode.size = True, series, _loss(tally[series])
        return self.level

    def _close_block(self, times: Ints) -> Level | None:
        state, usual = self._state, self._usual
        labels, predictions = state.labels[-BLOCK:], state.predictions[-BLOCK:]
        tally = no_tally()
        for hour, counts in self._by_hour(self._hours(times), labels, predictions):
            tally += self._tally(hour, counts)
            if hour:
                usual.count(hour, counts)
        state.blocks[1:], state.blocks[0] = state.blocks[:-1], tally
        state.block_times = [state.clock, *state.block_times[: WINDOWS[-1] - 1]]
        windows = np.add.reduceat(state.blocks, _STARTS).cumsum(axis=0).tolist()
        for window, blocks in enumerate(WINDOWS):
            if state.seen % (blocks * BLOCK) == 0 and state.seen > blocks * BLOCK:
                for series in SERIES:
                    usual.note_residual(series, window, *windows[window][series][: EXPECTED + 1])
        if state.episode:
            self._read(windows)
            return self._follow(state.episode, tally, windows)
        if self._has_met_the_common_class(windows[_SHORT_WINDOW]):
            self._start_afresh()
            return None
        if state.flat_until >= 0 and state.history.flat[ALL, TRIALS] < _FLAT_RECORDS:
            self._grow_flat(tally)
        self._read(windows)
        if state.seen >= _UNJUDGED_RECORDS and (harm := self._find_harm(windows)):
            series, window = harm
            records = self._onset(series, WINDOWS[window])
            episode = self._begin(records, self._set_apart(records), series, harmful=True)
            return None if episode.wait == "for_cause" else self.level
        if state.seen % (WINDOWS[-1] * BLOCK) == 0 and not usual.knows_a_day:
            self._follow_improvement(windows[-1])
        usual.learn()
        return None

    def _read(self, windows: list[list[list[float]]]) -> None:
        state = self._state
        for window, blocks in enumerate(WINDOWS):
            (errors, trials, expected, allowed), records = windows[window][ALL], blocks * BLOCK
            if state.seen % records or trials != records or not readings.is_wanted(records, state.seen):
                continue
            least, time = None, state.clock * state.has_record_times
            if state.seen >= _UNJUDGED_RECORDS:
                leeway = self._leeway(ALL, window, self._chance(ALL, trials, self._deviations()))
                least = 1 - share_at(angle(allowed / trials) + math.sqrt(leeway))
            shares = 1 - errors / trials, 1 - expected / trials, least
            readings.keep(state, readings.Reading(state.seen, records, time, *shares))

    def _hours(self, times: Ints) -> int | Ints:
        """Set the clock by a block. Gives the hour of each record, or the one hour of them all; 0 with no times."""
        state = self._state
        places = (times > 0).nonzero()[0]
        state.has_record_times |= len(places) > 0
        if not state.has_record_times:
            places, times = times.nonzero()[0], -times
        if not len(places):
            return state.clock // HOUR
        known = times[places]
        ordered = np.sort(known)
        state.clock = int(ordered[len(ordered) // 2])
        if not 0 <= state.clock - state.pace_from[0] <= WEEK * HOUR:
            state.pace_from = (state.clock, state.seen)
        hour = state.clock // HOUR
        if ordered[0] // HOUR == ordered[-1] // HOUR:
            return hour
        hours = np.where(abs(known // HOUR - hour) > DAY, hour, known // HOUR)  # A stray time must not age the history.
        return np.asarray(hours[np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(BLOCK))])

    def _by_hour(self, hours: int | Ints, labels: Ints, predictions: Ints) -> list[tuple[int, Ints]]:
        if isinstance(hours, int):
            return [(hours, self._count(labels, predictions))]
        return [
            (hour, self._count(labels[hours == hour], predictions[hours == hour])) for hour in np.unique(hours).tolist()
        ]

    def _count(self, labels: Ints, predictions: Ints) -> Ints:
        """Errors and trials of each series."""
        wrong, rare = labels != predictions, (0, 0)
        if classes := self._state.rare:
            is_rare = labels == classes[0] if len(classes) == 1 else np.isin(labels, classes)
            rare = (int(np.count_nonzero(wrong & is_rare)), int(np.count_nonzero(is_rare)))
        return np.array([(np.count_nonzero(wrong), len(labels)), rare])

    def _tally(self, hour: int, counts: Ints) -> Floats:
        rows = []
        for series, (errors, trials) in enumerate(counts.tolist()):
            usual, allowed = self._usual.at(series, hour)
            if not self._state.history.flat[series, TRIALS]:
                usual = allowed = errors / max(trials, 1)
            rows.append((errors, trials, usual * trials, allowed * trials))
        return np.array(rows)

    def _grow_flat(self, tally: Floats) -> None:
        state = self._state
        state.history.flat += tally[:, :EXPECTED]
        state.flat_until, state.rates = state.seen, _added(state.rates, self._rates_of(BLOCK))
        if state.rare is None and state.seen >= _EXACT_RECORDS:
            self._choose_rare()

    def _choose_rare(self) -> None:
        state = self._state
        hits, trials = state.rates.reshape(-1, 2)[0::2].T
        rare = np.flatnonzero(trials < _RARE_SHARE * trials.sum())
        # A binary stream that has shown one class so far has a rare one to come.
        state.rare = rare.tolist() if len(trials) > 1 else [1]
        state.history.flat[RARE] = (trials - hits)[rare].sum(), trials[rare].sum()

    def _has_met_the_common_class(self, latest: list[list[float]]) -> bool:
        """Whether classes that were absent are most records, at no loss: their labels have only begun to come."""
        if 2 * latest[RARE][TRIALS] <= latest[ALL][TRIALS] or -_loss(latest[ALL]) < self._matters[ALL]:
            return False
        trials, run = self._state.blocks[:, :, TRIALS], _EXACT_RECORDS // BLOCK + 1  # One more, in which they began.
        lacked_them = (trials[:, ALL] > 0) & (trials[:, RARE] == 0)
        return bool((2 * trials[:run, RARE] > BLOCK).all() and lacked_them.sum() >= run)

    def _start_afresh(self) -> None:
        """What was usual for the first classes alone says nothing of the whole."""
        state = self._state
        state.history, state.pace_from = History(), (state.clock, state.seen)
        self._usual = Usual(state.history)
        self._rebase(self._latest(_EXACT_RECORDS), self._rates_of(_EXACT_RECORDS))
        self._choose_rare()
        state.blocks[:] = 0

    def _follow_improvement(self, window: list[list[float]]) -> None:
        state = self._state
        if state.seen - state.judged_from >= window[ALL][TRIALS] and -_loss(window[ALL]) >= self._matters[ALL]:
            self._rebase(np.array(window), self._rates_of(_EXACT_RECORDS))

    def _rebase(self, tally: Floats, rates: Ints) -> None:
        state = self._state
        state.history.flat, state.rates = tally[:, :EXPECTED].copy(), rates
        state.judged_from = state.flat_until = state.seen

    def _budget(self) -> float:
        """Records for each false page: the stricter of the budget in records and the one in time."""
        state, (since, seen) = self._state, self._state.pace_from
        a_second = (state.seen - seen) / max(state.clock - since, 1) if state.clock else 0
        return max(self._settings.false_alarm_every, a_second * self._settings.false_page_days * DAY * HOUR)

    def _deviations(self, tried_every: int = BLOCK) -> float:
        return -NormalDist().inv_cdf(tried_every / self._budget() / (len(WINDOWS) * len(SERIES)))

    def _is_beyond(self, series: int, window: int, row: list[float], deviations: float) -> bool:
        errors, trials, _, allowed = row
        excess = angle(errors / trials) - angle(allowed / trials)
        chance = self._chance(series, trials, deviations)
        return excess > 0 and excess**2 > chance and excess**2 > self._leeway(series, window, chance)

    def _chance(self, series: int, trials: float, deviations: float) -> float:
        return deviations**2 * (1 / trials + self._usual.doubt(series, trials))

    def _leeway(self, series: int, window: int, chance: float) -> float:
        """The square of the greatest excess that is within the range."""
        if self._settings.allow_for_dependence:  # The spread would learn of copies too, but only after many windows.
            chance *= measure_repeats(self._state.labels, self._state.predictions).inflation
        return chance + (_SPREADS[window] * self._usual.spread(series, window)) ** 2

    def _is_harmful(self, series: int, window: int, row: list[float]) -> bool:
        return _least_loss(row) >= self._matters[series] and self._is_beyond(series, window, row, self._deviations())

    def _find_harm(self, windows: list[list[list[float]]]) -> tuple[int, int] | None:
        for series in SERIES:
            for window, blocks in enumerate(WINDOWS):
                fits = blocks * BLOCK <= self._state.seen - self._state.judged_from
                if fits and self._is_harmful(series, window, windows[window][series]):
                    return series, window
        return None

    def _onset(self, series: int, blocks: int) -> int:
        """The number of latest records over which the excess of errors is clearest."""
        sums = self._state.blocks[:blocks, series].cumsum(axis=0)
        return BLOCK * (1 + int(np.argmax((sums[:, ERRORS] - sums[:, EXPECTED]) / np.sqrt(sums[:, TRIALS] + 1))))

    def _within_reach(self, records: int) -> int:
        state, filling = self._state, self._state.seen % BLOCK
        records = min(records, state.seen - state.judged_from, WINDOWS[-1] * BLOCK + filling)
        return records if records <= len(state.labels) else filling + (records - filling) // BLOCK * BLOCK

    def _latest(self, records: int) -> Floats:
        """The tally of the latest records. Beyond the exact ones, `records` must reach back to the start of a block."""
        state = self._state
        filling = min(state.seen % BLOCK, records)
        blocks, part = divmod(records - filling, BLOCK)
        tally = state.blocks[:blocks].sum(axis=0)
        for start, count, time in ((filling, filling, state.clock), (records, part, None)):
            if count:
                rows = slice(len(state.labels) - start, len(state.labels) - start + count)
                counts = self._count(state.labels[rows], state.predictions[rows])
                block = state.blocks[blocks if time is None else 0]
                if time is None and self._usual.knows_a_day:
                    shares = block[:, EXPECTED:] / np.maximum(block[:, [TRIALS]], 1)
                    tally += np.hstack([counts, shares * counts[:, [TRIALS]]])
                else:
                    tally += self._tally(max(state.clock, int(state.times.max(initial=0))) // HOUR, counts)
        return np.asarray(tally)

    def _set_apart(self, records: int) -> Floats:
        """The tally of the latest records, which are taken out of the flat level that they are measured against."""
        state, flat = self._state, self._state.history.flat
        tally, later = self._latest(records), state.seen - state.flat_until
        if state.flat_until >= 0 and later < records:
            flat[:] = np.maximum(flat - (tally - self._latest(later))[:, :EXPECTED], 0)
        if not state.flat_until:  # No block is whole yet.
            flat[:] = self._count(state.labels[:-records], state.predictions[:-records])
        for series in SERIES:
            if state.history.rhythms[series] is None:
                tally[series, EXPECTED:] = self._usual.at(series, 0)[0] * tally[series, TRIALS]
        return tally

    def _rates_of(self, records: int, *, but: int = 0) -> Ints:
        """Layer I's counts over the latest records, as far as they are held, less the last `but`."""
        state = self._state
        rows = slice(max(len(state.labels) - records, 0), max(len(state.labels) - but, 0))
        labels, predictions = state.labels[rows], state.predictions[rows]
        return count_rates(labels, predictions, 1 + int(max(labels.max(initial=0), predictions.max(initial=0)))).ravel()

    def _begin(self, records: int, tally: Floats, series: int, *, harmful: bool) -> Episode:
        state, filling = self._state, self._state.seen % BLOCK
        first, times = state.seen - records, state.block_times
        began = times[min(max(records - filling - 1, 0) // BLOCK, len(times) - 1)] if times else 0
        if state.flat_until > first:
            changed = self._rates_of(records, but=state.seen - state.flat_until)
            state.rates, state.flat_until = np.maximum(_added(state.rates, -changed), 0), first
        state.episodes += 1
        spreads = [self._usual.spread(each, _LONG_WINDOW) for each in SERIES]
        rates, size = self._rates_of(records), _loss(tally[series])
        state.episode = Episode(first, began, series, tally, rates, harmful, size, state.seen, spreads)
        state.episode.wait = self._wait(state.episode)
        return state.episode

    def _wait(self, episode: Episode) -> str:
        records, history = self._state.seen - episode.first, self._state.block_times
        # On a slow stream the next block is too long to wait for.
        since = min(episode.began, history[1]) if len(history) > 1 else episode.began
        if records >= 2 * _CAUSE_RECORDS or (since and self._state.clock - since >= _CAUSE_SECONDS):
            return "no_longer"
        return "for_open_look" if records >= _CAUSE_RECORDS else "for_cause"

    def _follow(self, episode: Episode, block: Floats, windows: list[list[list[float]]]) -> Level | None:
        state = self._state
        episode.began = episode.began or state.clock
        fresh, episode.counted = state.seen - episode.counted, state.seen
        episode.tally += block if fresh == BLOCK else self._tally(state.clock // HOUR, self._count_latest(fresh))
        episode.rates = _added(episode.rates, self._rates_of(fresh))
        if self._has_recovered(episode, block):
            return self._end(episode, "recovered")
        if self._has_lasted(episode):
            return self._end(episode, "accepted")
        before = (episode.harmful, episode.size, episode.wait)
        if episode.wait != "no_longer":
            episode.wait = self._wait(episode)
        if not episode.harmful and (harm := self._find_harm(windows)):
            episode.harmful, episode.series, episode.size = True, harm[0], _loss(windows[harm[1]][harm[0]])
        latest = windows[_SHORT_WINDOW][episode.series]
        if _least_loss(latest) >= 2 * max(episode.size, self._matters[episode.series]):
            episode.size = _loss(latest)
        return self.level if before != (episode.harmful, episode.size, episode.wait) else None

    def _count_latest(self, records: int) -> Ints:
        return self._count(self._state.labels[-records:], self._state.predictions[-records:])

    def _has_recovered(self, episode: Episode, block: Floats) -> bool:
        """Page's test of the usual level against the least that would page. A loss between them ends neither soon."""
        state, usual, series = self._state, self._usual, episode.series
        errors, trials, expected, _ = block[series].tolist()
        if not trials:
            return False
        turn = angle(expected / trials) + math.sqrt(usual.doubt(series, WINDOWS[-1] * trials))
        good = min(max(share_at(turn), 1e-6), 0.98)
        bad = min(
            max(good + self._matters[series], share_at(turn + _SPREADS[_LONG_WINDOW] * episode.spreads[series])), 0.99
        )
        evidence = errors * math.log(good / bad) + (trials - errors) * math.log((1 - good) / (1 - bad))
        # In a trough a model may do as usual and still be broken.
        most = 0 if usual.is_trough(series, state.clock // HOUR, bad - good) else _RECOVERY / _FEWEST_CALM_BLOCKS
        # The cap is on the sum: capping each block's evidence would bias it.
        episode.calm_blocks += 1
        episode.recovery = max(episode.recovery + (evidence if most else 0), 0)
        episode.recovery = min(episode.recovery, episode.calm_blocks * _RECOVERY / _FEWEST_CALM_BLOCKS)
        if not episode.recovery:
            episode.calm_blocks = 0
        if episode.recovery < _RECOVERY:
            return False
        other = ALL if series == RARE else RARE
        calm = state.blocks[: episode.calm_blocks, other].sum(axis=0).tolist()
        if _least_loss(calm) >= self._matters[other] and self._is_beyond(other, _LONG_WINDOW, calm, 3):
            episode.series, episode.recovery, episode.calm_blocks = other, 0, 0
            return False
        return True

    def _has_lasted(self, episode: Episode) -> bool:
        state = self._state
        if not episode.began or state.clock <= episode.began:
            return state.seen - episode.first >= _LASTING_RECORDS
        if not self._usual.knows_a_day and self._usual.age > 2 * DAY:
            return True  # It was measured against a part of one day, which may have been the best part.
        # One that is on the mend gets a second week.
        return state.clock - episode.began >= (2 if episode.recovery else 1) * WEEK * HOUR

    def _end(self, episode: Episode, how: Literal["recovered", "accepted"]) -> Level:
        state, usual, level = self._state, self._usual, level_of(self._state, episode, how)
        state.episode, state.judged_from = None, state.seen
        if how == "accepted":
            self._rebase(episode.tally, episode.rates)
            if usual.knows_a_day:
                usual.forget_before(episode.began // HOUR)
            usual.learn(at_once=True)
        elif usual.knows_a_day and state.clock - episode.began > _LONGEST_WEEKEND:
            usual.forget_since(episode.began // HOUR)  # Shorter ones stay, since they may be a rhythm not yet learnt.
        else:
            usual.learn()
        return level


def _loss(row: list[float] | Floats) -> float:
    return float((row[ERRORS] - row[EXPECTED]) / max(row[TRIALS], 1))


def _least_loss(row: list[float]) -> float:
    """Less two standard errors, or a long enough wait would see any small loss pass for a large one."""
    errors, trials, expected, _ = row
    return (errors - expected - 2 * math.sqrt(errors * (1 - errors / trials))) / trials if trials else 0.0


def _added(counts: Ints, more: Ints) -> Ints:
    if len(counts) == len(more):
        return counts + more
    classes = max(len(counts), len(more)) // 4
    return (resized(counts.reshape(-1, 2), classes) + resized(more.reshape(-1, 2), classes)).ravel()
