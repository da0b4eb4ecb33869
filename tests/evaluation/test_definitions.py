"""Our own baselines, measures and generators, against values worked out from their definitions."""

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from streamproc.baselines.ddm_oci import DDMOCI
from streamproc.baselines.ecdd import ECDD
from streamproc.baselines.perfsim import PerfSim
from streamproc.baselines.stepd import STEPD
from streamproc.detection.four_rates import Levels
from streamproc.evaluation import generators, measures
from streamproc.evaluation.power import power


def signals(detector, hits, label=1):
    return [detector.update(label, label if hit else 1 - label) for hit in hits]


@pytest.mark.parametrize(("misses", "signal"), [(6, "stable"), (8, "warning"), (10, "drift")])
def test_stepd_is_the_chi_square_test_with_yates_correction(misses, signal):
    detector = STEPD()
    last = signals(detector, [0] * 10 + [1] * 90 + [1] * (30 - misses) + [0] * misses)[-1]
    assert detector.statistic**2 == pytest.approx(stats.chi2_contingency([[90, 10], [30 - misses, misses]]).statistic)
    assert last == signal


def test_stepd_ignores_a_rise_in_accuracy():
    assert set(signals(STEPD(), [0] * 100 + [1] * 100)) == {"stable"}


def test_ecdd_charts_the_errors():
    detector = ECDD()
    # p = 0.1, so L = 3.97 - 0.656 + 0.04873 - 0.0033013 + 0.0000848 = 3.3595, and s = sqrt(0.09 / 9) = 0.1.
    last = signals(detector, [0] * 17 + [1] * 180 + [0] * 3)[-3:]
    assert detector.limit == pytest.approx(0.1 + 0.33595, abs=1e-5)
    assert detector.average == pytest.approx(1 - 0.8**3)
    assert last == ["stable", "warning", "drift"]


@pytest.mark.parametrize(("warning", "detection", "signal"), [(6, 7, "stable"), (5.9, 6, "warning"), (5, 5.9, "drift")])
def test_ddm_oci_measures_the_fall_in_deviations_of_the_best_recall(warning, detection, signal):
    # After 30 hits R' = 1 - 0.5 * 0.9^30 = 0.97880 and s' = 0.026297. One miss gives R = 0.88092 and s = 0.058170,
    # so R - s lies (0.97880 - 0.82275) / 0.026297 = 5.93 deviations below R'.
    assert signals(DDMOCI(warning, detection), [1] * 30 + [0])[-1] == signal


def test_ddm_oci_watches_the_minority_class_only():
    labels = np.tile([0, 0, 0, 1], 200)
    late = np.arange(800) >= 400
    assert DDMOCI().scan(labels, np.where(late, 1, labels)) is None
    assert DDMOCI().scan(labels, np.where(late, 0, labels)).position == 403


def test_perfsim_is_the_cosine_of_two_confusion_matrices():
    cells = np.concatenate([np.repeat(range(4), counts) for counts in ([40, 10, 10, 40], [40, 10, 20, 30])])
    cosine = (1600 + 100 + 200 + 1200) / np.sqrt(3400 * 3000)  # 0.9706
    tolerant = PerfSim(threshold=0.97)
    assert tolerant.scan(cells // 2, cells % 2) is None
    assert tolerant.similarity == pytest.approx(cosine)
    assert PerfSim(threshold=0.98).scan(cells // 2, cells % 2) == (199, 99)


def test_early_late_and_repeated_detections_are_false():
    runs = [[99, 100, 120, 251], [150, 230], []]
    assert measures.score_detection(runs, [100, 200], 50) == pytest.approx((3 / 6, 3 / 6, (0 + 50 + 30) / 3))
    assert measures.score_detection([[]], [100], 50) == (None, 0, None)
    assert measures.score_detection([[5]], [], 50) == (0, None, None)


def test_classification_measures_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    labels = (random.random(400) < 0.3).repeat(3).astype(int)
    truth = labels[100:]
    guesses = truth ^ (random.random(len(truth)) < 0.1)
    accuracy, no_change = metrics.accuracy_score(truth, guesses), metrics.accuracy_score(truth, labels[99:-1])
    assert measures.score_classification(measures.tally(labels, guesses).sum(axis=0)) == pytest.approx(
        {
            "accuracy": accuracy,
            "f_measure": metrics.f1_score(truth, guesses),
            "g_mean": stats.gmean(metrics.recall_score(truth, guesses, average=None)),
            "kappa_plus": (accuracy - no_change) / (1 - no_change),
        }
    )


def test_the_margin_is_students():
    values = [0.5, 0.7, 0.6, 0.9]
    mean, margin = measures.mean_and_margin(values)
    assert (mean - margin, mean + margin) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_sea_has_its_thresholds_and_a_tenth_of_noise():
    features, labels = generators.sea(np.random.default_rng(0))
    for part, truth, threshold in zip(np.split(features, 4), np.split(labels, 4), (8, 9, 7, 9.5), strict=True):
        assert np.mean((part[:, 0] + part[:, 1] <= threshold) != truth) == pytest.approx(0.1, abs=0.01)


def test_the_checkerboard_turns_by_an_eighth_of_pi():
    features, labels = generators.checkerboard(np.random.default_rng(0))
    for concept, ((x, y), truth) in enumerate(zip(np.split(features.T, 8, axis=1), np.split(labels, 8), strict=True)):
        cos, sin = np.cos(concept * np.pi / 8), np.sin(concept * np.pi / 8)
        waves = np.sin(5 * np.pi * (x * cos - y * sin)) * np.sin(5 * np.pi * (x * sin + y * cos))
        assert ((waves < 0) == truth).all()


def test_the_hyperplane_is_imbalanced_and_drifts_both_ways():
    features, labels = generators.hyperplane(np.random.default_rng(0), noise=0)
    assert labels.reshape(6, -1).mean(axis=1) == pytest.approx([0.2] * 6, abs=0.02)

    def angle(*starts):
        first, second = (features[at : at + 3000][labels[at : at + 3000] == 1].mean(axis=0) - 0.5 for at in starts)
        return np.degrees(np.arccos(first @ second / np.linalg.norm(first) / np.linalg.norm(second)))

    assert angle(0, 30_000) < angle(0, 7000) < angle(7000, 10_000)


def test_power_grows_with_the_step():
    levels, random = Levels((0.9,), 0.01, 1e-4), np.random.default_rng(0)
    none, small, large = (power(0.8, after, levels, 200, random) for after in (0.8, 0.65, 0.3))
    assert none < 0.05 < small < 0.95 < large
