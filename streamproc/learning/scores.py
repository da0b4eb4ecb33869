"""The scores of a team's own model as columns of numbers, on the scale of log odds."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamproc.records import Score
from streamproc.support.compiled import Floats

_SUREST = 1e-5  # Logs round probabilities to a few digits, so a 0 or a 1 is taken for this near.


def score_columns(scores: Sequence[Score | None]) -> Floats | None:
    """NaN for a row whose score is missing or is not of the commonest shape. None if no row has one."""
    shapes = Counter(_shape(score) for score in scores if score is not None)
    if not shapes:
        return None
    shape = shapes.most_common(1)[0][0]
    columns = np.full((len(scores), len(shape)), np.nan)
    for row, score in enumerate(scores):
        if score is not None and _shape(score) == shape:
            columns[row] = [score[name] for name in shape] if isinstance(score, dict) else score
    if np.nanmin(columns) >= 0 and np.nanmax(columns) <= 1:
        chances = np.clip(columns, _SUREST, 1 - _SUREST)
        return np.asarray(np.log(chances / (1 - chances)))
    return np.asarray(np.clip(columns, -1e100, 1e100))


def _shape(score: Score) -> tuple[int | str, ...]:
    if isinstance(score, dict):
        return tuple(sorted(score, key=str))
    return tuple(range(len(score))) if isinstance(score, tuple) else (0,)
