"""Kafka's timestamps, by which the pool merges partitions."""

import time

import numpy as np
import pytest

from streamproc.monitor.parts import rising

MINUTE, YEAR = 60_000, 365 * 86_400_000


@pytest.mark.parametrize("ahead", [30 * MINUTE, YEAR])
@pytest.mark.parametrize("cut", range(1, 6))
def test_timestamps_in_the_future_raise_no_later_one_wherever_the_batch_ends(ahead, cut):
    now = time.time_ns() // 10**6
    stamps = now + np.array([-50, -40, ahead, ahead + 1, -45, -30])
    first = rising(stamps[:cut], 0)
    assert ([*first, *rising(stamps[cut:], int(first[-1]))] - np.int64(now)).tolist() == [-50, -40, -40, -40, -40, -30]


def test_a_future_timestamp_that_was_stored_gives_way_to_the_next_record():
    now = time.time_ns() // 10**6
    assert (rising(now + np.array([-5, -9, -2]), now + YEAR) - now).tolist() == [-5, -5, -2]


def test_a_clock_that_creeps_ahead_is_followed():
    stamps = time.time_ns() // 10**6 + np.arange(0, 10 * MINUTE, MINUTE // 2)
    assert rising(stamps, 0).tolist() == stamps.tolist()
