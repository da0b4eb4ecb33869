"""The default schedule's second trigger: each version's latest blocks of records against a reference that stays put.

Linear Four Rates remembers some hundreds of records, and its baseline follows a slow change. This sees the small and
the slow falls that it misses.
"""

import functools
import math
from bisect import bisect_left
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamproc.detection.cells import CELLS, add_to_cells, cells_of, clearest_fall, count_cells, dispersion, fall_of
from streamproc.detection.change_point import PLAUSIBLE
from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.rates import count_rates, resized, shift_scores
from streamproc.monitor.evidence import rate_of_interest
from streamproc.monitor.suspicion import Tally, tally_of
from streamproc.state.history import CHUNK, NumberedRecords
from streamproc.state.monitor import Blocks, StreamState, Suspicion, Version
from streamproc.support.compiled import Ints

# Records of the stream between tests. Fewer would find a change a little sooner, and cost more for each record.
BLOCK = CHUNK // 4
# Blocks in the reference, and in the longest window: half of what the history holds, which leaves room for the wait.
_KEPT = 32
# A window of this many blocks shows a slow change.
_SLOW = 8
# The longest window that is not slow.
_LATEST = _SLOW // 2
# Some 0.6 points at an accuracy of 92%. Fresh records could not confirm less, and a lucky reference could feign it.
_SMALLEST_FALL = 0.022
# Tested once a block and not at each record, it can have a looser level than the four rates and still fire less.
_ALLOWANCE, _LOOSEST_LEVEL = 100, 0.005
# Standard deviations. It is low because a slow change taken for a step is missed, while the reverse costs little.
_UNDER_WAY = 1.3
_NO_RECORDS = np.zeros((1, CELLS, 2), np.int64)


class Fall(NamedTuple):
    score: float
    length: int
    """Of the window, in blocks."""


@functools.cache
def needed_score(detection_level: float) -> float:
    return -NormalDist().inv_cdf(min(_ALLOWANCE * detection_level, _LOOSEST_LEVEL))


def count(state: StreamState, run: NumberedRecords) -> None:
    """Add the records that the history is about to get to their versions' open blocks."""
    live = state.versions.live
    for version in live:
        own = run if len(live) == 1 else run.of_version(version.number)
        if version.blocks is None:
            empty = _NO_RECORDS.copy()
            version.blocks = Blocks(empty, [state.history.length], empty[0].copy(), np.zeros((2, 2), np.int64))
        add_to_cells(version.blocks.cells[-1], own.labels, own.predictions, own.bands)


def close_block(state: StreamState, version: Version) -> bool:
    """False if the version has too few records yet, as a canary may. Its block then stays open."""
    blocks, now = version.blocks, state.history.length
    if blocks is None or version.last_seen < now - BLOCK:
        return False
    if blocks.closed < _KEPT:
        own = state.history.between(max(now - BLOCK, blocks.starts[-1])).of_version(version.number)
        classes = len(state.classes)
        blocks.reference_rates = resized(blocks.reference_rates, classes) + count_rates(
            own.labels, own.predictions, classes
        )
        blocks.reference_end = now
    if sum(blocks.cells[-1, :, TRIALS].tolist()) < BLOCK // 2:
        return False
    if blocks.closed < _KEPT:
        blocks.reference += blocks.cells[-1]
    blocks.closed += 1
    blocks.cells = np.concatenate([blocks.cells[-_KEPT:], _NO_RECORDS])
    blocks.starts = [*blocks.starts[-_KEPT:], now]
    return True


