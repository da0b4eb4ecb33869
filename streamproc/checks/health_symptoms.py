"""Whether one feature's latest cells are broken.

A symptom is a property of a cell. It counts when its share has stepped up beyond chance, from a place that is searched
for, and the cells around it look as that kind of fault would leave them.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamproc.checks.health_cells import have_digits, keys_of, styles_of
from streamproc.checks.health_scan import CONSTANT, FEWEST_BROKEN, MISSING, REST, SPELLING, TYPE, UNIT
from streamproc.detection import breakage
from streamproc.detection.breakage import HARDLY_ANY, is_same_shape, shown, told_share
from streamproc.state.health import QUOTED_ROWS, TEXT
from streamproc.support.compiled import Floats, Mask

# All of these are judgements, and docs/explanation/feature-health.md has what they give.
_A_GOOD_PART = 0.15  # One of five producers, less what sampling may take off.
_ALL = 0.98
_SPARSE = 0.85  # A feature that is missing or the same this often may well be so for long.
_LIVELY = 0.5
_MEASURED_VALUES = 30
_FEWEST_CELLS = 16
_FAR_UNIT = math.log(30)  # Half way from a skewed number's ordinary move to minutes for seconds.
_FAR_SPREADS = 3.5
_UNITS = np.log([60, 100, 1000, 3600, 1e6])


class Symptom(NamedTuple):
    kind: int
    value: float
    """What `cells_with` needs to know it by."""
    old: float
    new: float
    account: str
    rows: int
    """Those since it began."""
    is_certain: bool
    """If not, other traffic could look the same, and the other features must tell."""


def cells_with(kind: int, value: float, cells: Floats, sound: Floats) -> Mask:
    """For a type, `value` is 1 for text. For a unit it is a magnitude: to exceed, or if negative to stay under."""
    if kind == MISSING:
        return np.isnan(cells)
    if kind == TYPE:
        return cells >= TEXT if value else cells < TEXT
    if kind == CONSTANT:
        return np.asarray(cells == value)
    if kind == UNIT:
        is_far = np.abs(cells) > value if value > 0 else np.abs(cells) < -value
        return np.asarray((cells < TEXT) & (cells != 0) & is_far)
    return (cells >= TEXT) & ~np.isin(cells, sound)


def is_lively(cells: Floats) -> bool:
    """Whether it varies from row to row, and not with the time."""
    counts, changes = np.unique(cells, return_counts=True)[1], int(np.count_nonzero(np.diff(cells)))
    return len(counts) > 1 and breakage.liveliness(counts, changes) > _LIVELY


def is_gliding(numbers: Floats) -> bool:
    """As a counter or a temperature is."""
    return bool(np.abs(np.diff(numbers)).mean() < _LIVELY * np.abs(numbers - numbers.mean()).mean())


def has_moved(was: Floats, now: Floats, beyond: float) -> bool:
    """At the level exp(-beyond), by the Dvoretzky-Kiefer-Wolfowitz bound."""
    return 2 * breakage.distance(was, now) ** 2 * len(was) * len(now) / (len(was) + len(now)) > beyond


def explains_gaps(cells: Floats, other: Floats, rows: int) -> bool:
    """Whether the latest `rows` lack a value only for values of `other` that have always lacked it.

    >>> plans = np.array([1, 2] * 20 + [2] * 10, float)
    >>> renewals = np.where(plans == 2, np.nan, 7)
    >>> explains_gaps(renewals, plans, 10), explains_gaps(renewals, plans * 0, 10)
    (True, False)
    """
    is_gap = np.isnan(cells)
    lacking = np.setdiff1d(other[:-rows][is_gap[:-rows]], other[:-rows][~is_gap[:-rows]])
    return bool(np.isin(other[-rows:][is_gap[-rows:]], lacking).mean() >= _ALL)


class _Rise(NamedTuple):
    start: int
    old: float
    new: float


class Examination:
    """The first `sound` cells are taken as usual. A rise needs the log-likelihood ratio `beyond`."""

    def __init__(self, cells: Floats, sound: int, beyond: float, texts: Mapping[float, str]) -> None:
        self._all, self._all_sound, self._beyond, self._texts = cells, sound, beyond, texts
        self._places = np.flatnonzero(~np.isnan(cells))
        self._cells, self._sound = cells[self._places], int(np.searchsorted(self._places, sound))

    def symptoms(self) -> Iterator[Symptom]:
        yield from self._missing()
        if min(self._sound, len(self._cells) - self._sound) < _FEWEST_CELLS:
            return
        is_text = bool(np.count_nonzero(self._cells[: self._sound] >= TEXT) > self._sound / 2)
        yield from self._other_type(not is_text)
        yield from self._constant()
        yield from self._respelled() if is_text else self._other_unit()

    def _rise(self, has_it: Mask, first: int, least: float = _A_GOOD_PART) -> _Rise | None:
        total, rows = np.count_nonzero(has_it), len(has_it)
        if np.count_nonzero(has_it[first:]) < 4 or first >= rows:
            return None
        starts, counts = np.arange(first, rows), np.cumsum(has_it)[first - 1 : -1]
        old, new = counts / starts, (total - counts) / (rows - starts)
        evidence = breakage.rise_evidence(old, starts, new, rows - starts) * (new > old)
        best = int(np.argmax(evidence))
        rise = _Rise(first + best, float(old[best]), float(new[best]))
        if rise.new - rise.old < least or rows - rise.start < _FEWEST_CELLS or evidence[best] < self._beyond:
            return None
        was = has_it[: rise.start]
        has_rested = np.diff(np.flatnonzero(~was), prepend=-1).max(initial=0) > REST
        return None if has_rested or evidence[best] * breakage.worth_of_runs(was) < self._beyond else rise

    def _symptom(self, kind: int, value: float, rise: _Rise, account: str, is_certain: bool) -> Symptom:
        rows = len(self._all) - int(self._places[rise.start])
        return Symptom(kind, value, rise.old, rise.new, account, rows, is_certain)

    def _missing(self) -> Iterator[Symptom]:
        rise = self._rise(np.isnan(self._all), self._all_sound)
        if not rise or rise.old > _SPARSE:
            return
        is_gone = rise.new >= _ALL
        if is_gone or rise.old < HARDLY_ANY or rise.old < _A_GOOD_PART < rise.new / 2:
            account, rows = told_share("missing", rise.old, rise.new), len(self._all) - rise.start
            yield Symptom(MISSING, 0, rise.old, rise.new, account, rows, is_gone and rise.old < 0.5)

    def _other_type(self, to_text: bool) -> Iterator[Symptom]:
        has_it = cells_with(TYPE, to_text, self._cells, self._cells)
        if (rise := self._rise(has_it, self._sound)) and rise.old < HARDLY_ANY:
            latest = self._all[-QUOTED_ROWS:]
            examples = latest[cells_with(TYPE, to_text, latest, latest)]
            what = "text" if to_text else "a number"
            what += f" such as {self._shown(examples[-1])}" if len(examples) else ""
            yield self._symptom(TYPE, to_text, rise, told_share(what, rise.old, rise.new), True)

    def _constant(self) -> Iterator[Symptom]:
        value = _commonest(self._cells[-FEWEST_BROKEN:])
        if not (rise := self._rise(self._cells == value, self._sound)) or rise.old > _SPARSE:
            return
        was, now = np.split(self._cells, [rise.start])
        account = told_share(self._shown(value), rise.old, rise.new)
        if not is_lively(was):
            # An hour or a month may stand still at any value of its own.
            if value == -1 and rise.new >= _ALL and was.min() >= 0 and len(np.unique(was)) > 2:
                yield self._symptom(CONSTANT, value, rise, account, True)
            return
        is_measured = was.max() < TEXT and len(np.unique(was)) > _MEASURED_VALUES
        if was.max() < TEXT and is_gliding(was) and abs(value - was[-3]) < 5 * np.abs(np.diff(was[-REST:])).mean():
            return  # It came to rest, as sunlight does.
        if rise.new >= _ALL:
            is_unseen = not (was == value).any()
            is_certain = (is_measured and rise.old < _A_GOOD_PART) or (is_unseen and (value <= 0 or value >= TEXT))
        elif (
            rise.old < HARDLY_ANY
            and (is_measured or (value < 0 and was[was != value].min() >= 0))
            and (value <= 0 or _is_scattered(now == value, was))
            and not has_moved(was, now[now != value], self._beyond / 4)
        ):
            is_certain = False
        else:
            return
        yield self._symptom(CONSTANT, value, rise, account, is_certain)

    def _other_unit(self) -> Iterator[Symptom]:
        places = np.flatnonzero((self._cells != 0) & (self._cells < TEXT))
        numbers, sound = self._cells[places], int(np.searchsorted(places, self._sound))
        if sound < _FEWEST_CELLS:
            return
        sizes = np.sort(np.abs(numbers[:sound]))
        middle, edge = sizes[sound // 2], sound // 50
        for limit in (float(max(sizes[-1 - edge], 3 * middle)), -float(min(sizes[edge], middle / 3))):
            is_far = cells_with(UNIT, limit, numbers, numbers)
            if not (rise := self._rise(is_far, sound)):
                continue
            was, now = np.split(numbers, [rise.start])
            is_far, rise = is_far[rise.start :], rise._replace(start=int(places[rise.start]))
            if growth := _growth(was, now):
                error = float(np.log(np.abs(now)).std()) / math.sqrt(len(now))
                is_known = _is_known_unit(math.log(growth), 3 * error)
                yield self._symptom(UNIT, limit, rise, breakage.told_factor(growth), is_known)
            elif (
                _FEWEST_CELLS <= np.count_nonzero(is_far) <= len(now) - _FEWEST_CELLS
                and (growth := _growth(was, now[is_far]))
                and not has_moved(was, now[~is_far], self._beyond / 4)
            ):
                account = f"{breakage.told_factor(growth)}, in {rise.new:.0%} of records"
                yield self._symptom(UNIT, limit, rise, account, False)

    def _respelled(self) -> Iterator[Symptom]:
        cells, sound = self._cells, self._cells[: self._sound]
        known, counts = np.unique(sound[sound >= TEXT], return_counts=True)
        if np.count_nonzero(counts == 1) > len(sound) / 3:
            return  # Free text or ids.
        is_novel, keys = cells_with(SPELLING, 0, cells, known), keys_of(known[counts > 1])
        if not is_novel.any():
            return
        is_alike = is_novel & np.isin(keys_of(cells), keys)
        if len(np.unique(keys)) == len(keys) and (rise := self._rise(is_alike, self._sound, _A_GOOD_PART / 3)):
            if new := _commonest(cells[is_alike], least=2):
                old = known[counts > 1][keys == keys_of(np.array(new))][0]
                account = breakage.told_spelling(self._texts[old], self._texts[new])
                yield self._symptom(SPELLING, 0, rise, account, True)
        elif (rise := self._rise(is_novel, self._sound, _A_GOOD_PART / 2)) and is_lively(sound):
            yield from self._replaced(rise, known[counts > 1], cells[rise.start :][is_novel[rise.start :]])

    def _replaced(self, rise: _Rise, usual: Floats, novel: Floats) -> Iterator[Symptom]:
        was, now = np.split(self._cells, [rise.start])
        gone, styles = was[np.isin(was, usual) & ~np.isin(was, now)], styles_of(usual)
        is_in_style = np.isin(styles_of(novel), styles)
        is_other_style = not is_in_style.all()
        if not (new := _commonest(novel, least=2)) or (have_digits(novel) and not is_other_style):
            return  # Dates, versions and batches take each other's place.
        lost, values = len(gone) / len(was), len(np.unique(novel))
        # Values that should have come many times are gone, and new ones have just their share.
        is_swap = len(gone) > 0 and 0.7 < rise.new / lost < 1.4
        is_swap = is_swap and int((gone == _commonest(gone)).sum()) / len(was) * len(now) > self._beyond / 2
        is_whole = rise.new >= _ALL and values > 1 and len(gone) > 0
        is_other_code = np.ptp(styles) == 0 and is_other_style and min(values, len(usual)) > 2
        if is_whole or is_swap or (is_other_code and rise.new > _A_GOOD_PART):
            old = _commonest(gone if is_whole or is_swap else was[np.isin(was, usual)])
            account = breakage.told_replacement(self._texts[old], self._texts[new])
            yield self._symptom(SPELLING, 0, rise, account, is_whole and not is_in_style.any())

    def _shown(self, cell: float) -> str:
        return shown(self._texts[cell] if cell >= TEXT else cell)


def _is_scattered(has_it: Mask, was: Floats) -> bool:
    """As one producer's default would be, for long, where a price that sticks comes in runs."""
    is_common = len(has_it) >= 3 * FEWEST_BROKEN and has_it.mean() > 1.5 * _A_GOOD_PART
    return is_common and breakage.worth_of_runs(has_it) > _LIVELY and not is_gliding(was)


