"""The paper's BoundTable, computed and not simulated.

After n updates at decay d, a stable rate p gives the statistic

    R = 0.5 d^n + (1 - d) * sum(d^k I_k for k < n),    I_k ~ Bernoulli(p).

Its quantiles come from the saddlepoint approximation of Lugannani and Rice (1980), which holds far out in the tails,
where no simulation reaches. A table keeps the lower quantile of the sum, as a share of its largest value 1 - d^n, on a
grid of p and n. Upper quantiles follow by symmetry. Cells are filled when first needed.

>>> lower, upper = bounds(rate=0.85, decay=0.9, level=1e-4, updates=1000)
>>> round(lower, 2)
0.48
"""

import functools
import inspect
import math
import mmap

import numpy as np

from streamproc.support.compiled import Floats, compiled, compiled_in_place, inlined

# R's starting value in Algorithm 2.
START = 0.5

# Columns of the table. More would interpolate more closely, and each is a cell to compute on first use.
RATE_STEPS = 512
# Up to here each count of updates has a row, since the bounds move fast. Later rows grow further apart.
_EXACT_UPDATES = 32
SETTLED = 6.0  # After this many time constants the shape of the distribution has stopped changing.
_EDGE = 1e-4  # A bound this near to 0 or 1 would fire on rounding errors, so it is switched off.
# A bound just below 0, which no statistic can cross.
_OFF = -1e-9


@functools.lru_cache(maxsize=16)
def bound_table(decays: tuple[float, ...], levels: tuple[float, ...]) -> Floats:
    """An unfilled table by decay, level, updates and rate, which every stream with these settings shares."""
    # As plain Python, since an inlined step has no cache and would be compiled in every process.
    rows = [int(inspect.unwrap(_row_of)(SETTLED / (1 - decay))) + 2 for decay in decays]
    shape = len(decays), len(levels), max(rows), RATE_STEPS + 1
    # A quick decay needs few of the rows, and mapped pages that are never touched take no memory.
    table = np.frombuffer(mmap.mmap(-1, 8 * math.prod(shape), access=mmap.ACCESS_COPY)).reshape(shape)
    for part, needed in zip(table, rows, strict=True):
        part[:, :needed] = np.nan
    return table


def bounds(rate: float, decay: float, level: float, updates: int) -> tuple[float, float]:
    """The statistic falls below the first, or rises above the second, each with probability `level`."""
    table = bound_table((decay,), (level,))[0, 0]
    fade = decay**updates
    lower = lower_share(table, decay, level, column_of(rate), updates)
    upper = 1 - lower_share(table, decay, level, column_of(1 - rate), updates)
    return START * fade + (1 - fade) * lower, START * fade + (1 - fade) * upper


@inlined
def column_of(rate: float) -> float:
    """Where a rate lies on the grid, which is finest near 0 and 1, where the bounds bend most."""
    if rate <= 0.5:
        return RATE_STEPS * math.sqrt(rate / 2)
    return RATE_STEPS * (1 - math.sqrt((1 - rate) / 2))


@inlined
def _row_of(updates: float) -> float:
    return updates if updates <= _EXACT_UPDATES else 2 * math.sqrt(_EXACT_UPDATES * updates) - _EXACT_UPDATES


@inlined
def rate_at(column: int) -> float:
    from_edge = 2 * (min(column, RATE_STEPS - column) / RATE_STEPS) ** 2
    return 1 - from_edge if 2 * column > RATE_STEPS else from_edge


@compiled_in_place
def lower_share(table: Floats, decay: float, level: float, column: float, updates: int) -> float:
    """Interpolate between the four nearest cells of one decay's and one level's table."""
    row = _row_of(min(float(updates), SETTLED / (1 - decay)))
    top, left = int(row), min(int(column), RATE_STEPS - 1)
    share = 0.0
    for i in range(top, top + 2):
        for j in range(left, left + 2):
            weight = (1 - abs(row - i)) * (1 - abs(column - j))
            if weight > 0:
                if math.isnan(table[i, j]):
                    table[i, j] = _cell(decay, level, i, j)
                share += weight * table[i, j]
    return share


@compiled
def _cell(decay: float, level: float, row: int, column: int) -> float:
    updates = row if row <= _EXACT_UPDATES else round((row + _EXACT_UPDATES) ** 2 / (4 * _EXACT_UPDATES))
    miss = min(max(rate_at(RATE_STEPS - column), 1e-9), 1 - 1e-9)
    if miss ** min(updates, math.log(_EDGE) / math.log(decay)) >= level:
        return _OFF  # Nothing but misses is itself likelier than the level.

    # Slow decays have thousands of nearly equal weights, which are taken in groups.
    group = max(1, int(0.1 / (1 - decay)))
    weights, sizes = np.empty((updates + group - 1) // group), np.empty((updates + group - 1) // group)
    for k in range(len(weights)):
        sizes[k] = min(group, updates - k * group)
        weights[k] = decay ** float(k * group) * (1 - decay ** sizes[k]) / sizes[k] / (1 - decay ** float(updates))
    return 1 - _upper_quantile(weights, sizes, miss, level)


@compiled
def _upper_quantile(weights: Floats, sizes: Floats, chance: float, level: float) -> float:
    """Of a weighted sum of Bernoulli(chance) draws: bracket the tilt, then close in by the Illinois method."""
    target = math.sqrt(-math.log(level))
    low, low_gap = 0.0, math.sqrt(math.log(2)) - target
    high = min(target / math.sqrt(chance * (1 - chance) * weights[0] / 2), 4 / weights[0])
    quantile, depth = _tilted(weights, sizes, chance, high)
    while depth < target and high < 1e12:
        low, low_gap, high = high, depth - target, 2 * high
        quantile, depth = _tilted(weights, sizes, chance, high)
    high_gap = depth - target
    for _ in range(40):
        if abs(high_gap) < 1e-4:
            break
        tilt = high - high_gap * (high - low) / (high_gap - low_gap)
        quantile, depth = _tilted(weights, sizes, chance, tilt)
        if (depth - target) * high_gap < 0:
            low, low_gap = high, high_gap
        else:
            low_gap /= 2
        high, high_gap = tilt, depth - target
    return quantile


@compiled
def _tilted(weights: Floats, sizes: Floats, chance: float, tilt: float) -> tuple[float, float]:
    """The point whose saddlepoint is `tilt`, and sqrt(-log(P(sum > point))), which is nearly linear in the tilt."""
    cumulant = mean = variance = 0.0
    for k in range(len(weights)):
        total = chance + (1 - chance) * math.exp(-tilt * weights[k])
        tilted_chance = chance / total
        cumulant += sizes[k] * (tilt * weights[k] + math.log(total))
        mean += sizes[k] * weights[k] * tilted_chance
        variance += sizes[k] * weights[k] ** 2 * tilted_chance * (1 - tilted_chance)
    exponent = max(tilt * mean - cumulant, 1e-300)
    root, standardised = math.sqrt(2 * exponent), max(tilt * math.sqrt(variance), 1e-300)
    chernoff = math.exp(-exponent)
    tail = math.erfc(root / math.sqrt(2)) / 2 + chernoff / math.sqrt(2 * math.pi) * (1 / standardised - 1 / root)
    # The approximation fails where the distribution is a few lumps. Chernoff's bound always holds.
    return mean, math.sqrt(-math.log(max(tail if 0 < tail < chernoff else chernoff, 1e-300)))
