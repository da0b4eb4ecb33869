"""A model's accuracy against its usual range, kept in the judge's state for charts. None of it bears on an event.

Of a model with another loss, the accuracy is 1 less that loss on the signals' scale.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc.judge import rule
from streamproc.judge.past import Past
from streamproc.signals.table import COUNT, SUM
from streamproc.state.judge import LEVEL, RECORDS, WINDOWS, JudgeState
from streamproc.support.compiled import Floats

MOST_READINGS = 300
"""About three pixels each on a wide page. Beyond them neighbours are joined, up to the longest window."""


class Reading(NamedTuple):
    seen: int
    """The model's records, up to the window's last."""
    records: int
    """The window's that have a label."""
    time: int
    """In seconds, or 0."""
    accuracy: float
    usual: float
    least: float | None
    """The lowest accuracy within the usual range. None while no range is known."""


def readings_of(rows: Floats) -> list[Reading]:
    return [
        Reading(int(seen), int(records), int(time), accuracy, usual, None if math.isnan(least) else least)
        for seen, records, time, accuracy, usual, least in rows.tolist()
    ]


def keep(state: JudgeState, past: Past, time: int) -> None:
    """After each block."""
    state.blocks += 1
    window = min(max(((state.blocks - 1) // MOST_READINGS).bit_length(), 1), len(WINDOWS) - 1)
    length, columns = WINDOWS[window], past.columns("undamped_loss") or past.columns("loss")
    if state.blocks == length // 2 * MOST_READINGS + 1 and window > 1:
        state.readings = _joined(state.readings)
    if state.blocks % length or not columns:
        return
    count, total = past.state.moments[-length:, [COUNT, SUM], columns[0]].sum(axis=0).tolist()
    if not count:
        return
    claiming = (each for each in state.incidents if columns[0] in each.claimed and columns[0] < each.usual.shape[1])
    incident = next(claiming, None)
    usual = incident.usual[:, columns[0]].copy() if incident else past.usual(length, columns=columns)[:, 0].copy()
    level, least = total / count, math.nan
    if usual[RECORDS]:
        level = usual[LEVEL] + float(past.seasonal(length, columns).sum()) / count
        least = 1 - level - rule.limit(usual, window, count)
    shares = np.clip([1 - total / count, 1 - level, least], -math.inf if past.columns("undamped_loss") else 0, 1)
    row = np.round([state.seen.records, count, time, *shares], 4)
    state.readings = np.vstack([state.readings[1 - MOST_READINGS :], row])


def _joined(rows: Floats) -> Floats:
    first, second = rows[: len(rows) // 2 * 2 : 2], rows[1::2]
    joined, records = second.copy(), first[:, [1]] + second[:, [1]]
    joined[:, [1]], joined[:, 3:] = records, (first[:, 3:] * first[:, [1]] + second[:, 3:] * second[:, [1]]) / records
    joined[:, 5] = joined[:, 4] - (joined[:, 4] - joined[:, 5]) / math.sqrt(2)
    return np.vstack([joined.round(4), rows[len(joined) * 2 :]])
