"""Whose change is it: the whole model's, or one partition's? Both streams may suspect it, but only one reports it."""

import math
from collections.abc import Collection
from statistics import NormalDist
from typing import Literal

import numpy as np

from streamproc.detection.four_rates import HITS, TRIALS
from streamproc.detection.rates import count_rates, one_against_rest, resized, shift_scores
from streamproc.events import RATE_NAMES, Candidate
from streamproc.records import Label
from streamproc.state.columns import Origins
from streamproc.support.compiled import Floats, Ints

Scope = Literal["whole", "own", "unclear"]

# Standard deviations by which a partition must stand out from the others, if they have stayed as they were.
_STANDS_OUT = 2.0
# If they have moved too, this is the chance that one of them all stands out by luck and gives a second drift.
_LUCK = 0.002
# A pooled shift is a few partitions' if no more than this share of its score is left without them.
_LEFT_OVER = 0.4
# Partitions with none of this many records are not waited for. A few more would hardly tell.
_IDLE_FOR = 1000


def scope_of_partition(
    candidate: Candidate, recent: Origins, classes: list[Label], before_last_change: Ints | None
) -> Scope:
    """Did the other partitions move as this one did, over its fresh records? `recent` ends with the last of those."""
    is_own = recent.partitions == candidate.partition
    if not candidate.moved or candidate.moved[0].label not in classes or not is_own.any():
        return "unclear"
    moved = candidate.moved[0]

    def rate_of(counts: Ints) -> Floats:
        return np.asarray(one_against_rest(counts, classes.index(moved.label))[RATE_NAMES.index(moved.rate)], float)

    def rate_among(rows: Origins) -> Floats:
        return rate_of(count_rates(rows.labels, rows.predictions, len(classes)))

    places = np.arange(len(is_own))
    change, fresh = (
        np.argmax(is_own & (recent.offsets >= offset))
        for offset in (candidate.change_offset, candidate.after.first_offset)
    )
    own, others = (rate_among(recent.take(side & (places >= fresh))) for side in (is_own, ~is_own))
    if not others[TRIALS]:
        return "own" if is_own[-_IDLE_FOR:].all() else "unclear"
    # Partitions may differ, so the others' shift is taken against each level that they may have had.
    earlier = [rate_among(recent.take(~is_own & (places < change)))]
    earlier += [] if before_last_change is None else [rate_of(resized(before_last_change, len(classes)))]
    levels = [moved.before, *(each[HITS] / each[TRIALS] for each in earlier if each[TRIALS] >= others[TRIALS] / 2)]
    sign = math.copysign(1, moved.change)
    shared = max(0, *(sign * (others[HITS] / others[TRIALS] - level) for level in levels))
    if 2 * shared >= abs(moved.change):
        return "whole"
    expected = np.array([np.clip(moved.before + sign * shared, 0, 1), 1]) * others[TRIALS]
    excess = sign * float(shift_scores(expected, own)) / math.sqrt(candidate.block_length)
    partitions = len(np.unique(recent.partitions))
    needed = _STANDS_OUT if before_last_change is None else -NormalDist().inv_cdf(_LUCK / partitions)
    return "own" if excess >= needed else "unclear"


def is_partitions_own(
    before: Origins, after: Origins, classes: int, reported: Collection[int], *, may_wait: bool
) -> bool:
    """Whether a pooled shift is gone without the partitions that reported their own, came or went, or stand out.

    While a later look may tell, so is one that rests on a single partition.
    """

    def counts(rows: Origins) -> Ints:
        return count_rates(rows.labels, rows.predictions, classes)

    overall = shift_scores(counts(before), counts(after))
    rate = int(np.argmax(np.abs(overall)))
    size = int(max(before.partitions.max(initial=0), after.partitions.max(initial=0))) + 1
    old, new = (_by_partition(rows, rate, size) for rows in (before, after))
    present = [np.bincount(rows.partitions, minlength=size) for rows in (before, after)]
    # A short window misses many partitions by chance. One counts as gone only if it should have come several times.
    is_gone = (present[1] == 0) & (present[0] * len(after.offsets) > 5 * len(before.offsets))
    is_kept = (present[0] > 0) & ~is_gone & ~np.isin(np.arange(size), list(reported))
    sign = np.sign(overall[rate])
    standing_out = np.where(is_kept, sign * shift_scores(new[is_kept].sum(axis=0) - new * is_kept[:, None], new), 0)
    if np.count_nonzero(present[0] + present[1]) < 2:
        return True  # One partition has all the records, and its own stream sees the same.
    is_other = is_kept & (np.arange(size) != np.argmax(np.where(is_kept, standing_out, -np.inf)))
    kept, others = (
        sign * float(shift_scores(old[side].sum(axis=0), new[side].sum(axis=0))) for side in (is_kept, is_other)
    )
    if may_wait and others < _STANDS_OUT:
        return True
    return bool((others if standing_out.max() >= _STANDS_OUT else kept) < _LEFT_OVER * abs(overall[rate]))


def _by_partition(rows: Origins, rate: int, size: int) -> Ints:
    trials = rows.take((rows.predictions if rate % 2 else rows.labels) == rate // 2)
    hits = trials.partitions[trials.labels == trials.predictions]
    return np.column_stack([np.bincount(hits, minlength=size), np.bincount(trials.partitions, minlength=size)])
