"""A regression's windows as classes, so that the permutation test is one of its loss.

A record is `close` if its error is at most the median of both windows together, and else `under` or `over`. The
prediction is always `close`, and the model's own prediction is the score.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from streamproc.events import Candidate
from streamproc.measure_text import amount
from streamproc.records import OVER, UNDER, Label
from streamproc.validator.windows import Row, Windows

CLOSE = "close"


def as_classes(candidate: Candidate, windows: Windows) -> tuple[Candidate, Windows]:
    """The edge is the same for any split of the rows, which keeps the test exact."""
    edge = float(np.median(np.abs(_residuals(windows.before + windows.after) or [0])))
    outputs = [row.numbers[1] for row in windows.before + windows.after if row.numbers]
    centre, spread = (float(np.mean(outputs)), float(np.std(outputs)) or 1.0) if outputs else (0.0, 1.0)

    def classed(rows: Iterable[Row]) -> list[Row]:
        return [
            row._replace(
                label=_class_of(row.numbers[1] - row.numbers[0], edge),
                prediction=CLOSE,
                score=(row.numbers[1] - centre) / spread,
            )
            for row in rows
            if row.numbers
        ]

    before, after, since = map(classed, (windows.before, windows.after, windows.since_change))
    changes = {"classes": [CLOSE, UNDER, OVER], "new_classes": []}
    return candidate.model_copy(update=changes), replace(windows, before=before, after=after, since_change=deque(since))


def losses_in_words(windows: Windows) -> str:
    if not (windows.before and windows.after):
        return ""
    old, new = (np.array(_residuals(rows)) for rows in (windows.before, windows.after))
    errors, biases = (amount(np.abs(each).mean()) for each in (old, new)), (each.mean() for each in (old, new))
    return " The absolute error went from {} to {}, and the bias from {} to {}.".format(
        *errors, *(amount(each, is_signed=True) for each in biases)
    )


def _residuals(rows: Sequence[Row]) -> list[float]:
    return [row.numbers[1] - row.numbers[0] for row in rows if row.numbers]


def _class_of(residual: float, edge: float) -> Label:
    return CLOSE if abs(residual) <= edge else OVER if residual > 0 else UNDER
