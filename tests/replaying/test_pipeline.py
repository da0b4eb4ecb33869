"""The real monitor and validator on raw bytes, with no broker."""

import base64
from collections import Counter

import numpy as np
import orjson
import pytest

from streamproc import load_model
from streamproc.decoding.batch import Batch, usable_records
from streamproc.events import Candidate, Outcome, decode_event
from streamproc.monitor.monitor import Monitor
from streamproc.settings import Settings
from streamproc.state.envelope import StateError
from streamproc.support.limits import MAX_CLASSES, MAX_FEATURES, MAX_RECORD_BYTES
from streamproc.validator.validator import Validator
from tests.replaying.driving import messages, of_type, replay, turning


@pytest.fixture(scope="module")
def mixed():
    """Two models that drift at different times, a rollout, and some bad messages, at offsets with gaps."""
    random = np.random.default_rng(0)
    first, second = turning(1, [(3000, 0), (3000, 1.2)]), turning(2, [(1500, 0), (2000, -1.5)])
    versions = np.where(random.random(6000) < np.linspace(-0.5, 1.5, 6000), "b", "a").tolist()
    queues = [messages(*first, model="first", model_version=versions), messages(*second, model="second")]
    queues.append([b"{", None, b"[]"] * 3)
    turns = random.permutation(np.repeat(range(3), [len(queue) for queue in queues]))
    remaining = [iter(queue) for queue in queues]
    return np.cumsum(random.integers(1, 3, len(turns))).tolist(), [next(remaining[turn]) for turn in turns]


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_events_do_not_depend_on_batches_restarts_or_repeats(mixed, profile):
    offsets, values = mixed
    settings = Settings(profile=profile)
    expected = replay(values, settings, offsets, batch=10**6)
    assert {event.model for event in of_type(expected, "drift")} == {"first", "second"}
    assert replay(values, settings, offsets, batch=7) == expected

    if settings.pool:  # The pool's restarts have tests of their own.
        expected = replay(values, settings := Settings(pool=False), offsets, batch=10**6)
    random, events, monitor_table, validator_table = np.random.default_rng(1), [], {}, {}
    while (monitor := Monitor(settings, "t", 0, monitor_table)).next_offset <= offsets[-1]:
        start = max(0, np.searchsorted(offsets, monitor.next_offset) - 50)
        end = start + random.integers(60, 900)
        found = monitor.process(Batch.of(offsets[start:end], values[start:end]))
        for event in found + (monitor.close() if end >= len(offsets) else []):
            events.append(event)
            if isinstance(event, Candidate):
                validator, (first, last) = Validator(settings, validator_table), event.span
                span = [pair for pair in zip(offsets, values, strict=True) if first <= pair[0] <= last]
                events += validator.process(decode_event(event.to_json()), usable_records(span))
                assert validator.process(event, usable_records(span)) == []
                validator_table |= validator.checkpoint()
        entries = list(monitor.checkpoint().items())
        monitor_table |= dict(entries[: random.integers(1, 6)])  # A crash may cut a checkpoint short.
    assert sorted(set(map(repr, events))) == sorted(map(repr, expected))
    assert (monitor.records, monitor.dead_letters, monitor.tombstones) == (9500, 6, 3)


@pytest.mark.parametrize(
    "settings", [Settings(false_alarm_every=1000), Settings(profile="paper", detection_level=0.002)]
)
def test_every_suspicion_has_exactly_one_outcome(settings):
    events = replay(messages(*turning(3, [(2000, 0), (150, 2), (900, 0), (2000, 0.5), (30, 3)])), settings)
    suspected = Counter(event.detected_offset for event in of_type(events, "suspected"))
    assert len(suspected) > 4
    assert Counter(event.detected_offset for event in events if isinstance(event, Outcome)) == suspected


def test_an_old_entry_written_over_a_newer_one_loses_no_record(mixed):
    offsets, values = mixed
    monitor = Monitor(Settings(), "t", 0)
    monitor.process(Batch.of(offsets[:2000], values[:2000]))
    old = monitor.checkpoint()
    monitor.process(Batch.of(offsets[2000:], values[2000:]))
    new = old | monitor.checkpoint()
    for key in old:
        restored = Monitor(Settings(), "t", 0, new | {key: old[key]})
        restored.process(Batch.of(offsets, values))
        assert restored.status() == monitor.status()
        assert (restored.records, restored.dead_letters, restored.tombstones) == (9500, 6, 3)


def test_a_drift_comes_with_a_model_that_fits_the_new_concept():
    events = replay(messages(*turning(4, [(3000, 0), (1500, 1.5)])))
    (drift,), models = of_type(events, "drift"), of_type(events, "model")
    assert abs(drift.change_offset - 3000) < 30
    assert 3000 <= drift.detected_offset < drift.confirmed_offset < 3300
    assert drift.direction == "worse"
    assert drift.rates_before.tpr > 0.85 > 0.75 > drift.rates_after.tpr
    assert {model.drift_id for model in models} == {drift.id}
    first, last = next(model for model in models if model.better), models[-1]
    assert first.deployed_scores.accuracy < first.scores.accuracy < 0.7, "a few records show only so much"
    features, labels, _ = turning(9, [(3000, 1.5)])
    assert last.better
    assert np.mean(load_model(last.classifier).predict(features) == labels) > 0.9


