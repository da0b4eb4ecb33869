"""The scores of a team's own model as columns of numbers, on the scale of log odds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamproc.records import Label, Score
from streamproc.support.compiled import Floats

SUREST = 1e-5  # Logs round probabilities to a few digits, so a 0 or a 1 is taken for this near.
LEAST_CHANCE = 1e-4  # A digest's three digits cannot tell less, beside 1.
_LARGEST = 1e100  # Beyond this, squares overflow.


@dataclass(frozen=True)
class ScoreShape:
    """How a team writes its scores."""

    entries: int | tuple[Label, ...] | None
    """The length of a list, the classes of a map, or None for one number."""
    is_probability: bool
    rises_with: Label | None = None
    """For one number, the class that a high one stands for, where that is known."""

    @classmethod
    def of(cls, scores: Sequence[Score | None]) -> Self | None:
        """The commonest. None if no row has a score."""
        shapes = Counter(_entries(score) for score in scores if score is not None)
        if not shapes:
            return None
        values = cls(shapes.most_common(1)[0][0], is_probability=False).columns(scores)
        return cls(shapes.most_common(1)[0][0], bool(np.nanmin(values) >= 0 and np.nanmax(values) <= 1))

    @property
    def width(self) -> int:
        return len(self.entries) if isinstance(self.entries, tuple) else self.entries or 1

    def columns(self, scores: Sequence[Score | None]) -> Floats:
        """NaN for a row whose score is missing, of another shape, or no probability where it should be one."""
        entries, missing = self.entries, [np.nan] * self.width
        if entries is None:
            columns = np.array([score if isinstance(score, float) else np.nan for score in scores])
        else:
            fitting = (score if score is not None and _entries(score) == entries else missing for score in scores)
            columns = np.array(
                [[each[name] for name in _names(each)] if isinstance(each, dict) else each for each in fitting]
            )
        columns = np.clip(columns.reshape(len(scores), self.width), -_LARGEST, _LARGEST)
        if not self.is_probability:
            return np.asarray(columns)
        columns[((columns < 0) | (columns > 1)).any(axis=1)] = np.nan
        chances = np.clip(columns, SUREST, 1 - SUREST)
        return np.asarray(np.log(chances / (1 - chances)))


def _entries(score: Score) -> int | tuple[Label, ...] | None:
    if isinstance(score, dict):
        return _names(score)
    return len(score) if isinstance(score, tuple) else None


def _names(score: dict[Label, float]) -> tuple[Label, ...]:
    return tuple(sorted(score, key=lambda label: (isinstance(label, str), label)))
