import numpy as np
import pytest

from streamproc.baselines.base import Stepwise
from streamproc.baselines.methods import method_named
from streamproc.baselines.single_layer import SingleLayerLoop

FEATURES = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
LABELS = (FEATURES[:, 0] > 0).astype(int)


class Scripted(Stepwise):
    """Warns from its record `warns`, and fires at its record `fires`."""

    def __init__(self, warns, fires):
        self.script = iter(["stable"] * warns + ["warning"] * (fires - warns) + ["drift"])

    def update(self, label, prediction):
        return next(self.script)


@pytest.mark.parametrize(("warns", "first", "last"), [(280, 380, 479), (50, 150, 400)])
def test_the_next_model_learns_from_the_warning_on_and_waits_for_enough_rows(warns, first, last):
    loop = SingleLayerLoop(lambda: Scripted(warns, 300), method_named("DDM").settings, train=100)
    stretches = list(loop.feed(FEATURES[:600], LABELS[:600]))
    assert loop.model.feature_map.center == pytest.approx(FEATURES[first : last + 1].mean(axis=0))
    assert (stretches[0].start, len(stretches[0].predictions), stretches[0].warned_for) == (100, 301, 300 - warns)
    assert (stretches[-1].start, stretches[-1].watched) == (last + 1, True)
    assert sum(len(each.predictions) for each in stretches) == 500


@pytest.mark.parametrize("given", [{}, {"balance_classes": True}])
@pytest.mark.parametrize(("name", "remembers"), [("DDM", False), ("A-DDM", True)])
def test_only_a_svm_keeps_what_the_new_rows_say_nothing_about(name, remembers, given):
    features = FEATURES.copy()
    labels = (features.sum(axis=1) > 0).astype(int)
    features[100:, 1], labels[100:] = 0, LABELS[100:]
    loop = SingleLayerLoop(lambda: Scripted(300, 300), method_named(name, given).settings, train=100)
    list(loop.feed(features[:600], labels[:600]))
    assert (abs(loop.model.weights[0, 1]) > 1) == remembers
