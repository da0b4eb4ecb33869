"""The cheap watch over every feature: it says when one is worth a closer look, and notes its habits.

Each cell falls into one bucket by its sort (missing, a text's style, a number's magnitude) and into one by its hash.
A look is due when a bucket holds far more of the latest rows than of those before.
"""

import numpy as np

from streamproc.checks.health_cells import STYLE_BITS
from streamproc.state.health import TEXT
from streamproc.support.compiled import Floats, Ints, Mask, compiled, inlined

STEP = 8
"""The rows between looks."""
HISTORY, REACH = 512, 256
"""The rows that are kept, and how far back in them a fault may begin."""
FEWEST_SOUND, FEWEST_BROKEN = 160, 32
REST = 32
"""This many equal cells in a row are a rest."""
HABIT = 16
"""A rest excuses others for this many times its length: a night covers the next, and a weekend the next."""

MISSING, CONSTANT, TYPE, UNIT, SPELLING = range(5)
"""The kinds of fault. As a mark: the row until which that kind is a habit of the feature."""
SINCE, LAST_KIND, LOOKS_PAID, MARKS = range(5, 9)
"""The other marks: the row from which its cells are sound, the kind of its last fault, and when its looks are paid."""
LOOK_PRICE, _CREDIT = 256, 24 * 256
"""In rows, for a close look that finds nothing. A feature beyond its credit gets one only for a stark change."""
UNSEEN, BROKEN = -1, 2**62
"""In place of such a row."""

_WINDOWS = (48, 192, HISTORY)
_HASHES = 64
_ZERO, _MINUS_ONE, _TEXTS, _NUMBERS = 1, 2, 3, 3 + 2**STYLE_BITS
_BUCKETS = _NUMBERS + 30 + _HASHES
_JUMP = 5  # A new unit parts two neighbours by this factor at least.
_NEWCOMER_ROWS = 32_000  # A feature that is new may be a burst, for 250,000 records at most.


@compiled
def scan(cells: Floats, origin: int, first: int, last: int, marks: Ints, rests: Floats, due: Mask) -> int:
    """Take the rows from `first` to `last`, or to a look with features `due`. Gives the number of the next row.

    Rows are numbered from the stream's start, and `cells` begins with the row `origin`.
    """
    bits, width = cells.view(np.uint64), cells.shape[1]
    counts = np.zeros((width, len(_WINDOWS), _BUCKETS), np.int16)
    start = max(first - HISTORY, 0)
    buckets = np.empty((HISTORY + 1, width, 2), np.uint8)
    for row in range(start, last):
        place, slot = row - origin, row % (HISTORY + 1)
        for column in range(width):
            buckets[slot, column, 0], buckets[slot, column, 1] = _buckets(cells[place, column], bits[place, column])
        for window, length in enumerate(_WINDOWS):
            if row >= first - length:
                _count(counts, window, buckets, slot, 1)
            if row >= first and row >= length:
                _count(counts, window, buckets, (row - length) % (HISTORY + 1), -1)
        if row < first or (row + 1) % STEP:
            continue
        for column in range(width):
            _note_habits(cells, origin, row + 1, column, marks, rests)
            is_watched = 0 <= marks[column, SINCE] <= row + 1 - FEWEST_SOUND - FEWEST_BROKEN
            due[column] = False
            if is_watched:
                usual = rests[column] if row < marks[column, CONSTANT] else np.nan
                habits = row < marks[column, MISSING], usual, row + _CREDIT < marks[column, LOOKS_PAID]
                due[column] = _stands_out(cells[: place + 1], row + 1, column, counts, buckets, habits)
        if due.any():
            return row + 1
    return last


