import numpy as np
import pytest

from streamproc.detection.bounds import bounds
from streamproc.detection.four_rates import FourRates, Levels, plain_update


def algorithm_2(labels, predictions, levels):
    """The paper's Algorithm 2, line by line, with one statistic for each decay. Yields warning and detection times."""
    rates = ("tpr", "tnr", "ppv", "npv")
    statistics = None
    for t, (y, y_hat) in enumerate(zip(labels, predictions, strict=True)):
        if statistics is None:
            statistics = {(rate, decay): 0.5 for rate in rates for decay in levels.decays}
            confusion, warn_time = [[1, 1], [1, 1]], None
        confusion[y_hat][y] += 1
        warned = detected = False
        for rate in rates:
            k = int(rate in ("tpr", "ppv"))
            if rate in ("tpr", "tnr"):
                influenced, n = y == k, confusion[0][k] + confusion[1][k]
            else:
                influenced, n = y_hat == k, confusion[k][0] + confusion[k][1]
            for decay in levels.decays:
                if influenced:
                    statistics[rate, decay] = decay * statistics[rate, decay] + (1 - decay) * (y == y_hat)
                low, high = bounds(confusion[k][k] / n, decay, levels.warning, n - 2)
                warned |= not low <= statistics[rate, decay] <= high
                low, high = bounds(confusion[k][k] / n, decay, levels.detection, n - 2)
                detected |= not low <= statistics[rate, decay] <= high
        if warned and warn_time is None:
            warn_time = t
        elif not warned:
            warn_time = None
        if detected:
            yield warn_time, t
            statistics = None


def compiled_times(labels, predictions, levels, batch):
    layer, position = FourRates.start(2, levels), 0
    while position < len(labels):
        firing = layer.scan(labels[position : position + batch], predictions[position : position + batch], levels)
        if firing:
            yield position + firing.position - firing.warned_for, position + firing.position
            layer.restart(levels)
        position += firing.position + 1 if firing else batch


@pytest.mark.parametrize("levels", [Levels((0.9,), 0.01, 1e-4), Levels((0.9, 0.99), 0.02, 1e-4)])
@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_loop_is_algorithm_2(levels, seed):
    random = np.random.default_rng(seed)
    labels = (random.random(9000) < random.uniform(0.1, 0.6)).astype(int)
    accuracy = np.repeat(random.permutation([0.99, 0.9, 0.75, 0.55, 0.3]), 1800)
    predictions = np.where(random.random(9000) < accuracy, labels, 1 - labels)
    expected = list(algorithm_2(labels.tolist(), predictions.tolist(), levels))
    assert len(expected) >= 4
    for batch in (1, 77, 10_000):
        assert list(compiled_times(labels, predictions, levels, batch)) == expected


@pytest.mark.parametrize(("shares", "widening"), [((0.6, 0.4), 1.0), ((0.6, 0.38, 0.02), 1.0), ((0.5, 0.3, 0.2), 1.4)])
def test_the_compiled_loop_is_the_plain_update(shares, widening):
    random, classes = np.random.default_rng(5), len(shares)
    levels = Levels((0.9, 0.99), 0.02, 1e-4, rare_detection=5e-3)
    labels = random.choice(classes, 9000, p=shares)
    accuracy = np.repeat([0.95, 0.5, 0.9, 0.3, 0.8, 0.99], 1500)
    predictions = np.where(random.random(9000) < accuracy, labels, random.choice(classes, 9000, p=shares))
    plain, compiled = FourRates.start(classes, levels), FourRates.start(classes, levels)
    plain.widening[:] = compiled.widening[:] = widening
    directions = []
    for place in range(len(labels)):
        expected = plain_update(plain, labels[place], predictions[place], levels)
        firing = compiled.scan(labels[place : place + 1], predictions[place : place + 1], levels)
        assert (firing and (firing.rate, firing.rising)) == expected
        assert compiled.warned_for == plain.warned_for
        assert (compiled.counts == plain.counts).all()
        assert (compiled.progress == plain.progress).all()
        assert np.abs(compiled.decayed - plain.decayed).max() < 1e-12
        if firing:
            directions.append(firing.rising)
            plain.restart(levels)
            compiled.restart(levels)
    assert set(directions) == {True, False}


def test_an_unknown_class_number_is_refused():
    levels = Levels((0.9,), 0.01, 1e-4)
    with pytest.raises(ValueError, match="class number"):
        FourRates.start(2, levels).scan(np.array([2]), np.array([0]), levels)
