"""How sure the deployed model was of a record, as one of a few bands. An error in a sure band is stronger evidence.

>>> bands_of(as_numbers([None, 0.5, 0.1, 0.97, 1.0, -3.5, (0.1, 0.85, 0.05), {"a": 2.0, "b": 9.0}])).tolist()
[0, 1, 2, 3, 4, 3, 2, 4]
"""

import math
from collections.abc import Sequence

import numpy as np

from streamproc.records import Score
from streamproc.support.compiled import Floats, Ints, compiled_in_place

# In log odds: a calibrated model errs there once in about 5, 20 and 90. More bands would each hold too few errors.
_EDGES = (1.5, 3.0, 4.5)
_CHANCE_EDGES = tuple(1 / (1 + math.exp(-edge)) - 0.5 for edge in _EDGES)
# Band 0 is for no score, so that scores which come or go move no band's rate.
BANDS = len(_EDGES) + 2


def as_numbers(scores: Sequence[Score | None]) -> Floats:
    """One for each record, and NaN for no score."""
    try:
        return np.fromiter(scores, float, len(scores))
    except (TypeError, ValueError):
        return np.array([_as_number(score) for score in scores])


def bands_of(numbers: Floats) -> Ints:
    """Each band depends on its own record alone. A number from 0 to 1 is a probability, and any other a margin."""
    bands = np.empty(len(numbers), np.uint8)
    _fill_bands(numbers, bands)
    return bands


def _as_number(score: Score | None) -> float:
    """Of several classes' scores, the likeliest against the next."""
    if not isinstance(score, tuple | dict):
        return math.nan if score is None else score
    values = sorted(score.values() if isinstance(score, dict) else score)
    if len(values) == 1:
        return values[0]
    if values[0] >= 0 and 0 < values[-1] <= 1:
        return values[-1] / (values[-1] + values[-2])
    return 1 / (1 + math.exp(values[-2] - values[-1]))


@compiled_in_place
def _fill_bands(numbers: Floats, bands: Ints) -> None:
    for place in range(len(numbers)):
        number = numbers[place]
        is_chance, band = (number >= 0) & (number <= 1), int(not math.isnan(number))
        for edge in range(len(_EDGES)):
            band += abs(number - 0.5) >= _CHANCE_EDGES[edge] if is_chance else abs(number) >= _EDGES[edge]
        bands[place] = band


def with_top_chances(numbers: Floats, scores: Sequence[Score | None] | None) -> Floats:
    """`numbers`, but of three or more classes the likeliest's chance, which tells more of how often it is wrong.

    >>> with_top_chances(np.array([0.3, 0.7, 0.5]), [0.3, (0.2, 0.6, 0.2), {"a": 7, "b": 7, "c": 7}]).round(2).tolist()
    [0.3, 0.6, 0.33]
    """
    if not scores or {tuple, dict}.isdisjoint(map(type, scores)):
        return numbers
    return np.array([_top_chance(*each) for each in zip(numbers.tolist(), scores, strict=True)])


def _top_chance(number: float, score: Score | None) -> float:
    if not isinstance(score, tuple | dict) or len(score) < 3:
        return number
    values = score.values() if isinstance(score, dict) else score
    if 0 < (top := max(values)) <= 1 and min(values) >= 0:
        return top / sum(values)
    return 1 / sum(math.exp(value - top) for value in values)