def latest_fall(blocks: Blocks, least_score: float) -> Fall | None:
    """If it has that score, once discounted for how much the blocks vary."""
    closed = blocks.cells[:-1]
    unspent = len(closed) - bisect_left(blocks.starts, blocks.spent_to)
    shared = len(closed) - (blocks.closed - _KEPT)
    score, length = clearest_fall(blocks.reference, closed, shared, min(unspent, blocks.closed // 2), _SMALLEST_FALL)
    if score >= least_score:
        score /= math.sqrt(max(dispersion(closed), 1.0))
    return Fall(score, length) if score >= least_score else None


def is_under_way(blocks: Blocks | None) -> bool:
    """Whether the cells were low for long before the latest blocks, which may have fired only by a lucky low."""
    if blocks is None or (length := min(blocks.closed - _LATEST, _KEPT) // 2) < _SLOW:
        return False
    later = blocks.cells[-1 - length - _LATEST : -1]
    shared = later[: max(len(later) - (blocks.closed - _KEPT), 0)]
    return fall_of(blocks.reference - shared.sum(axis=0), later[:length].sum(axis=0))[0] >= _UNDER_WAY


def suspect_fall(state: StreamState, version: Version, fall: Fall, wait: int) -> tuple[Suspicion, Tally] | None:
    """As `evidence.suspect`, about the rate that fell most. None if no rate fell."""
    blocks, history, classes = version.blocks, state.history, len(state.classes)
    assert blocks is not None
    likeliest, earliest = _onset(state, version.number, blocks, fall.length)
    since = tally_of(history.between(likeliest).of_version(version.number), classes)
    shared = tally_of(history.between(earliest, blocks.reference_end).of_version(version.number), classes)
    before = resized(blocks.reference_rates, classes) - shared.rates
    shifts = shift_scores(before, since.rates)
    if shifts[rate := int(np.argmin(shifts))] >= 0:
        return None
    concept_start = state.change.latest_detected + 1 if state.change else 0
    suspicion = Suspicion(
        version_name=version.name,
        version=version.number,
        rate=rate,
        rising=False,
        is_release=False,
        detected=history.length - 1,
        detected_offset=state.next_offset - 1,
        change=likeliest,
        change_offset=history.offset_at(likeliest),
        before_start=concept_start if concept_start < earliest else 0,
        before_end=earliest,
        counts_before=before,
        smallest_rate_of_interest=rate_of_interest(before[rate], since.rates[rate]),
        next_check=history.length + wait,
        cells_before=blocks.reference - shared.cells,
        is_slow=fall.length >= _SLOW or is_under_way(blocks),
    )
    return suspicion, since


def cells_before(state: StreamState, version: Version, end: int) -> Ints:
    """Of the baseline of the version's four rates, as far as the history holds it."""
    own = state.history.between(version.baseline_start, end).of_version(version.number)
    return count_cells(own.labels, own.predictions, own.bands)


def spend(state: StreamState) -> None:
    """The records so far have raised a suspicion, and must not raise another."""
    for version in state.versions.live:
        if version.blocks:
            version.blocks.spent_to = state.history.length


def restart(state: StreamState) -> None:
    """After a confirmed change, the next records are the reference."""
    for version in state.versions.live:
        version.blocks = None


def _onset(state: StreamState, version: int, blocks: Blocks, length: int) -> tuple[int, int]:
    """The likeliest and the earliest plausible position from which the window's rates fit better than the old ones."""
    reach = min(2 * length, _KEPT, blocks.closed - 1)
    start = max(blocks.starts[-1 - reach], state.history.length - _KEPT * BLOCK)
    recent = state.history.between(start)
    own, positions = recent.of_version(version), start + np.flatnonzero(recent.versions == version)
    window = blocks.cells[-1 - length :].sum(axis=0)
    old, new = ((counts[:, HITS] + 0.5) / (counts[:, TRIALS] + 1) for counts in (blocks.reference, window))
    cells = cells_of(own.predictions, own.bands)
    steps = np.where(own.labels == own.predictions, np.log(new / old)[cells], np.log((1 - new) / (1 - old))[cells])
    gains = np.cumsum(steps[::-1])[::-1]
    return int(positions[np.argmax(gains)]), int(positions[np.argmax(gains >= gains.max() - PLAUSIBLE)])
