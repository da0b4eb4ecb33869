"""The usual range of a model's errors: their level at each hour of the week, and how far they stray from it.

Shares are compared as angles, 2 asin(sqrt(share)), whose sampling variance is 1 / trials at any share.
"""

import math
from itertools import pairwise
from statistics import median

import numpy as np

from streamproc.state.gauge import ALL, ERRORS, SERIES, TRIALS, WINDOWS, History, Rhythm
from streamproc.support.compiled import Floats, Ints

HOUR, DAY, WEEK = 3600, 24, 168
"""An hour in seconds; a day and a week in hours."""

# These are judgements. Five weeks show each weekday five times, and still follow the seasons.
_KEPT_HOURS = 5 * WEEK
# Hours are joined until they hold this many trials a day: fewer would be noise, and more would blur the rhythm.
_TRIALS_A_CELL = 200
_KEPT_RESIDUALS, _FEWEST_RESIDUALS = 128, 6
_FEWEST_TRIALS = 16
# The upper quartile of a squared standard normal. The median would be blind to bad days that come once a week or so.
_QUARTILE_SQUARE = 1.323


def angle(share: float) -> float:
    return 2 * math.asin(math.sqrt(min(max(share, 0.0), 1.0)))


def share_at(turn: float) -> float:
    return math.sin(min(turn, math.pi) / 2) ** 2


class Usual:
    def __init__(self, history: History) -> None:
        self._history = history

    @property
    def knows_a_day(self) -> bool:
        return self._history.rhythms[ALL] is not None

    @property
    def age(self) -> int:
        """In hours."""
        return len(self._cells)

    @property
    def _cells(self) -> Ints:
        return self._history.hours.reshape(-1, len(SERIES), 2)

    def at(self, series: int, hour: int) -> tuple[float, float]:
        """The usual share of errors, and that of the worst hour near, which allows for a steep edge."""
        if rhythm := self._history.rhythms[series]:
            return rhythm.usual[hour % WEEK], rhythm.allowed[hour % WEEK]
        errors, trials = self._history.flat[series].tolist()
        share = (errors + 0.5) / (trials + 1)
        return share, share

    def is_trough(self, series: int, hour: int, depth: float) -> bool:
        """Its edges count too, since an hour that holds one has no single usual level."""
        rhythm = self._history.rhythms[series]
        return rhythm is not None and rhythm.allowed[hour % WEEK] > sum(rhythm.usual) / WEEK + depth

    def is_steady(self, series: int, window: int) -> bool:
        """Whether it has shown neither a rhythm nor more spread than chance gives."""
        rhythm = self._history.rhythms[series]
        return (rhythm is None or rhythm.is_flat) and not self.spread(series, window)

    def doubt(self, series: int, trials: float) -> float:
        """The sampling variance of the usual angle itself, over a window of so many trials."""
        if rhythm := self._history.rhythms[series]:
            behind = min(rhythm.trials, max(rhythm.trials_an_hour, rhythm.days * trials))
            return math.pi / 2 / behind  # A median's variance is that much above a mean's.
        return 1 / max(float(self._history.flat[series, TRIALS]), 1)

    def spread(self, series: int, window: int) -> float:
        """How far such a window strays beyond chance. A shorter window stands in for one that is seldom seen yet."""
        rhythm = self._history.rhythms[series]
        known = [past for past in self._history.residuals[series][: window + 1] if len(past) >= _FEWEST_RESIDUALS]
        return max(_spread_of(known[-1]) if known else 0.0, rhythm.spread if rhythm else 0.0)

    def note_residual(self, series: int, window: int, errors: float, trials: float, expected: float) -> None:
        if trials >= _FEWEST_TRIALS:
            past = self._history.residuals[series][window]
            past.append((round(angle(errors / trials) - angle(expected / trials), 5), trials))
            del past[:-_KEPT_RESIDUALS]

    def count(self, hour: int, counts: Ints) -> None:
        history, width = self._history, 2 * len(SERIES)
        place = hour - history.first_hour
        if not self.age or not -_KEPT_HOURS < place < self.age + _KEPT_HOURS:
            history.hours, history.first_hour, history.learnt_at, place = np.zeros(width, np.int64), hour, hour, 0
        if place >= self.age:
            history.hours = np.concatenate([history.hours, np.zeros((place + 1 - self.age) * width, np.int64)])
        if place >= 0:
            self._cells[place] += counts
        if self.age > _KEPT_HOURS + 1:
            self.forget_before(history.first_hour + self.age - _KEPT_HOURS - 1)

    def forget_before(self, hour: int) -> None:
        if (dropped := min(hour - self._history.first_hour, self.age - 1)) > 0:
            self._history.hours = self._cells[dropped:].flatten()
            self._history.first_hour += dropped

    def forget_since(self, hour: int) -> None:
        self._cells[max(hour - self._history.first_hour, 0) :] = 0

    def learn(self, *, at_once: bool = False) -> None:
        """Work out the rhythms from the whole days before the present hour, once a day."""
        history, days = self._history, (self.age - 1) // DAY
        now = history.first_hour + self.age - 1
        if days < 1 or not (at_once or now - history.learnt_at >= DAY):
            return
        if not self.knows_a_day:
            # Measured from a flat level, they hold the rhythm itself.
            history.residuals = [[[] for _ in WINDOWS] for _ in SERIES]
        cells = self._cells[-1 - days * DAY : -1].astype(float)
        history.rhythms = [_rhythm_of(cells[:, series], now) for series in SERIES]
        history.learnt_at = now


