"""Which parts of the traffic are watched: each common value of a column, and each tenth and each end of a number."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamproc.events import Segment
from streamproc.state.cells import TEXT, code_of, widened
from streamproc.state.reference import FIRST_NAMED_FIELD, PARTITION, Drawn, Slice
from streamproc.support.compiled import Floats, Ints, Mask, compiled

MOST_SEGMENTS = 1500
"""Of one model: a dozen for each feature that is watched. Each takes about 700 bytes of its state."""
# A value needs both. A rarer one cannot show a loss within the longest window, and so an id is never a segment.
_LEAST_SHARE, _FEWEST_ROWS = 0.005, 8
LARGEST_SHARE = 0.6  # A larger one is left to the whole stream.
_MOST_CODES = 16
_ROWS_FOR_RANGES = 200
_ENDS = (3, 7)  # In tenths.


def new_segments(rows: Drawn, known: list[Slice]) -> list[Slice]:
    """Ranges are chosen once, so that each keeps its past."""
    taken = {(each.is_feature, each.column, each.low) for each in known if is_one_value(each)}
    ranged = {(each.is_feature, each.column) for each in known if not is_one_value(each)}
    found = []
    for is_feature, table in ((False, rows.fields), (True, rows.features)):
        for column, cells in enumerate(table.T):
            is_code = not is_feature and column == PARTITION
            for low, high in _bounds(cells, is_code, has_ranges=(is_feature, column) in ranged):
                if (is_feature, column, low) not in taken or high != _after(low):
                    value = f"{low:.7g}" if high == _after(low) and low < TEXT else None
                    found.append(Slice(is_feature, column, low, high, value))
    return found[: MOST_SEGMENTS - len(known)]


def is_one_value(segment: Slice) -> bool:
    return segment.high == _after(segment.low)


def slice_of(segment: Segment, features: list[str], fields: list[str]) -> Slice:
    """The way back from an event's words."""
    is_feature = segment.feature not in fields
    column = features.index(segment.feature) if is_feature else FIRST_NAMED_FIELD + fields.index(segment.feature)
    if segment.value is None:
        return Slice(
            is_feature,
            column,
            -TEXT if segment.low is None else segment.low,
            TEXT if segment.high is None else segment.high,
        )
    try:
        cell = float(np.float32(segment.value))
    except ValueError:
        cell = code_of(segment.value)
    return Slice(is_feature, column, cell, _after(cell), segment.value)


class Segments:
    def __init__(self, segments: list[Slice]) -> None:
        self._fields = 1 + max((each.column for each in segments if not each.is_feature), default=0)
        self._features = 1 + max((each.column for each in segments if each.is_feature), default=0)
        self._columns = np.array([each.column + self._fields * each.is_feature for each in segments], int)
        self._lows, self._highs = (
            np.array([(each.low, each.high) for each in segments], np.float32).reshape(-1, 2).T.copy()
        )

    def members(self, rows: Drawn) -> Mask:
        """For each row and segment."""
        return np.asarray(self.within(rows, np.ones(len(rows))) == 1)

    def within(self, rows: Drawn, values: Floats) -> Floats:
        """Each row's value in the columns of its segments, and NaN in the others."""
        cells = np.concatenate([widened(rows.fields, self._fields), widened(rows.features, self._features)], axis=1)
        return _within(cells, self._columns, self._lows, self._highs, values)


@compiled
def _within(cells: Floats, columns: Ints, lows: Floats, highs: Floats, values: Floats) -> Floats:
    found = np.empty((len(cells), len(columns)))
    for row in range(len(cells)):
        for segment in range(len(columns)):
            cell = cells[row, columns[segment]]
            found[row, segment] = values[row] if (lows[segment] <= cell) & (cell < highs[segment]) else np.nan
    return found


def _bounds(cells: Floats, is_code: bool, *, has_ranges: bool) -> Iterator[tuple[float, float]]:
    if has_ranges and not ((np.rint(cells) == cells) | np.isnan(cells)).all():
        return
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    numbers = np.sort(cells[cells < TEXT])
    is_common = counts >= max(_LEAST_SHARE * len(cells), _FEWEST_ROWS)
    # Whole numbers that mostly repeat may be the ids of shops or tenants, whose order means nothing.
    has_codes = is_code or np.count_nonzero(values < TEXT) <= _MOST_CODES
    are_ids = (np.rint(numbers) == numbers).all() and 2 * counts[is_common].sum() > len(cells)
    is_wanted = is_common & (counts <= LARGEST_SHARE * len(cells)) & ((values >= TEXT) | has_codes | are_ids)
    yield from ((value, _after(value)) for value in values[is_wanted].tolist())
    if not (has_codes or has_ranges) and len(numbers) >= _ROWS_FOR_RANGES:
        cuts = [-TEXT, *numbers[np.arange(1, 10) * len(numbers) // 10].tolist(), TEXT]
        for low, high in dict.fromkeys([*pairwise(cuts), (-TEXT, cuts[_ENDS[0]]), (cuts[_ENDS[1]], TEXT)]):
            if 0 < np.count_nonzero((low <= numbers) & (numbers < high)) <= LARGEST_SHARE * len(cells):
                yield low, high


def _after(value: float) -> float:
    return float(np.nextafter(np.float32(value), np.float32(np.inf)))
