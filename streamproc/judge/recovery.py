"""Whether signals are back at what was usual before an incident. Time has no part in it."""

from collections.abc import Sequence

import numpy as np

from streamproc.judge.past import PINNED, Past
from streamproc.judge.rises import Shift
from streamproc.signals.table import COUNT, SUM
from streamproc.state.judge import LEVEL, RECORDS, SPREADS, VARIANCE, WINDOWS

FEWEST_CALM_BLOCKS = 8
"""So a few hundred stray records cannot end an incident."""
# Standard errors: below a rise that matters, and below the incident's own. It is asked at every block, hence so many.
_BELOW_HARM, _BELOW_INCIDENT = 2.0, 4.0


def calm_blocks(
    past: Past, shift: Shift, columns: Sequence[int], blocks: int, *, at_least: int = FEWEST_CALM_BLOCKS
) -> int:
    """The length of a window within the latest `blocks` over which all are back, else 0. `shift` is the incident's."""
    if not columns or blocks < at_least:
        return 0
    moments = past.latest(WINDOWS[-1], columns)
    # In a trough a model may do as usual and still be broken, so a trough excuses nothing.
    moments[:, SUM] += past.seasonal(WINDOWS[-1], columns).clip(0)
    totals, usual = np.cumsum(moments[::-1], axis=0), shift.usual[:, columns]
    is_loss = np.isin(columns, past.columns(*PINNED, "segment_loss"))
    matters = shift.least[columns] * np.where(is_loss, 1, 0.5) + np.sqrt(usual[VARIANCE] / usual[RECORDS].clip(1))
    has_risen = shift.sizes[columns] > matters / 2
    for window, length in enumerate(WINDOWS):
        if at_least <= length <= min(blocks, len(totals)):
            counts = totals[length - 1, COUNT]
            rises = totals[length - 1, SUM] / counts.clip(1e-9) - usual[LEVEL]
            errors, spreads = np.sqrt(usual[VARIANCE] / counts.clip(1e-9)), usual[SPREADS + window]
            allowed = np.maximum(matters, spreads)
            is_back = rises + _BELOW_HARM * errors < allowed
            if length < WINDOWS[-1]:
                is_back &= ~has_risen | (rises + _BELOW_INCIDENT * np.hypot(errors, spreads) < shift.sizes[columns])
            else:  # A rare class or a small segment may never have records enough for more.
                is_back |= (rises < allowed / 2) & (counts > 0)
                is_back &= ~has_risen | (rises < shift.sizes[columns] / 2)
            if is_back.all():
                return length
    return 0


def has_harm_lasted(past: Past, shift: Shift, blocks: int) -> bool:
    """Whether the latest blocks clearly still have half of the incident's loss."""
    (column,) = past.columns("loss")
    count, total, _ = past.latest(blocks, [column]).sum(axis=0)[:, 0].tolist()
    rise = total / max(count, 1) - shift.usual[LEVEL, column]
    is_clear = rise**2 * count > _BELOW_INCIDENT**2 * shift.usual[VARIANCE, column]
    return bool(is_clear and rise > max(shift.sizes[column] / 2, shift.least[column]))


def still_shows(past: Past, shift: Shift, columns: Sequence[int], blocks: int) -> bool:
    """Whether a column has half of the incident's rise in each of its latest blocks. Odd traffic comes and goes."""
    moments = past.latest(min(blocks, FEWEST_CALM_BLOCKS), columns)
    rises = moments[:, SUM] / moments[:, COUNT].clip(1e-9) - shift.usual[LEVEL, columns]
    is_raised = rises > np.maximum(shift.sizes[columns], shift.least[columns]) / 2
    return bool((is_raised | (moments[:, COUNT] == 0)).all(axis=0).any())
