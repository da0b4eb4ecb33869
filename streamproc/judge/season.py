"""How far each signal usually lies from its mean at each hour of the week.

It is learnt from all records, and by medians, so one bad day is no season, and a slide, which moves all hours, is none.
"""

import math

import numpy as np

from streamproc.signals.table import COUNT, SQUARES, SUM
from streamproc.state.judge import DAY, WEEK, SeasonState
from streamproc.support.compiled import Floats

_KEPT_HOURS = 2 * WEEK + DAY  # A weekday has a level of its own once it has been worse twice.
# Judgements. Hours are joined until they hold this many records a day: fewer would be noise, and more would blur.
_RECORDS_A_CELL, _WIDEST_REACH = 300, 3
_RECORDS_A_DAY = 1000
_CLEAR = 4.0  # Standard errors, which some hour must reach.


def note(season: SeasonState, hour: int, moments: Floats) -> None:
    """`moments` are those of the season's columns. Hours far from the latest, as of a backfill, soon give way."""
    sums = moments[:SQUARES].copy()
    if (old := season.hours.get(hour)) is not None:
        sums[:, : old.shape[1]] += old
    season.hours[hour] = sums
    if len(season.hours) > _KEPT_HOURS:
        del season.hours[max(season.hours, key=lambda each: abs(each - hour))]


def forget_since(season: SeasonState, hour: int) -> None:
    season.hours = {each: sums for each, sums in season.hours.items() if each < hour}


def is_due(season: SeasonState, now: int) -> bool:
    """Once a day, unless the stream is so slow that the judge's own past spans weeks."""
    if 0 <= now - season.learnt_at < DAY:
        return False
    if min(season.hours, default=now) > now - DAY:
        return False
    latest = [sums[COUNT].max() for hour, sums in season.hours.items() if 0 < now - hour <= 3 * DAY]
    return sum(latest) >= _RECORDS_A_DAY


def learn(season: SeasonState, now: int, variances: Floats) -> Floats | None:
    """Once a day, from the whole days before the hour `now`. If it has learnt, gives their mean counts and sums."""
    first = min((hour for hour in season.hours if hour >= now - _KEPT_HOURS), default=now)
    if (days := min((now - first) // DAY, 2 * WEEK // DAY)) < 1:
        return None
    cells = np.zeros((days * DAY, 2, len(season.columns)))
    for hour, sums in season.hours.items():
        if 0 < now - hour <= len(cells):
            cells[hour - now, :, : sums.shape[1]] = sums
    by_day, busy = cells.reshape(days, DAY, 2, -1), cells[:, COUNT].max(axis=1)
    reach = math.ceil((_RECORDS_A_CELL / np.median(busy[busy > 0]) - 1) / 2) if busy.any() else DAY
    season.learnt_at = now
    if reach > _WIDEST_REACH or busy.sum() < days * DAY * _RECORDS_A_CELL / (2 * _WIDEST_REACH + 1) / 2:
        return None  # The judge's own past then spans weeks.
    joined = np.sum([np.roll(by_day, shift, axis=1) for shift in range(-reach, reach + 1)], axis=0)
    counts, daily_totals = joined[:, :, COUNT], by_day.sum(axis=1)
    means = np.where(counts >= _RECORDS_A_CELL / 4, joined[:, :, SUM] / np.maximum(counts, 1), np.nan)
    daily_means = daily_totals[:, SUM] / np.where(daily_totals[:, COUNT] > 0, daily_totals[:, COUNT], np.nan)
    # Of two days the worse counts, since nothing tells yet which of them was the odd one.
    week = np.tile(_middle((means - daily_means[:, None])[-7:], upper=True), (7, 1))
    errors = np.sqrt(variances / np.maximum(counts.mean(axis=0), 1))
    is_clear = (np.abs(np.nan_to_num(week[:DAY])) * math.sqrt(min(days, 7) / 1.5) > _CLEAR * errors).any(axis=0)
    week = np.nan_to_num(week) * is_clear
    if days == 2 * WEEK // DAY:
        twice = (means - _middle(daily_means, upper=False)).reshape(2, WEEK, -1).min(axis=0)
        beyond = np.nan_to_num(twice - week).reshape(7, DAY, -1)
        is_worse = beyond.mean(axis=1) * math.sqrt(DAY / (2 * reach + 1)) > _CLEAR * errors.mean(axis=0)
        is_worse = is_worse[:, None] & (beyond > 0) | (beyond > _CLEAR * errors)
        week += (beyond * is_worse).reshape(WEEK, -1)
    season.offsets = np.roll(week, now % WEEK, axis=0).astype(np.float32)
    season.levels = np.nan_to_num(_middle(daily_means, upper=False)).astype(np.float32)
    return np.asarray(daily_totals.mean(axis=0))


def _middle(rows: Floats, *, upper: bool) -> Floats:
    """The median along the first axis, leaving out NaN. Of an even number, one of the two in the middle."""
    places = np.maximum(np.isfinite(rows).sum(axis=0) - (not upper), 0) // 2
    return np.asarray(np.take_along_axis(np.sort(rows, axis=0), places[None], axis=0)[0])
