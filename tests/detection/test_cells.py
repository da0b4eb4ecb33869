import numpy as np
import pytest
from scipy.stats import chi2_contingency

from streamproc.detection.bands import BANDS, as_numbers, bands_of
from streamproc.detection.cells import cells_of, clearest_fall, count_cells, dispersion, fall_of


def draw(random, rates, trials):
    return np.stack([random.binomial(trials, rates), np.broadcast_to(trials, np.shape(rates))], axis=-1)


def test_one_cell_gives_the_root_of_the_g_test():
    statistic = chi2_contingency([[900, 100], [170, 30]], correction=False, lambda_="log-likelihood").statistic
    before, after = np.array([[900, 1000]]), np.array([[170, 200]])
    assert fall_of(before, after)[0] == pytest.approx(np.sqrt(statistic)) == -fall_of(after, before)[0]
    assert fall_of(before, after)[1] == pytest.approx(2 * (np.arcsin(0.9**0.5) - np.arcsin(0.85**0.5)), rel=0.03)


def test_records_that_move_between_cells_give_a_standard_normal():
    random, rates = np.random.default_rng(0), [0.65, 0.9, 0.97]
    pairs = [(draw(random, rates, [2000, 4000, 9000]), draw(random, rates, [600, 300, 300])) for _ in range(3000)]
    scores = [fall_of(*pair)[0] for pair in pairs]
    assert (np.mean(scores), np.std(scores)) == pytest.approx((0, 1), abs=0.08)


def test_a_window_is_compared_with_the_rest_of_the_reference():
    blocks = draw(np.random.default_rng(0), np.repeat([[0.9], [0.85]], [12, 4], axis=0), 1000)
    expected = fall_of(blocks[:12].sum(axis=0), blocks[12:].sum(axis=0))[0]
    assert clearest_fall(blocks[:14].sum(axis=0), blocks, 14, 8, 0.0) == (pytest.approx(expected), 4)
    assert clearest_fall(blocks[:14].sum(axis=0), blocks, 14, 8, 0.5) == (0, 0)


@pytest.mark.parametrize("repeats", [1, 5])
def test_dispersion_counts_repeats(repeats):
    blocks = repeats * draw(np.random.default_rng(0), np.full((2000, 2), 0.8), 200)
    assert dispersion(blocks) == pytest.approx(repeats, rel=0.1)


def test_the_compiled_count_agrees_with_the_cells():
    labels, predictions, bands = np.random.default_rng(0).integers(BANDS, size=(3, 5000)).astype(np.uint8)
    cells = cells_of(predictions, bands)
    expected = np.column_stack([np.bincount(cells, labels == predictions), np.bincount(cells)])
    np.testing.assert_array_equal(count_cells(labels, predictions, bands), expected)


def test_a_band_does_not_depend_on_the_other_scores_of_its_batch():
    scores = [None, 0.0, 0.3, 0.9, 1e308, -2.0, (0.0, 0.0), (1e308, -1e308), (0.02, 0.98), {1: 0.9}, {0: -3.0, 1: -1.0}]
    alone = [int(bands_of(as_numbers([score]))[0]) for score in scores]
    assert bands_of(as_numbers(scores)).tolist() == alone == [0, 4, 1, 2, 4, 2, 1, 4, 3, 2, 2]