def _spread_of(residuals: list[tuple[float, float]]) -> float:
    """From successive differences, so that neither a step nor a slow slide passes for spread."""
    steps = [((a - b) ** 2, 1 / m + 1 / n) for (a, m), (b, n) in pairwise(residuals)]
    ratio = sorted(square / chance for square, chance in steps)[3 * (len(steps) - 1) // 4] / _QUARTILE_SQUARE
    # By chance alone the ratio is 1, give or take about 2 / sqrt(steps).
    if ratio < 1 + 3 * 2 / math.sqrt(len(steps)):
        return 0.0
    return math.sqrt((ratio - 1) * median(chance for _, chance in steps) / 2)


def _rhythm_of(cells: Floats, now: int) -> Rhythm | None:
    """`cells` has errors and trials for each hour of the whole days that end at the hour `now`."""
    by_day = cells.reshape(-1, DAY, 2)
    totals = by_day.sum(axis=1)
    totals = totals[totals[:, TRIALS] > 0]
    if totals[:, TRIALS].sum() < _TRIALS_A_CELL:
        return None
    an_hour = float(np.median(cells[cells[:, TRIALS] > 0, TRIALS]))
    reach = min(math.ceil((_TRIALS_A_CELL / an_hour - 1) / 2), DAY // 2 - 1)
    joined = np.sum([np.roll(by_day, shift, axis=1) for shift in range(-reach, reach + 1)], axis=0)
    trials, pooled = joined[..., TRIALS], joined.sum(axis=0)
    shares = np.where(trials >= _TRIALS_A_CELL / 4, joined[..., ERRORS] / np.maximum(trials, 1), np.nan)

    overall = (totals[:, ERRORS].sum() + 0.5) / (totals[:, TRIALS].sum() + 1)
    # Of two days the worse counts, since nothing tells yet which of them was the odd one.
    daily = _middle(shares, upper=True)
    daily = np.where(np.isnan(daily), (pooled[:, ERRORS] + overall) / (pooled[:, TRIALS] + 1), daily)
    level = float(np.average(daily, weights=pooled[:, TRIALS]))
    scores = (_angles(daily) - angle(level)) ** 2 * pooled[:, TRIALS] / (math.pi / 2)
    is_flat = bool(scores.mean() < 2 and scores.max() < 9)
    if is_flat:
        daily = np.full(DAY, level)

    week = np.tile(daily, 7)
    hour_of_week = np.arange(-len(cells), 0) % WEEK
    if len(shares) > 7:
        padded = np.concatenate([np.full((-len(shares) % 7, DAY), np.nan), shares]).reshape(-1, WEEK)
        weekly = np.where(np.isfinite(padded).sum(axis=0) >= 2, _middle(padded, upper=False), week)
        # A run of hours must stand out, or some in a week would by chance.
        excess = _angles(weekly) - _angles(week)
        around = np.mean([np.roll(excess, shift) for shift in range(-2, 3)], axis=0)
        is_worse = (excess > 0) & (around > 1.5 / math.sqrt(an_hour * (2 * reach + 1)))
        week = np.where(is_worse, weekly, week)
        is_flat = is_flat and not is_worse.any()
    expected = (week[hour_of_week] * cells[:, TRIALS]).reshape(-1, DAY).sum(axis=1)
    days = [
        (angle(errors / count) - angle(usual / count), count)
        for (errors, count), usual in zip(by_day.sum(axis=1).tolist(), expected.tolist(), strict=True)
        if count
    ]
    spread = _spread_of(days) if len(days) >= _FEWEST_RESIDUALS else 0.0
    week = np.roll(week, now % WEEK).clip(0.5 / totals[:, TRIALS].sum(), 1).round(6)
    allowed = np.max([np.roll(week, shift) for shift in (-1, 0, 1)], axis=0)
    behind = max(float(np.median(pooled[:, TRIALS])), 1)
    return Rhythm(week.tolist(), allowed.tolist(), is_flat, spread, len(days), float(totals[:, TRIALS].sum()), behind)


def _angles(shares: Floats) -> Floats:
    return np.asarray(2 * np.arcsin(np.sqrt(shares)))


def _middle(rows: Floats, *, upper: bool) -> Floats:
    """Each column's median, leaving out NaN. Of an even number, the upper or the lower of the two in the middle."""
    known = np.isfinite(rows).sum(axis=0)
    return np.asarray(np.sort(rows, axis=0)[np.maximum(known - (not upper), 0) // 2, np.arange(rows.shape[1])])
