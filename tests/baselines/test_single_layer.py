import numpy as np
import pytest

from streamproc.baselines.base import Stepwise
from streamproc.baselines.methods import method_named
from streamproc.replaying.closed_loop import ClosedLoop
from streamproc.replaying.detector_replay import SingleLayerLearner

FEATURES = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
LABELS = (FEATURES[:, 0] > 0).astype(int)


class Scripted(Stepwise):
    """Warns from its record `warns`, and fires at its record `fires`."""

    def __init__(self, warns, fires):
        self.script = iter(["stable"] * warns + ["warning"] * (fires - warns) + ["drift"])

    def update(self, label, prediction):
        return next(self.script)


def closed_loop(new_detector, settings, features, labels):
    """The last model, the events and the predictions."""
    learner = SingleLayerLearner(new_detector, settings, "t", 0, train=100)
    loop = ClosedLoop(learner, train=100)
    values = [{"features": row, "label": label} for row, label in zip(features.tolist(), labels.tolist(), strict=True)]
    events = loop.feed(range(len(values)), values)
    return learner.relearner.model, events, loop.take_predictions()


@pytest.mark.parametrize(("warns", "first", "last"), [(280, 380, 479), (50, 150, 400)])
def test_the_next_model_learns_from_the_warning_on_and_waits_for_enough_rows(warns, first, last):
    rows = last + 302  # The next detector fires on the last of these, if it starts right after row `last`.
    settings = method_named("DDM").settings
    model, events, predictions = closed_loop(lambda: Scripted(warns, 300), settings, FEATURES[:600], LABELS[:600])
    assert model.feature_map.center == pytest.approx(FEATURES[first : last + 1].mean(axis=0))
    assert [(event.change_offset, event.detected_offset) for event in events] == [(first, 400)]
    assert [each.offset for each in predictions] == list(range(100, 600))
    _, events, _ = closed_loop(lambda: Scripted(warns, 300), settings, FEATURES[:rows], LABELS[:rows])
    assert [event.detected_offset for event in events] == [400, rows - 1]


@pytest.mark.parametrize("given", [{}, {"balance_classes": True}])
@pytest.mark.parametrize(("name", "remembers"), [("DDM", False), ("A-DDM", True)])
def test_only_a_svm_keeps_what_the_new_rows_say_nothing_about(name, remembers, given):
    features = FEATURES.copy()
    labels = (features.sum(axis=1) > 0).astype(int)
    features[100:, 1], labels[100:] = 0, LABELS[100:]
    model, _, _ = closed_loop(
        lambda: Scripted(300, 300), method_named(name, given).settings, features[:600], labels[:600]
    )
    assert (abs(model.weights[0, 1]) > 1) == remembers
