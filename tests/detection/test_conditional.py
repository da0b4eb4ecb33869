import itertools

import numpy as np
import pytest
from scipy.special import expit

from streamproc.detection.conditional import Strata, View, clearest_difference, view_of


def test_the_p_value_is_that_of_every_split_counted_by_hand():
    random = np.random.default_rng(0)
    terms, is_after = random.normal(size=(12, 1)) + np.arange(12)[:, None] / 8, np.arange(12) >= 8
    centred = terms[:, 0] - terms.mean()
    sums = np.abs([centred[list(rows)].sum() for rows in itertools.combinations(range(12), 4)])
    exact = np.mean(sums >= abs(centred[is_after].sum()) - 1e-9)
    found = Strata(is_after, np.arange(12), np.zeros(12)).test([View(terms, np.ones((12, 1)))], 20_000, random)
    assert found.p_value == pytest.approx(exact, abs=0.01)


def rejections(shift, turn, stratified, runs=60):
    """The model of the labels is useless here, so only the strata can keep the test honest."""
    count = 0
    for seed in range(runs):
        random, is_after = np.random.default_rng(seed), np.arange(1500) >= 1000
        x = random.normal(size=(1500, 2)) + shift * is_after[:, None] * [1, 0]
        labels = random.random(1500) < expit(2 * x[:, 0] + turn * is_after * x[:, 1])
        residuals = (labels - labels.mean())[:, None]
        view = view_of(residuals, np.full_like(residuals, 0.25), np.column_stack([np.ones(1500), x]))
        order = x[:, 0] if stratified else random.random(1500)
        count += Strata(is_after, np.arange(1500), order).test([view], 199, random).p_value <= 0.05
    return count / runs


def test_strata_hide_new_inputs_and_show_a_new_concept():
    assert rejections(shift=1, turn=0, stratified=False) > 0.95
    assert rejections(shift=1, turn=0, stratified=True) < 0.15
    assert rejections(shift=1, turn=1, stratified=True) > 0.9


def test_copies_in_one_block_count_once():
    is_after, p_values = np.arange(2000) >= 1500, []
    for seed in range(40):
        random = np.random.default_rng(seed)
        terms = np.repeat(random.normal(size=(200, 1)), 10, axis=0)
        terms -= terms.mean()
        strata = Strata(is_after, np.arange(2000) // 10, random.random(2000))
        p_values.append(strata.test([View(terms, np.ones_like(terms))], 199, random).p_value)
        p_values.append(clearest_difference(terms, is_after, np.arange(2000) // 10).p_value)
    assert 0.35 < np.mean(p_values) < 0.65


def test_the_difference_among_like_inputs_leaves_out_what_the_inputs_explain():
    random, is_after = np.random.default_rng(1), np.arange(20_000) >= 10_000
    x = random.normal(size=20_000) + is_after
    values = (x + 0.3 * is_after + 0.5 * random.normal(size=20_000))[:, None]
    (difference,), (error,) = Strata(is_after, np.arange(20_000), x).difference(values)
    assert difference == pytest.approx(0.3, abs=3 * error)
    assert error == pytest.approx(0.008, rel=0.2)
