"""The rule's mathematics, against independent oracles."""

import numpy as np
import pytest
from scipy import stats

from streamproc.judge import rule
from streamproc.learning.trees import grown_trees, outputs_of
from streamproc.state.arrays import packed_array, unpacked_array
from streamproc.state.judge import BLOCKS, LEVEL, RECORDS, USUAL_ROWS, VARIANCE


def running(values):
    return np.concatenate([[0], np.cumsum(values)]).astype(float)


def spread(means, seed=0, length=1):
    errors = np.random.default_rng(seed).binomial(1000, means)
    return rule.spread_of(running(np.full(len(means), 1000)), running(errors), means[0] * (1 - means[0]), length)


@pytest.mark.parametrize(
    ("share", "records", "hits"), [(0.1, 100, 35), (0.5, 400, 260), (0.001, 3000, 20), (0.9, 200, 200)]
)
def test_the_surprise_of_a_share_is_the_binomial_likelihood_ratio_and_bounds_its_tail(share, records, hits):
    usual = np.zeros(USUAL_ROWS)
    usual[[LEVEL, RECORDS, VARIANCE, BLOCKS]] = share, 1e12, share * (1 - share), 1e12
    found = rule.surprise(hits / records - share, records, usual, 0)
    ratio = stats.binom.logpmf(hits, records, hits / records) - stats.binom.logpmf(hits, records, share)
    assert found == pytest.approx(ratio, rel=1e-3)
    assert found <= -stats.binom.logsf(hits - 1, records, share) + 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_spells_that_end_are_spread_and_a_step_or_a_slide_is_not(seed):
    wandering = 0.3 + np.random.default_rng(seed).normal(0, 0.05, 190)
    assert spread(wandering, seed) == pytest.approx(0.05, abs=0.012)
    for steady in (np.full(190, 0.3), np.repeat([0.3, 0.5], 95), np.linspace(0.3, 0.5, 190)):
        assert spread(steady, seed, length=8) < 0.006


def test_kept_trees_repeat_a_function_on_rows_that_they_have_not_seen():
    levels = np.random.default_rng(0).integers(40, size=(4000, 5)).astype(np.uint8)
    targets = (levels[:, 0] > 20) * (levels[:, 3] / 40) + (levels[:, 1] < 5)
    repeated = outputs_of(grown_trees(levels[:3000], targets[:3000], 30), levels[3000:])
    assert np.abs(repeated - targets[3000:]).mean() < 0.02


@pytest.mark.parametrize("shape", [(0,), (0, 3, 0), (7,), (4, 3, 5)])
@pytest.mark.parametrize("kind", [np.float32, np.float64, np.uint8, bool])
def test_a_stored_array_comes_back_bit_for_bit(shape, kind):
    array = (np.random.default_rng(0).random(shape) * 9).astype(kind)
    back = unpacked_array(packed_array(array))
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
