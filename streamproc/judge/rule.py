"""The one rule: a window is beyond its past if it exceeds the usual level by more than chance and the past's own
spells allow, and by enough to matter.

    rise² > chance² + (_SPREADS_ALLOWED · spread)²

Chance is bounded by Hoeffding's third theorem (1963), from a record's variance and its greatest rise. For a share it
is the binomial likelihood ratio, so it holds for a rare event as well as for a common one.
"""

from typing import NamedTuple

import numpy as np

from streamproc.signals.table import COUNT, SQUARES, SUM
from streamproc.state.judge import BLOCK, BLOCKS, KEPT_BLOCKS, LEVEL, RECORDS, SPREADS, USUAL_ROWS, VARIANCE, WINDOWS
from streamproc.support.compiled import Floats, Ints, Mask, compiled

# All from the drills. Bad spells have a long tail, so the worst one counts too: 1.6 times its height is allowed.
_SPREADS_ALLOWED, _PEAK, _PEAK_BY_CHANCE = 4.0, 0.4, 2.0
# A past of few windows shows little of that tail. Its spread counts for more, and it is taken to have some in any case.
_YOUTH, _UNSEEN, _YOUNG_BLOCKS = 4.0, 1.1, 8
_RESTLESS = 0.8  # A signal whose short windows stray by so many standard errors has spells of its own.
_WHILE_OPEN = 1.3  # A broken model strays further than a sound one.
# A spell that ended by itself stays in the past at up to so many times its limit, unless it was that much higher again.
_TEMPERED, _OUTAGE = 1.5, 3.0
_USUAL_DEVIATIONS = 5.0
GRAIN = 64
"""Moments are multiples of its inverse, so their sums are exact in any order, and they compress well."""
_FEWEST_BLOCKS, _FEWEST_RECORDS = 3, 20
SETTLING_BLOCKS = 12
"""After a rise, a signal needs so many at its new level before it can show a further problem."""
_WINDOWS_FOR_A_SPREAD = 4  # With room for fewer, a shorter window stands in.

FIXED, START, SLOPE, WHOLE_LOSS = range(4)
"""Rows of the sizes that matter. See `least_rise`."""


class Columns(NamedTuple):
    """The past as the kernels take it. The last axis of each is the column, but `hours` has the blocks."""

    moments: Floats
    hours: Ints
    offsets: Floats
    edges: Floats
    """By hour of the week: the season's part, and how much more the next hour or the last has, as at a steep edge."""
    claims: Ints
    """The blocks since the latest rise of an open incident that has claimed the column, else 0."""
    spent: Ints
    memory: Floats
    floors: Floats
    """The level that the season's parts are measured from. A trough that stays away must not lower it."""
    baselines: Floats
    """Each one's level, and the records behind it."""
    keeps_age: Mask
    """Whether the spreads that it had before an incident still show its tail. A broken model's loss has new ones."""


@compiled
def beyond(past: Columns, sizes: Floats, whole: int, needed: Floats) -> Floats:
    """For each column: its greatest surprise over any window, as a share of `needed`; that window; and the level."""
    moments, blocks = past.moments, len(past.moments)
    found, totals = np.zeros((3, len(needed))), np.zeros((len(WINDOWS) + 1, 3, len(needed)))
    for window in range(len(WINDOWS) + 1):
        total, end = totals[window], WINDOWS[window] if window < len(WINDOWS) else KEPT_BLOCKS
        if window:
            total += totals[window - 1]
        for block in range(max(blocks - end, 0), blocks - (WINDOWS[window - 1] if window else 0)):
            counts, sums, offsets = moments[block, COUNT], moments[block, SUM], past.offsets[past.hours[block]]
            for column in range(len(needed)):
                counts_too = (past.claims[column] == 0) | (blocks - block <= past.claims[column])
                total[COUNT, column] += counts_too * counts[column]
                total[SUM, column] += counts_too * (sums[column] - counts[column] * offsets[column])
    usual = np.zeros(USUAL_ROWS)
    for column in range(len(needed)):
        for window in range(len(WINDOWS)):
            count, total = totals[window, COUNT, column], totals[window, SUM, column]
            if not count or WINDOWS[window] >= (past.claims[column] or blocks):
                continue
            if WINDOWS[window] > WINDOWS[-1] - past.spent[column]:
                break
            _level(past, column, totals[-1, COUNT, column] - count, totals[-1, SUM, column] - total, usual)
            rise = total / count - usual[LEVEL]
            least = least_rise(sizes, column, usual[LEVEL], count / max(totals[window, COUNT, whole], 1))
            if rise < least or usual[RECORDS] < _FEWEST_RECORDS:
                continue
            for block in range(blocks - WINDOWS[window], blocks):
                rise -= moments[block, COUNT, column] * past.edges[past.hours[block], column] / count
            _usual(past, column, WINDOWS[window], window, window + 1, usual)
            if rise >= least and usual[BLOCKS] >= (SETTLING_BLOCKS if past.claims[column] else _FEWEST_BLOCKS):
                if past.claims[column]:
                    usual[SPREADS + window] *= _WHILE_OPEN
                    usual[BLOCKS] = max(usual[BLOCKS], past.memory[BLOCKS, column] * past.keeps_age[column])
                share = surprise(rise, count, usual, window) / needed[column]
                if share > found[0, column]:
                    found[0, column], found[1, column], found[2, column] = share, window, usual[LEVEL]
    return found


