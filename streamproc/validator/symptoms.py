"""Features that look broken between two windows, by the same examination of cells as the judge's."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamproc.detection.rates import shift_scores
from streamproc.learning.table import flattened
from streamproc.records import Features
from streamproc.signals.profile import IS_LIVELY, IS_MEASURED, examine, having, outside_range, profile_of
from streamproc.state.cells import LARGEST_NUMBER, code_of
from streamproc.state.reference import Profile
from streamproc.support.compiled import Floats

_ROWS, _MOST_FEATURES = 1000, 500  # They bound the time. A fault is no subtle thing, so more rows would add little.
_A_GOOD_PART = 0.2  # Of the records: a fault may hit only one of some five producers.
_HARDLY_ANY, _MOST, _NEARLY_ALL = 0.06, 0.5, 0.95  # As in the judge's causes.
_BEYOND_CHANCE = 5.3  # Standard errors. Chance gives it once in ten million, and there are many features and looks.
_SHOWN_LENGTH = 40  # Enough to know a value by, in a sentence.
# The kinds of symptom, as they are told.
_MISSING, _SAME, _ODD, _NEW = "missing", "{}", "of another type, style or size, such as {},", "new, such as {},"

Named = dict[str, Any]


class Symptom(NamedTuple):
    feature: str
    account: str
    """What happened to it, as the rest of a sentence."""
    is_certain: bool
    """If not, other traffic could look the same, and the other features and the labels must tell."""
    is_unmatched: bool
    """Its cells are like none of the other window's, so there are no labels to compare."""


def find_symptoms(
    before: Sequence[Features], after: Sequence[Features], block_length: int, *, repairs: bool
) -> list[Symptom]:
    """One for each feature at most. With `repairs`, a fault that ended counts too."""
    # The last rows of the first window are the likeliest to have the fault already.
    old, new = _named(before[: len(before) * 9 // 10][-_ROWS:]), _named(after[-_ROWS:])
    names = [name for name, _ in Counter(chain(*old, *new)).most_common(_MOST_FEATURES)]
    first, second = ((rows, _cells(rows, names)) for rows in (old, new))
    found = [symptom for _, symptom in _risen(names, first, second, block_length)]
    # Numbers that shrink towards zero stay within their range, so that too shows only when looking back.
    found += [
        Symptom(symptom.feature, f"was {symptom.account[3:]} since the change", False, symptom.is_unmatched)
        for kind, symptom in _risen(names, second, first, block_length)
        if repairs or kind == _ODD
    ]
    clearest: dict[str, Symptom] = {}
    for symptom in sorted(found, key=lambda each: (not each.is_certain, not each.is_unmatched)):
        clearest.setdefault(symptom.feature, symptom)
    return list(clearest.values())


def _risen(
    names: list[str], sound: tuple[list[Named], Floats], suspect: tuple[list[Named], Floats], block_length: int
) -> Iterator[tuple[str, Symptom]]:
    # The usual shares are those of rows that the profile has not seen, where an id or a time is always new too.
    learnt, held_out = np.array_split(sound[1], 2)
    if not len(learnt):
        return
    profile = profile_of(learnt, np.zeros(len(learnt)))
    marks = _marks(profile, held_out), _marks(profile, suspect[1])
    is_measured = having(profile, IS_MEASURED)
    for kind, marked in marks[1].items():
        counts = [np.column_stack([np.nansum(each[kind], 0), np.isfinite(each[kind]).sum(0)]) for each in marks]
        old, new = (count[:, 0] / np.maximum(count[:, 1], 1) for count in counts)
        is_clear = shift_scores(counts[0] / block_length, counts[1] / block_length) >= _BEYOND_CHANCE
        for column in np.flatnonzero(is_clear & (new - old >= _A_GOOD_PART)):
            name, was_rare, is_total = names[column], old[column] < _HARDLY_ANY, new[column] > _NEARLY_ALL
            if kind == _MISSING or (kind == _SAME and is_measured[column]):
                is_certain = was_rare or is_total
            elif is_total if kind == _SAME else was_rare:
                is_certain = kind == _ODD and (is_total or (is_measured[column] and new[column] > _MOST))
            else:
                continue  # The shares of a code's values move all the time, and a clock is always leaving its range.
            example = repr(suspect[0][np.nanargmax(marked[:, column])].get(name))[:_SHOWN_LENGTH]
            account = f"is {kind.format(example)} in {new[column]:.0%} of records, against {old[column]:.0%}"
            yield kind, Symptom(name, account, bool(is_certain), bool(is_total and (is_certain or kind != _SAME)))


def _marks(profile: Profile, table: Floats) -> dict[str, Floats]:
    """For each kind of symptom: 1 where a cell has it, 0 where not, and NaN where it has no say."""
    cells = examine(profile, table)
    is_new = np.fmax(cells.unseen, np.maximum(cells.odd, outside_range(profile, table) & having(profile, IS_LIVELY)))
    return {_MISSING: cells.missing, _SAME: cells.same, _ODD: cells.odd, _NEW: is_new}


def _named(rows: Sequence[Features]) -> list[Named]:
    return [row if isinstance(row, dict) else {str(n): cell for n, cell in enumerate(row)} for row in flattened(rows)]


def _cells(rows: list[Named], names: list[str]) -> Floats:
    cells = [_cell(row.get(name)) for row in rows for name in names]
    return np.array(cells, np.float32).reshape(len(rows), len(names))


def _cell(value: object) -> float:
    if isinstance(value, str):
        return code_of(value)
    return value if isinstance(value, int | float) and abs(value) < LARGEST_NUMBER else math.nan
