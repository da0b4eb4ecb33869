import json

import numpy as np
import pytest

from streamproc.settings import Settings
from tests.replaying.driving import messages, of_type, replay, turning

FEATURES, LABELS, PREDICTIONS = turning(0, [(1500, 0), (500, 1.3)])


def alarms(events):
    fields = ("type", "change_offset", "detected_offset", "confirmed_offset", "p_value", "rates_before", "rates_after")
    return [[getattr(event, name, None) for name in fields] for event in events if "alerts" in event.topics]


@pytest.fixture(scope="module")
def clean():
    events = replay(messages(FEATURES, LABELS, PREDICTIONS))
    assert of_type(events, "drift")
    return alarms(events)


@pytest.mark.parametrize("pair", [(-1, 1), (0.0, 1.0), (False, True), ("no", "yes"), ("0", "1"), ("legit", "fraud")])
def test_every_spelling_of_the_labels_gives_the_same_alarms(clean, pair):
    labels, predictions = ([pair[number] for number in part] for part in (LABELS, PREDICTIONS))
    settings = Settings(positive_label="fraud" if "fraud" in pair else None)
    assert alarms(replay(messages(FEATURES, labels, predictions), settings)) == clean


def test_nested_and_reordered_features_give_the_same_alarms(clean):
    rows = [{"a": a, "user": {"b": b}, "vector": [c, d]} for a, b, c, d in FEATURES.tolist()]
    events = replay(
        messages([dict(reversed(row.items())) if n % 2 else row for n, row in enumerate(rows)], LABELS, PREDICTIONS)
    )
    assert alarms(events) == clean
    assert {feature.name for feature in of_type(events, "drift")[0].explanation.features[:2]} == {"a", "user.b"}


def test_layer_two_copes_with_gaps_and_says_what_it_left_out(clean):
    random, values = np.random.default_rng(1), []
    for offset, (a, b, c, _) in enumerate(FEATURES.tolist()):
        gap = [None, float("nan"), float("inf"), "n/a", c][random.integers(5)]
        features = {"a": a, "b": b, "gappy": gap, "order": f"order {offset}", "empty": None}
        features |= {"added": c} if offset > 1000 else {}
        record = {"features": features if offset % 10 else None, "label": int(LABELS[offset])}
        values.append(json.dumps(record | {"prediction": int(PREDICTIONS[offset])}).encode())
    events = replay(values)
    (drift,) = of_type(events, "drift")
    assert alarms(events)[0] == clean[0]
    assert drift.explanation.left_out == ["order", "empty"]
    assert drift.explanation.records_left_out > 100


@pytest.mark.parametrize("batch", [7, 5000])
def test_events_carry_the_times_of_their_records(batch):
    events = replay(messages(FEATURES, LABELS, PREDICTIONS, time=[f"day {n}" for n in range(2000)]), batch=batch)
    (drift,) = of_type(events, "drift")
    assert of_type(events, "suspected")[-1].detected_time == drift.detected_time == f"day {drift.detected_offset}"
    assert (drift.change_time, drift.confirmed_time) == (f"day {drift.change_offset}", f"day {drift.confirmed_offset}")