@inlined
def _buckets(cell: float, bits: np.uint64) -> tuple[int, int]:
    if np.isnan(cell):
        return 0, 0
    if cell >= TEXT:
        sort = _TEXTS + int(bits >> np.uint64(52 - STYLE_BITS)) % 2**STYLE_BITS
    elif cell in (0.0, -1.0):
        sort = _MINUS_ONE if cell else _ZERO
    else:  # Each is eight times as large as the last.
        sort = _NUMBERS + int(bits >> np.uint64(52)) % 2048 // 3 % 30
    mixed = (bits ^ bits >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return sort, _BUCKETS - _HASHES + int(mixed >> np.uint64(58))


@inlined
def _count(counts: Ints, window: int, buckets: Ints, slot: int, step: int) -> None:
    for column in range(len(counts)):
        counts[column, window, buckets[slot, column, 0]] += step
        counts[column, window, buckets[slot, column, 1]] += step * (buckets[slot, column, 1] > 0)


@inlined
def _stands_out(
    cells: Floats, end: int, column: int, counts: Ints, buckets: Ints, habits: tuple[bool, float, bool]
) -> bool:
    """`cells` ends with the row before `end`. `habits`: it goes missing, rests at this value, is beyond its credit."""
    rows, has_new_value, reach_of_size = min(end, HISTORY), False, 0
    for back in range(1, STEP // 2 + 1):
        cell = cells[len(cells) - back, column]
        if cell == habits[1] or (habits[0] and np.isnan(cell)):
            continue
        for side in range(2):
            bucket = buckets[(end - back) % (HISTORY + 1), column, side]
            for window in range(2):
                length, count = _WINDOWS[window], counts[column, window, bucket]
                before = rows - length
                share = (counts[column, 2, bucket] - count) / max(before, 1)
                excess = count - share * length
                if excess < 0.1 * length or before < length:
                    continue
                is_stark = share < 0.05 and FEWEST_BROKEN <= count < FEWEST_BROKEN + STEP
                if habits[2] and (window or not (is_stark or (bucket < _NUMBERS and not share))):
                    continue
                # Four standard deviations, of which the reference has its part.
                if excess**2 < 16 * (length * share * (1 - share) * rows / before + 2):
                    continue
                if bucket < _NUMBERS and bucket != _ZERO:
                    return True
                if side == 1 or bucket == _ZERO:
                    has_new_value = True
                elif count > 4 * share * length:
                    reach_of_size = max(reach_of_size, length + 2 * STEP)
    # What moves with the time stands out at each step.
    if has_new_value and _is_lively(cells, len(cells) - rows, column, counts):
        return True
    for place in range(len(cells) - reach_of_size, len(cells)):
        earlier, cell = abs(cells[place - 1, column]), abs(cells[place, column])
        if not _JUMP * min(earlier, cell) > max(earlier, cell):
            return True
    return False


@inlined
def _is_lively(cells: Floats, first: int, column: int, counts: Ints) -> bool:
    changes, alike = 0, 0.0
    for place in range(first, first + FEWEST_SOUND):
        changes += cells[place, column] != cells[place + 1, column]
    for bucket in range(_BUCKETS - _HASHES, _BUCKETS):
        alike += (counts[column, 2, bucket] / (len(cells) - first)) ** 2
    return changes > FEWEST_SOUND * max(0.1, 0.4 * (1 - alike))


@inlined
def _note_habits(cells: Floats, origin: int, end: int, column: int, marks: Ints, rests: Floats) -> None:
    """A rest is noted once it is out of a fault's reach, so that no fault excuses itself."""
    if marks[column, SINCE] == UNSEEN:
        for row in range(end - 1, end - STEP - 1, -1):
            if not np.isnan(cells[row - origin, column]):
                marks[column, SINCE], marks[column, MISSING] = row, row + min(4 * row, _NEWCOMER_ROWS)
        return
    first = end - REACH - REST
    if first < marks[column, SINCE]:
        return
    value = cells[first - origin, column]
    for place in range(first - origin + 1, first - origin + REST):
        if cells[place, column] != value and not (np.isnan(value) and np.isnan(cells[place, column])):
            return
    kind = MISSING if np.isnan(value) else CONSTANT
    marks[column, kind] = max(marks[column, kind], end + HABIT * REST) + HABIT * STEP
    if kind == CONSTANT:
        rests[column] = value
