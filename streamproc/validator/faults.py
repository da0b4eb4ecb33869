"""Features that broke between two windows: gone, constant, or of another type, spelling or unit."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from streamproc.detection import breakage
from streamproc.detection.breakage import HARDLY_ANY, OTHER_UNIT, is_same_shape, shown, spelling_key, told_share
from streamproc.learning.table import flattened
from streamproc.records import Features
from streamproc.support.compiled import Floats, Mask

_ROWS = 1000  # Of each window. A fault is no subtle thing.
_MOST_FEATURES = 500  # Each costs a pass over the rows.
_NEARLY_ALL = 0.95
_A_GOOD_PART = 0.2  # A fault may hit one of several producers.
# The log-likelihood ratio that a difference must have. Chance gives it once in a million, and there are many features.
_BEYOND_CHANCE = 14.0
_MAYBE_OTHER_UNIT = 1.4
_MEASURED_VALUES = 10  # With fewer different values, a number is a code or a flag.
_LIVELY = 0.2  # Neighbours differ about as much as any two rows, unless a feature moves with the time.
_MISSING = None
_NUMBER = (int, float)
_LARGEST = 1e100  # Beyond this, squares overflow.


class Fault(NamedTuple):
    feature: str
    account: str
    """What happened to it, as the rest of a sentence."""
    is_certain: bool = True
    """If not, other traffic could look the same, and the other features and the labels must tell."""
    undo: tuple[float, float] | None = None
    """The factor and the shift that would bring a number back."""
    is_unseen: bool = False
    """It has a value that the first window lacks, so there are no labels to compare."""


def find_faults(
    before: Sequence[Features], after: Sequence[Features], block_length: int, repairs: bool = True
) -> list[Fault]:
    """With `repairs`, a fault that ended counts too. The certain ones come first."""
    # The last rows of the first window are the likeliest to have the fault already.
    old, new = _columns(before[: max(len(before) * 9 // 10, 1)][-_ROWS:]), _columns(after[-_ROWS:])
    rows = [len(next(iter(columns.values()), ())) for columns in (old, new)]
    faults = []
    for name in list(old | new)[:_MOST_FEATURES]:
        first, second = old.get(name, [_MISSING] * rows[0]), new.get(name, [_MISSING] * rows[1])
        found = [
            *_breaks(name, first, second, block_length),
            *_other_unit(name, _numbers(first), _numbers(second), block_length),
            *(
                fault._replace(account=f"is back: until the change it {fault.account.replace('is ', 'was ', 1)}")
                for fault in (_breaks(name, second, first, block_length) if repairs else ())
            ),
        ]
        faults += sorted(found, key=lambda fault: not fault.is_certain)[:1]
    return sorted(faults, key=lambda fault: not fault.is_certain)


def _breaks(name: str, sound: list[Any], broken: list[Any], block_length: int) -> Iterator[Fault]:
    def shares(was: Mask, now: Mask) -> tuple[float, float]:
        """Before and after. No rise at all where chance could give it."""
        old, new = int(np.count_nonzero(was)) / len(was), int(np.count_nonzero(now)) / len(now)
        if new <= old:
            return old, old
        worth = min(1 / block_length, breakage.worth_of_runs(was), _liveliness(sound))
        evidence = worth * breakage.rise_evidence(old, len(was), new, len(now))
        return (old, new) if evidence >= _BEYOND_CHANCE else (old, old)

    if not sound or not broken or all(cell is _MISSING for cell in sound):
        return
    old, new = shares(*(_where(operator.is_, cells, _MISSING) for cells in (sound, broken)))
    if new - old >= _A_GOOD_PART:
        is_certain = old < HARDLY_ANY or new == 1
        yield Fault(name, told_share("missing", old, new), is_certain)
    was, now = ([cell for cell in cells if cell is not _MISSING] for cells in (sound, broken))
    if not now:
        return
    texts = [_where(isinstance, cells, str) for cells in (was, now)]
    for is_text, kind in ((True, "text"), (False, "a number")):
        old, new = shares(*(each == is_text for each in texts))
        if old < HARDLY_ANY and new >= _A_GOOD_PART:
            example = next(cell for cell in now if isinstance(cell, str) == is_text)
            yield Fault(name, told_share(f"{kind} such as {shown(example)}", old, new))
    if texts[0].any():
        yield from _respelled(name, was, now)
    if len(set(was)) == 1:
        return  # It cannot get stuck if it never moved. One step to another constant is what a weekday does.
    value = Counter(now).most_common(1)[0][0]
    old, new = shares(*(_where(operator.eq, cells, value) for cells in (was, now)))
    is_measured = not isinstance(value, str) and len(set(was)) > 5 * _MEASURED_VALUES
    if new > old and (new > _NEARLY_ALL or (is_measured and old < HARDLY_ANY and new >= _A_GOOD_PART)):
        is_certain = is_measured or (old == 0 and (isinstance(value, str) or value <= 0))
        yield Fault(name, told_share(shown(value), old, new), is_certain, None, old == 0)


def _respelled(name: str, sound: list[Any], broken: list[Any]) -> Iterator[Fault]:
    old, new = (Counter(cell for cell in cells if isinstance(cell, str)) for cells in (sound, broken))
    usual = {value: count / len(sound) for value, count in old.items() if count >= max(0.03 * len(sound), 3)}
    if sum(usual.values()) < 0.5:
        return  # Free text or ids.
    novel = {value: count / len(broken) for value, count in new.most_common() if old[value] <= 0.002 * len(sound)}
    by_key = {spelling_key(value): value for value in usual}
    alike = [value for value in novel if spelling_key(value) in by_key]
    if sum(new[value] for value in alike) >= max(0.05 * len(broken), 3):
        yield Fault(name, breakage.told_spelling(by_key[spelling_key(alike[0])], alike[0]))
        return
    # Values that should have come many times are gone, and new ones have just their share.
    gone = {value: share for value, share in usual.items() if not new[value]}
    lost, gained = sum(gone.values()), sum(novel.values())
    is_beyond_chance = lost * len(broken) >= _BEYOND_CHANCE and max((new[value] for value in novel), default=0) > 1
    if is_beyond_chance and 0.7 < gained / lost < 1.4 and _liveliness(sound) > _LIVELY:
        commonest = max(gone, key=gone.__getitem__)
        account = breakage.told_replacement(commonest, next(iter(novel)))
        yield Fault(name, account, is_certain=min(len(novel), len(gone)) > 1, is_unseen=True)


def _other_unit(name: str, old: Floats, new: Floats, block_length: int) -> Iterator[Fault]:
    if min(len(np.unique(old)), len(np.unique(new))) < _MEASURED_VALUES:
        return
    if np.abs(np.diff(old)).mean() < _LIVELY * old.std():
        return  # It moves with the time, as a counter or a temperature does.
    noise = math.sqrt(block_length * (1 / len(old) + 1 / len(new)))
    if 2 * (breakage.distance(old, new) / noise) ** 2 < _BEYOND_CHANCE / 2:
        return
    factor = float(np.quantile(np.abs(old), 0.75) / max(np.quantile(np.abs(new), 0.75), 1e-300))
    size = abs(math.log(max(factor, 1e-300)))
    if size > math.log(_MAYBE_OTHER_UNIT) and is_same_shape(old, factor * new, block_length):
        is_certain = size > math.log(OTHER_UNIT) + 2 * math.sqrt(block_length / min(len(old), len(new)))
        yield Fault(name, breakage.told_factor(1 / max(factor, 1e-300)), is_certain, (factor, 0.0))
    elif (factor := float(old.std() / new.std())) and abs(new.mean() - old.mean()) > 2 * old.std():
        shift = float(old.mean() - factor * new.mean())
        if is_same_shape(old, factor * new + shift, block_length):
            yield Fault(
                name, f"is on another scale, about {new.mean():.3g} for {old.mean():.3g}", False, (factor, shift)
            )


def _columns(rows: Sequence[Features]) -> dict[str, list[Any]]:
    named = [
        row if isinstance(row, dict) else dict(zip(map(str, range(len(row))), row, strict=True))
        for row in flattened(rows)
    ]
    names = [name for name, _ in Counter(chain.from_iterable(named)).most_common(_MOST_FEATURES)]
    return {name: _plain_cells([row.get(name) for row in named]) for name in names}


def _plain_cells(cells: list[Any]) -> list[Any]:
    is_plain = set(map(type, cells)) <= {int, float} and _where(operator.lt, list(map(abs, cells)), _LARGEST).all()
    return cells if is_plain else list(map(_plain, cells))


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return _MISSING if breakage.is_null_word(cell) else cell
    return cell if isinstance(cell, _NUMBER) and abs(cell) < _LARGEST else _MISSING


def _where(holds: Callable[[Any, Any], bool], cells: list[Any], other: Any) -> Mask:
    return np.fromiter(map(holds, cells, repeat(other)), bool, len(cells))


def _numbers(cells: list[Any]) -> Floats:
    return np.array([cell for cell in cells if isinstance(cell, _NUMBER)], float)


def _liveliness(cells: list[Any]) -> float:
    return breakage.liveliness(list(Counter(cells).values()), sum(map(operator.ne, cells, cells[1:])))
