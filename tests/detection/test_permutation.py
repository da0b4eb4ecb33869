import numpy as np
import pytest
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import LinearSVC

from streamproc.detection.permutation import (
    estimator_learner,
    per_class_loss,
    permutation_test,
    svm_learner,
    zero_one_loss,
)


def two_windows(random, turn, size=100):
    points = random.normal(size=(2 * size, 3))
    is_after = np.arange(2 * size) >= size
    angle = turn * is_after
    margin = np.cos(angle) * points[:, 0] + np.sin(angle) * points[:, 1] + 0.4 * random.normal(size=2 * size)
    return np.column_stack([points, np.ones(2 * size)]), (margin > 0).astype(int), is_after


def run(learner, loss, labels, is_after, random, permutations=199, level=0.05, blocks=None):
    blocks = np.arange(len(labels)) if blocks is None else blocks
    return permutation_test(learner, loss, labels, is_after, blocks, permutations, level, random)


@pytest.mark.parametrize("loss", [zero_one_loss, per_class_loss])
def test_without_a_drift_the_test_keeps_its_level(loss):
    random, rejections = np.random.default_rng(0), 0
    for _ in range(400):
        rows, labels, is_after = two_windows(random, turn=0, size=60)
        rejections += run(svm_learner(rows, labels, 1, 0, random), loss, labels, is_after, random, 59, 0.1).significant
    assert 15 <= rejections <= 58  # 40 at the most on average, and fewer for ties.


@pytest.mark.parametrize("estimator", [None, GaussianNB()])
def test_a_turned_concept_is_confirmed(estimator):
    random = np.random.default_rng(1)
    rows, labels, is_after = two_windows(random, turn=1.2)
    if estimator:
        learner = estimator_learner(estimator, rows[:, :-1], labels, random)
    else:
        learner = svm_learner(rows, labels, 1, 0, random)
    assert run(learner, zero_one_loss, labels, is_after, random) == (1 / 200, True)


def test_each_lane_has_the_loss_that_scikit_learn_gets_on_its_split():
    random = np.random.default_rng(2)
    rows, labels, is_after = two_windows(random, turn=0.7, size=200)
    splits = random.permuted(np.tile(is_after, (40, 1)), axis=1).T
    oracle = LinearSVC(loss="hinge", fit_intercept=False, max_iter=100_000)
    ours, theirs = (
        zero_one_loss(learner(splits) != labels[:, None], splits, labels)
        for learner in (svm_learner(rows, labels, 1, 0, random), estimator_learner(oracle, rows, labels, random))
    )
    assert np.abs(ours - theirs).mean() < 0.005


def test_the_p_value_is_that_of_algorithm_3():
    labels, is_after = np.zeros(40, int), np.arange(40) >= 20
    seen = []

    def errs_on_every_third_row(is_test):
        seen.extend(is_test.T)
        return np.tile((np.arange(40) % 3 == 0).astype(int)[:, None], is_test.shape[1])

    verdict = run(errs_on_every_third_row, zero_one_loss, labels, is_after, np.random.default_rng(3), 150, level=1)
    ordered, *shuffled = (split[::3].sum() for split in seen)
    assert (seen[0] == is_after).all()
    assert {split.sum() for split in seen} == {20}
    assert verdict.p_value == (1 + sum(ordered <= loss for loss in shuffled)) / (1 + 150)


def test_blocks_keep_the_level_when_records_repeat():
    random, rejections = np.random.default_rng(4), {1: 0, 10: 0}
    for _ in range(60):
        rows, labels, is_after = (np.repeat(part, 10, axis=0) for part in two_windows(random, turn=0, size=30))
        learner = svm_learner(rows, labels, 1, 0, random)
        for length in rejections:
            blocks = np.arange(len(rows)) // length
            rejections[length] += run(learner, zero_one_loss, labels, is_after, random, 59, blocks=blocks).significant
    assert rejections[10] <= 8 < rejections[1]
