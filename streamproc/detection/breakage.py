"""The rules and sentences for a broken feature. The validator and the check of feature health share them."""

import re

import numpy as np
from numpy.typing import ArrayLike

from streamproc.support.compiled import Floats, Mask

HARDLY_ANY = 0.02
OTHER_UNIT = 8.0
"""Traffic moves a number by less than this factor. Units of time, money and size mostly differ by more."""
_SAME_SHAPE = 0.12  # The Kolmogorov distance, beyond what sampling gives.
_NULL_WORDS = {"", "null", "none", "nan", "na", "n/a", "nil", "undefined"}
_NO_LETTERS = re.compile(r"[\W_]+")


def is_null_word(text: str) -> bool:
    return len(text) < 10 and text.lower() in _NULL_WORDS


def spelling_key(text: str) -> str:
    """What two spellings of one value have in common.

    >>> spelling_key("New-York ")
    'newyork'
    """
    return _NO_LETTERS.sub("", text).casefold()


def rise_evidence(old: ArrayLike, before: ArrayLike, new: ArrayLike, after: ArrayLike) -> Floats:
    """The log-likelihood ratio of the share `old` in `before` rows and `new` in `after`, against one share in all."""
    pooled = (np.multiply(old, before) + np.multiply(new, after)) / np.add(before, after)
    gains = np.multiply(before, _entropy(pooled) - _entropy(old)), np.multiply(after, _entropy(pooled) - _entropy(new))
    return np.asarray(gains[0] + gains[1])


def worth_of_runs(was: Mask) -> float:
    """A value that comes in runs, such as the weekday, gives no more evidence than it has runs."""
    count = np.count_nonzero(was)
    return min(np.count_nonzero(np.diff(was)) / max(2 * count * (1 - count / len(was)), 1), 1) if count > 3 else 1


def liveliness(counts: ArrayLike, changes: int) -> float:
    """How often neighbours differ, against how often any two do. It is near 0 for a value that moves with the time."""
    rows = int(np.sum(counts))
    differ = 1 - float(np.square(np.divide(counts, rows)).sum())
    return min(changes / rows / differ, 1) if differ else 1


def distance(first: Floats, second: Floats) -> float:
    """Kolmogorov's: the widest gap between the two distribution functions."""
    both = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(each), both, "right") / len(each) for each in (first, second)]
    return float(np.abs(below[0] - below[1]).max())


def is_same_shape(first: Floats, second: Floats, block_length: int = 1) -> bool:
    noise = (block_length * (1 / len(first) + 1 / len(second))) ** 0.5
    return bool(distance(first, second) < _SAME_SHAPE + 1.6 * noise)


def told_share(what: str, old: float, new: float) -> str:
    return f"is {what} in {new:.0%} of records, against {old:.0%}"


def told_factor(growth: float) -> str:
    size = f"{growth:.3g} times as large" if growth > 1 else f"{1 / growth:.3g} times smaller"
    return f"is {size}, in the same shape"


def told_spelling(old: str, new: str) -> str:
    return f"is spelled {shown(new)} in place of {shown(old)}"


def told_replacement(old: str, new: str) -> str:
    return f"is {shown(new)} or another new value, in place of {shown(old)}"


def shown(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value:g}"
    return repr(value[:40]) if value.isprintable() else ascii(value[:40])


def _entropy(share: ArrayLike) -> Floats:
    inside = np.clip(share, 1e-15, 1 - 1e-15)
    return np.asarray(-inside * np.log(inside) - (1 - inside) * np.log1p(-inside))