def _growth(was: Floats, now: Floats) -> float | None:
    """The factor between them, if it is that of a unit."""
    old, new = np.log(np.abs(was)), np.log(np.abs(now))
    if min(len(np.unique(was)), len(np.unique(now))) < 3:
        return None
    if is_gliding(old) or not is_lively(was):
        # Its own course may lead anywhere, so it must jump by a known unit and then go on as it did.
        jump = float(np.median(new[:3]) - np.median(old[-3:]))
        return math.exp(jump) if _is_known_unit(jump) and new.std() < 0.1 else None
    shift, spread = float(new.mean() - old.mean()), float(old.std())
    least = min(_FAR_UNIT, max(math.log(breakage.OTHER_UNIT), _FAR_SPREADS * spread)) + spread / math.sqrt(len(now))
    if abs(shift) < least:
        return None
    if len(np.unique(was)) < _MEASURED_VALUES:  # A factor that is slightly off would part equal values.
        return math.exp(shift) if 0.6 * spread < new.std() < 1.6 * spread else None
    return math.exp(shift) if is_same_shape(was, now / math.exp(shift)) else None


def _is_known_unit(shift: float, error: float = 0) -> bool:
    return bool(np.abs(abs(shift) - _UNITS).min() < 0.1 + error)


def _commonest(cells: Floats, least: int = 1) -> float:
    """0 if none comes `least` times."""
    values, counts = np.unique(cells, return_counts=True)
    return float(values[np.argmax(counts)]) if counts.max() >= least else 0.0
