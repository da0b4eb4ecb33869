"""One set of checks, over every detector."""

import numpy as np
import pytest

from streamproc.baselines.from_river import river_classes
from streamproc.baselines.methods import CITED, COMPARED, FROZEN, PAPER, method_named
from streamproc.evaluation.experiment import run_method
from streamproc.evaluation.measures import score_classification

CHANGE, TRAIN = 1500, 200
RIVER = sorted(river_classes().keys() - {"NoDrift", "DummyDriftDetector", *PAPER})
SINGLE_LAYER = [name for name in (*PAPER, *CITED, *RIVER) if name != "HLFR"]
ADAPTING = [name for name in (*COMPARED, "ADWIN", "A-ADWIN") if name != FROZEN]


def outcomes(seed, before=0.1, after=0.9, classes=2, length=2000):
    random = np.random.default_rng(seed)
    labels = random.integers(classes, size=length)
    wrong = random.random(length) < np.where(np.arange(length) < CHANGE, before, after)
    return labels, (labels + wrong) % classes


def alarms(name, labels, predictions, batch=10_000):
    new = method_named(name).new_detector
    detector, done, found = new(), 0, []
    while done < len(labels):
        alarm = detector.scan(labels[done : done + batch], predictions[done : done + batch])
        if alarm:
            found.append((done + alarm.position, alarm.warned_for))
            detector = new()
        done += alarm.position + 1 if alarm else batch
    return found


def flipping_stream():
    """The rows repeat, so that no detector is resting after a chance alarm when the concept flips."""
    features = np.tile(np.random.default_rng(3).uniform(-1, 1, (100, 2)), (30, 1))
    labels = (features.sum(axis=1) > 0) ^ (np.arange(3000) >= CHANGE)
    return features, (labels ^ (np.arange(3000) % 20 == 0)).astype(int)


@pytest.mark.parametrize("name", SINGLE_LAYER)
class TestOnOutcomes:
    @pytest.mark.parametrize("classes", [2, 4])
    def test_a_collapse_is_found_and_nothing_before_it(self, name, classes):
        labels = np.arange(2200) % classes
        first, _ = alarms(name, labels, (labels + (np.arange(2200) >= CHANGE)) % classes)[0]
        assert CHANGE <= first < CHANGE + 500

    def test_batches_change_nothing(self, name):
        whole = alarms(name, *outcomes(1))
        assert whole
        assert alarms(name, *outcomes(1), batch=7) == whole

    def test_the_numbering_of_classes_changes_nothing(self, name):
        labels, predictions = outcomes(2)
        assert alarms(name, 1 - labels, 1 - predictions) == alarms(name, labels, predictions)

    def test_a_warning_never_reaches_back_past_the_last_alarm(self, name):
        found = alarms(name, *outcomes(3))
        starts = [-1, *(position for position, _ in found)]
        assert found
        assert all(0 <= warned < position - start for (position, warned), start in zip(found, starts, strict=False))

    def test_one_class_and_no_records_raise_no_alarm(self, name):
        detector = method_named(name).new_detector()
        assert detector.scan(np.zeros(0, int), np.zeros(0, int)) is None
        assert detector.scan(np.zeros(500, int), np.zeros(500, int)) is None


@pytest.mark.parametrize("name", ADAPTING)
def test_the_closed_loop_recovers_from_a_flip_and_repeats_itself(name):
    run, again = (run_method(method_named(name), *flipping_stream(), TRAIN) for _ in range(2))
    assert any(detected >= CHANGE for detected in run.detections)
    assert run.tally[:, :4].sum() == 3000 - TRAIN
    assert score_classification(run.tally[-20:].sum(axis=0))["accuracy"] > 0.8
    assert run.detections == again.detections
    assert (run.tally == again.tally).all()


def test_the_frozen_model_does_not_recover():
    run = run_method(method_named(FROZEN), *flipping_stream(), TRAIN)
    assert not run.detections
    assert score_classification(run.tally[-20:].sum(axis=0))["accuracy"] < 0.2


def test_lfr_alone_fires_where_the_pipelines_first_layer_does():
    alone, layered = (run_method(method_named(name), *flipping_stream(), TRAIN) for name in ("LFR", "HLFR"))
    detected = min(alone.detections)
    assert alone.detections[detected] == detected
    assert layered.detections[detected] == detected + method_named("HLFR").settings.window


def test_the_ensemble_fires_with_its_first_member():
    firsts = [[alarms(name, *outcomes(seed, after=0.4))[0] for name in ("DDM", "HDDM", "LFR")] for seed in range(8)]
    assert [alarms("any-of", *outcomes(seed, after=0.4))[0] for seed in range(8)] == list(map(min, firsts))
    assert len({each.index(min(each)) for each in firsts}) > 1