@compiled
def least_rise(sizes: Floats, column: int, level: float, share: float) -> float:
    """The greater of a fixed size and a line in the usual level. A segment may cost the whole model its least instead.

    A segment's signal is its distance from all records, which is that from the others times their share.
    """
    least = max(sizes[FIXED, column], sizes[START, column] + sizes[SLOPE, column] * level)
    if sizes[WHOLE_LOSS, column]:
        least = min(least, sizes[WHOLE_LOSS, column] / max(share, 1e-9)) * max(1 - share, 0.4)
    return float(least)


@compiled
def surprise(rise: float, count: float, usual: Floats, window: int) -> float:
    """Minus the logarithm of the chance of such a rise, once the past's spells are allowed for."""
    allowed = allowance(usual, window, count)
    if rise <= allowed:
        return 0.0
    records, jump = 1 / (1 / count + 1 / usual[RECORDS]), min(max(1 - usual[LEVEL], 1e-3), 1.0)
    whole = usual[VARIANCE] + jump**2
    was, now = usual[VARIANCE] / whole, min((usual[VARIANCE] + jump * np.sqrt(rise**2 - allowed**2)) / whole, 1 - 1e-9)
    return float(records * (now * np.log(now / was) + (1 - now) * np.log((1 - now) / (1 - was))))


@compiled
def allowance(usual: Floats, window: int, count: float) -> float:
    length, blocks = WINDOWS[window], max(usual[BLOCKS], _YOUNG_BLOCKS)
    seen = _SPREADS_ALLOWED * usual[SPREADS + window] * (1 + _YOUTH * length / max(blocks, length))
    unseen = _UNSEEN * np.sqrt(
        usual[VARIANCE] / max(length, count / BLOCK) * _YOUNG_BLOCKS / max(blocks, usual[RECORDS] / BLOCK)
    )
    return float(np.hypot(seen, min(unseen, (1 - usual[LEVEL]) / 2)))


@compiled
def usual_before(past: Columns, columns: Ints, but: int) -> Floats:
    """What was usual in those columns before the latest `but` blocks."""
    found = np.zeros((len(columns), USUAL_ROWS))
    for place in range(len(columns)):
        _usual(past, columns[place], but, 0, len(WINDOWS), found[place])
    return found.T.copy()


@compiled
def _level(past: Columns, column: int, count: float, total: float, usual: Floats) -> float:
    """A claimed column has its level since the claim. Any other has the lower of its recent level and its baseline.

    Gives the records that the memory counts for: those that a long incident has taken from the past.
    """
    old = past.memory[LEVEL, column]
    if past.claims[column]:
        usual[RECORDS], usual[LEVEL] = count, max(total / max(count, 1e-9), old)
        return 0.0
    weight = max(past.memory[RECORDS, column] / 2 - count, 0.0)
    usual[RECORDS] = count + weight
    usual[LEVEL] = min(
        max((total + weight * old) / max(count + weight, 1e-9), past.floors[column]), past.baselines[LEVEL, column]
    )
    return float(weight)


