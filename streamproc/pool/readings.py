"""The windows that a gauge has judged, kept in its state for charts. None of them bears on an event."""

from typing import NamedTuple

import numpy as np

from streamproc.state.gauge import BLOCK, WINDOWS, GaugeState

MOST_READINGS = 300
"""Of one length of window, in a chart: about three pixels each on a wide page."""
_LONGEST = WINDOWS[-1] * BLOCK
_PLACES = 4


class Reading(NamedTuple):
    """One window of a model's labelled records. It does not overlap the last of its length."""

    seen: int
    """The gauge's records, up to the window's last."""
    records: int
    time: int
    """In seconds: the median of its last block's own times, or 0."""
    accuracy: float
    usual: float
    least: float | None
    """The lowest accuracy within the usual range. None while the gauge knows no range."""


def is_wanted(records: int, seen: int) -> bool:
    """Whether a chart may still draw windows of this length. They are kept until it has turned to longer ones."""
    return records == _LONGEST or seen <= records * MOST_READINGS + _LONGEST


def keep(state: GaugeState, reading: Reading) -> None:
    new = np.round([*reading[:-1], reading.least or 0], _PLACES)
    rows = np.append(state.readings, new).reshape(-1, len(Reading._fields))
    if reading.records == _LONGEST:
        rows = rows[[is_wanted(records, reading.seen) for records in rows[:, 1].tolist()]]
        rows = rows[rows[:, 0] > reading.seen - MOST_READINGS * _LONGEST]
    state.readings = rows.ravel()


def readings_after(state: GaugeState, seen: int) -> list[Reading]:
    rows = state.readings.reshape(-1, len(Reading._fields))
    return [
        Reading(int(end), int(records), int(time), accuracy, usual, least or None)
        for end, records, time, accuracy, usual, least in rows[rows[:, 0] > seen].tolist()
    ]
