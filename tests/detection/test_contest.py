"""The sequential test between two models, asked again and again as the validator may."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from sklearn.metrics import accuracy_score, balanced_accuracy_score

from streamproc.detection.contest import lead_of
from streamproc.detection.dependence import measure_wander

RUNS, LEVEL = 150, 0.1
# Two standard errors of the simulation. Under bursts the test uses all of its level.
NOISE = 2 * np.sqrt(LEVEL * (1 - LEVEL) / RUNS)


def equals(random, count, share=0.5):
    """Labels, and the hits of two models that are equally good."""
    return (random.random(count) < share).astype(int), *(random.random((2, count)) < 0.8)


def repeated(random, count):
    return [np.repeat(each, 10) for each in equals(random, count // 10)]


def bursty(random, count):
    """The models take turns to have a good spell, of 20 records on average."""
    tilt = 0.15 * np.repeat(random.choice([-1, 1], count), random.geometric(1 / 20, count))[:count]
    return random.integers(2, size=count), random.random(count) < 0.8 + tilt, random.random(count) < 0.8 - tilt


def share_ever_won(draw, ends, is_dependent=False):
    random = np.random.default_rng(0)
    runs = (draw(random, ends[-1]) for _ in range(RUNS))
    return np.mean(
        [any(lead_of(*(each[:end] for each in run), is_dependent).is_earned for end in ends) for run in runs]
    )


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_an_equal_seldom_wins_though_it_is_asked_after_every_record(share):
    assert share_ever_won(lambda random, count: equals(random, count, share), range(1, 150)) <= LEVEL


def test_an_equal_seldom_wins_in_a_long_run():
    assert share_ever_won(equals, range(50, 3001, 50)) <= LEVEL


@pytest.mark.parametrize("draw", [repeated, bursty])
def test_records_in_runs_count_as_few_once_there_are_blocks_enough_to_show_it(draw):
    assert share_ever_won(draw, range(400, 3001, 50), is_dependent=True) <= LEVEL + NOISE


@pytest.mark.xfail(strict=True, reason="long runs cannot be measured in few records")
def test_records_in_runs_count_as_few_from_the_start():
    assert share_ever_won(bursty, range(12, 400, 24), is_dependent=True) <= LEVEL + NOISE


def test_a_flip_wins_within_a_dozen_records_and_its_loser_never():
    labels, hits = np.tile([0, 1], 6), np.arange(12) != 4
    assert lead_of(labels, hits, ~hits).is_earned
    assert lead_of(labels, ~hits, hits).evidence == 0
    assert not lead_of(labels[:4], hits[:4], ~hits[:4]).is_earned
    assert not lead_of(labels[:0], hits[:0], hits[:0]).is_earned


def test_the_evidence_is_the_likelihood_ratio_under_a_half_normal_prior():
    labels, hits, other_hits = np.tile([0, 1], 10), np.arange(20) >= 3, np.arange(20) < 7
    total, variance = 13 - 3, 13 + 3
    mixture = quad(lambda tilt: np.exp(tilt * total - tilt**2 * variance / 2) * 2 * norm.pdf(tilt, scale=0.5), 0, 9)[0]
    assert np.exp(lead_of(labels, hits, other_hits).evidence) == pytest.approx(mixture, rel=0.02)


def test_the_lead_is_in_the_mean_of_accuracy_and_balanced_accuracy():
    labels, hits, other_hits = equals(np.random.default_rng(1), 500, 0.2)
    first, second = (
        (accuracy_score(labels, said) + balanced_accuracy_score(labels, said)) / 2
        for said in (np.where(each, labels, 1 - labels) for each in (hits, other_hits))
    )
    assert lead_of(labels, hits, other_hits).quality == pytest.approx(first - second)


def test_another_threshold_is_no_win():
    random = np.random.default_rng(2)
    labels = (random.random(20_000) < 0.1).astype(int)
    score = random.normal(size=20_000) + 1.5 * labels
    lead = lead_of(labels, (score > 1) == labels, (score > 2.2) == labels)
    assert lead.evidence > 3
    assert lead.accuracy < 0 < lead.quality
    assert not lead.is_earned


def test_wander_is_the_spread_between_spells_and_neither_chance_nor_one_change():
    random = np.random.default_rng(3)
    chances = random.random(512 * 100)
    assert measure_wander(chances < 0.2) == 0
    assert measure_wander(chances < np.repeat([0.1, 0.4], 512 * 50)) == 0
    assert measure_wander(chances < np.repeat(random.normal(0.2, 0.05, 100), 512)) == pytest.approx(0.05, rel=0.3)
