import numpy as np
import pytest

from streamproc.detection.bounds import bounds

DRAWS = 2_000_000


def simulate(rate, decay, updates, draws=DRAWS):
    random = np.random.default_rng(1)
    statistic = np.full(draws, 0.5, np.float32)
    for _ in range(updates):
        statistic *= decay
        statistic += (random.random(draws, np.float32) < rate) * np.float32(1 - decay)
    return statistic


@pytest.mark.parametrize(
    ("rate", "decay", "updates"), [(0.85, 0.9, 100), (0.5, 0.9, 25), (0.2, 0.9, 45), (0.97, 0.9, 100), (0.7, 0.99, 150)]
)
def test_bounds_are_crossed_as_often_as_the_level_says(rate, decay, updates):
    statistic = simulate(rate, decay, updates)
    for level in (1e-2, 1e-3, 1e-4):
        lower, upper = bounds(rate, decay, level, updates)
        for crossed, chance_of_extreme in ((statistic < lower - 1e-6, 1 - rate), (statistic > upper + 1e-6, rate)):
            assert crossed.mean() < 1.3 * level
            # Near the edge the distribution is a few lumps, and a bound may be cautious or switched off.
            if chance_of_extreme <= 0.7:
                assert crossed.mean() > 0.7 * level


def test_a_slow_decay_agrees_with_simulation():
    statistic = simulate(0.9, 0.998, 2500, draws=100_000)
    assert bounds(0.9, 0.998, 0.01, 2500) == pytest.approx(np.quantile(statistic, [0.01, 0.99]), abs=3e-4)


def test_a_deep_tail_agrees_with_full_enumeration():
    rate, decay, updates, level = 0.8, 0.9, 22, 1e-6
    values, chances = np.array([0.5]), np.array([1.0])
    for _ in range(updates):
        values = np.concatenate([decay * values, decay * values + 1 - decay])
        chances = np.concatenate([chances * (1 - rate), chances * rate])
    assert chances[values < bounds(rate, decay, level, updates)[0]].sum() == pytest.approx(level, rel=0.2)


@pytest.mark.parametrize("rate", [0.95, 0.999, 0.99999])
def test_an_unbroken_run_of_hits_never_crosses_a_bound_near_one(rate):
    for updates in (1, 10, 100, 10_000):
        assert bounds(rate, 0.9, 1e-4, updates)[1] > 1 - 0.5 * 0.9**updates


def test_stricter_levels_give_wider_bounds():
    random = np.random.default_rng(2)
    for _ in range(200):
        rate, decay, updates = random.uniform(0.01, 0.99), random.choice([0.9, 0.99]), int(random.integers(1, 2000))
        loose, strict = bounds(rate, decay, 1e-2, updates), bounds(rate, decay, 1e-7, updates)
        assert strict[0] <= loose[0] < loose[1] <= strict[1]