@compiled
def _usual(past: Columns, column: int, but: int, first_window: int, end_window: int, usual: Floats) -> None:
    """Fills in `usual`, with the spreads of those windows."""
    end, held = max(len(past.moments) - but, 0), 0
    age = max(min(past.claims[column] - but, end), 0) if past.claims[column] else end
    counts, sums, raw, squares = np.zeros(age + 1), np.zeros(age + 1), 0.0, 0.0
    for place in range(age):
        block = end - age + place
        count, total = past.moments[block, COUNT, column], past.moments[block, SUM, column]
        counts[place + 1] = counts[place] + count
        sums[place + 1] = sums[place] + total - count * past.offsets[past.hours[block], column]
        raw, squares = raw + total, squares + past.moments[block, SQUARES, column]
        held += held > 0 or count > 0
    weight, old = _level(past, column, counts[age], sums[age], usual), past.memory[VARIANCE, column]
    # One unit more, since a past in which nothing happened does not show that nothing can.
    scatter = max(squares - raw**2 / max(counts[age], 1.0), 0.0) + weight * old + 1
    usual[VARIANCE] = max(scatter / (usual[RECORDS] + 1), old * (past.claims[column] > 0))
    if usual[LEVEL] == past.baselines[LEVEL, column]:
        usual[RECORDS] = max(usual[RECORDS], past.baselines[RECORDS, column])
    usual[BLOCKS] = min(held + past.memory[BLOCKS, column] * (weight > 0), KEPT_BLOCKS)
    for window in range(first_window, end_window):
        length = max(min(WINDOWS[window], held // _WINDOWS_FOR_A_SPREAD), 1)
        spread = spread_of(counts, sums, usual[VARIANCE], length) if squares else 0.0
        usual[SPREADS + window] = max(
            spread * (length / WINDOWS[window]) ** 0.25, past.memory[SPREADS + window, column]
        )


@compiled
def spread_of(counts: Floats, sums: Floats, variance: float, length: int) -> float:
    """How far windows of so many blocks have strayed beyond chance. `counts` and `sums` are running totals from 0.

    A window strays only by as much as it differs from both the blocks before and those after it. So a bad spell that
    ended widens the range, and a step or a slide does not.
    """
    squares = chance = weights = peak = 0.0
    for first in range(len(counts) - length):
        own, before, after = counts[first + length] - counts[first], counts[first], counts[-1] - counts[first + length]
        if own > 0 and min(before, after) >= own / 2:
            mean = (sums[first + length] - sums[first]) / own
            back, forth = mean - sums[first] / before, mean - (sums[-1] - sums[first + length]) / after
            square = min(back**2, forth**2) if back * forth > 0 else 0.0
            squares, chance, weights = squares + own * square, chance + variance, weights + own
            if back > 0:
                peak = max(peak, square - _PEAK_BY_CHANCE**2 * variance / own)
    if not weights:
        return 0.0
    return float(max(np.sqrt(max(squares - chance, 0.0) / weights), _PEAK * np.sqrt(peak)))


@compiled
def temper(spell: Floats, columns: Ints, usual: Floats) -> None:
    """Scales the blocks' rises down to what may stay in the past. On a steady signal nothing may, nor of an outage."""
    for column in columns:
        own, worst = usual[:, column].copy(), 1.0
        for window in range(len(WINDOWS) if own[RECORDS] else 0):
            for end in range(WINDOWS[window], len(spell) + 1):
                count = max(spell[end - WINDOWS[window] : end, COUNT, column].sum(), 1e-9)
                rise = spell[end - WINDOWS[window] : end, SUM, column].sum() / count - own[LEVEL]
                worst = max(worst, rise / limit(own, window, count) / _TEMPERED)
        chance = np.sqrt(own[VARIANCE] * max(own[BLOCKS], 1) / max(own[RECORDS], 1) / WINDOWS[1])
        is_kept = worst <= _OUTAGE and own[SPREADS + 1] > _RESTLESS * chance
        for block in range(len(spell)):
            count, total = spell[block, COUNT, column] * is_kept, spell[block, SUM, column] * is_kept
            spell[block, COUNT, column] = count
            spell[block, SUM, column] = (
                np.rint((count * own[LEVEL] + (total - count * own[LEVEL]) / worst) * GRAIN) / GRAIN
            )
            spell[block, SQUARES, column] = np.rint(count * (own[VARIANCE] + own[LEVEL] ** 2) * GRAIN) / GRAIN


@compiled
def limit(usual: Floats, window: int, count: float) -> float:
    """About the greatest rise that the rule lets pass, under the default budget."""
    return float(np.hypot(allowance(usual, window, count), _USUAL_DEVIATIONS * np.sqrt(usual[VARIANCE] / count)))