def test_the_paper_profile_tests_w_records_on_each_side_of_the_detection():
    events = replay(messages(*turning(5, [(1000, 0), (1000, 3)])), Settings(profile="paper", window=150))
    drift = of_type(events, "drift")[0]
    (candidate,) = (event for event in of_type(events, "candidate") if event.detected_offset == drift.detected_offset)
    assert (candidate.before.first_offset, candidate.before.last_offset) == (
        drift.detected_offset - 149,
        drift.detected_offset,
    )
    assert (candidate.after.first_offset, candidate.after.last_offset) == (
        drift.detected_offset + 1,
        drift.detected_offset + 150,
    )


def test_a_scikit_learn_classifier_can_run_the_test():
    settings = Settings(estimator='sklearn.tree.DecisionTreeClassifier:{"max_depth": 2}', permutations=399)
    assert len(of_type(replay(messages(*turning(6, [(1000, 0), (300, 3)])), settings), "drift")) == 1
    with pytest.raises(ValueError, match="not a classifier"):
        Validator(Settings(estimator="sklearn.linear_model.Ridge"))


def test_a_test_that_cannot_run_says_why():
    features, labels, predictions = turning(7, [(2000, 0), (800, 3)])
    whole = messages(features, labels, predictions)
    detected = of_type(replay(whole), "suspected")[-1].detected_offset
    cases = {
        "no features": replay([orjson.dumps(orjson.loads(value) | {"features": None}) for value in whole]),
        "windows expired": replay(whole, expired_below=2000),
        "the source ended": replay(whole[: detected + 1]),
    }
    for reason, events in cases.items():
        assert reason in [event for event in events if isinstance(event, Outcome)][-1].reason
        assert not of_type(events, "drift")
    assert of_type(cases["windows expired"], "unverifiable")


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b'{"label": 1, "predic', "not valid JSON"),
        (b"\xff\xfe\xfd", "not valid JSON"),
        (b"[1, 0]", "not a JSON object"),
        (b'{"prediction": 1}', "'label' is missing"),
        (b'{"label": 1, "prediction": 1.7}', "looks like a score"),
        (b'{"label": [1], "prediction": 1}', "not a list"),
        (b'{"label": 1, "prediction": 1, "model": {}}', "'model' must be"),
    ],
)
def test_a_bad_record_is_dead_lettered_whole_and_its_neighbours_count(value, reason):
    monitor, good = Monitor(Settings(), "t", 0), b'{"label": 1, "prediction": 1}'
    (letter,) = monitor.process(Batch.of([0, 1, 2], [good, value, good]))
    assert reason in letter.reason
    assert (letter.offset, base64.b64decode(letter.value_base64)) == (1, value)
    assert (monitor.records, monitor.next_offset) == (2, 3)


def test_labels_that_are_not_classes_meet_a_limit():
    monitor = Monitor(Settings(), "t", 0)
    letters = monitor.process(Batch.of(range(150), [{"label": number, "prediction": 0} for number in range(150)]))
    assert [letter.offset for letter in of_type(letters, "dead_letter")] == list(range(MAX_CLASSES, 150))


def test_the_other_limits_are_named():
    monitor = Monitor(Settings(), "t", 0)
    value = orjson.dumps({"label": 0, "prediction": 0, "model": 1, "id": "x" * MAX_RECORD_BYTES})
    (size,) = monitor.process(Batch.of([0], [value]))
    assert f"{MAX_RECORD_BYTES:,} bytes, which is the limit" in size.reason
    assert size.truncated
    assert len(size.to_json()) < 1_000_000

    _, labels, predictions = turning(9, [(300, 0), (100, 3)])
    events = replay(messages([[0] * (MAX_FEATURES + 1)] * 400, labels, predictions))
    assert f"more than {MAX_FEATURES} features" in of_type(events, "unverifiable")[0].reason


def test_state_is_bounded_and_refused_when_damaged_or_newer():
    monitor, values = Monitor(Settings(), "t", 0), messages(*turning(8, [(100_000, 0)]))
    sizes = []
    for start in range(0, 400_000, 100_000):
        monitor.process(Batch.of(range(start, start + 100_000), values))
        sizes.append(len(stored := monitor.checkpoint()["stream/default"]))
    assert max(sizes) < 1.2 * sizes[0]
    with pytest.raises(StateError, match="checksum"):
        Monitor(Settings(), "t", 0, {"stream/default": stored[:-1]})
    with pytest.raises(StateError, match="format version 4"):
        Monitor(Settings(), "t", 0, {"stream/default": stored.replace(b"state 3", b"state 4")})
    changed = Monitor(Settings(decays=(0.95,)), "t", 0, {"stream/default": stored})
    changed.process(Batch.of(range(400_000, 401_000), values[:1000]))
    assert changed.records == 401_000
    assert "reset" in changed.notes[0]
