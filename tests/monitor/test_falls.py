import numpy as np
import pytest
from scipy.special import expit

from streamproc.decoding.batch import Batch
from streamproc.events import Candidate, Suspected
from streamproc.monitor.monitor import Monitor
from streamproc.replaying.replay import Replay
from streamproc.settings import Settings
from tests.monitor.test_schedules import DEFAULT, PAPER, events_of
from tests.streams import as_messages, drifting_stream


def scored(seed, flipped, boldness=1.0):
    """A calibrated model, right 89 times in 100. Each label is then flipped with its chance in `flipped`."""
    random = np.random.default_rng(seed)
    logits = random.normal(0, 5, len(flipped))
    labels = (random.random(len(logits)) < expit(logits)) ^ (random.random(len(logits)) < flipped)
    rows = zip(labels.tolist(), (logits > 0).tolist(), expit(logits * boldness).tolist(), strict=True)
    return [{"label": label, "prediction": prediction, "score": score} for label, prediction, score in rows]


def unscored(records):
    return [record | {"score": None} for record in records]


def watch(records):
    return events_of(records, Settings(), batch=len(records))


def confirmed(events):
    return [each for each in events if isinstance(each, Candidate) and each.stage != "refine" and each.rates_confirmed]


def references(events):
    return [each.after for each in events if isinstance(each, Candidate) and each.is_reference]


def test_scores_confirm_a_small_step_sooner():
    def delay(records):
        return min((each.issued_offset - 12_000 for each in confirmed(watch(records))), default=8000)

    streams = [scored(seed, 0.03 * (np.arange(20_000) >= 12_000)) for seed in range(7)]
    with_scores = np.median([delay(records) for records in streams])
    assert 0 < with_scores < 2500 < np.median([delay(unscored(records)) for records in streams])


@pytest.mark.parametrize("prepare", [list, unscored])
def test_erosion_is_one_slow_change(prepare):
    first, *later = confirmed(watch(prepare(scored(0, np.linspace(0, 0.08, 220_000)))))
    later = [each for each in later if each.detected_offset != first.detected_offset]
    assert first.is_slow
    assert first.issued_offset < 80_000
    assert {each.continues for each in later} == {first.detected_offset}


def test_a_change_long_after_the_last_is_a_new_one():
    flipped = np.interp(np.arange(200_000), [4999, 5000, 140_000, 200_000], [0, 0.1, 0.1, 0.16])
    # A slope, which would pass for more of the first change if that were recent.
    first, *later = confirmed(watch(unscored(scored(1, flipped))))
    assert first.detected_offset < 6000
    assert next(each for each in later if each.detected_offset > 6000).continues is None


@pytest.mark.parametrize("change", ["come", "go", "grow bolder"])
def test_scores_that_change_under_the_same_predictions_are_no_fall(change):
    first, second = scored(0, np.zeros(20_000)), scored(1, np.zeros(20_000), 3 if change == "grow bolder" else 1)
    records = (unscored(first) if change == "come" else first) + (unscored(second) if change == "go" else second)
    assert not confirmed(watch(records))


def test_batches_and_restarts_change_no_event_of_a_stream_with_a_canary():
    records = scored(0, 0.02 * (np.arange(50_000) >= 40_000))
    for record, draw in zip(records, np.random.default_rng(1).random(len(records)), strict=True):
        record["model_version"] = "canary" if draw < 0.1 else "main"
    expected = watch(records)
    raised = {each.detected_offset for each in expected if isinstance(each, Suspected)}
    assert any(offset > 40_000 and offset % 1024 == 1023 for offset in raised), "the blocks did not fire"
    assert events_of(records, Settings(), batch=777) == expected


def test_a_reference_follows_the_start_and_each_change():
    records = drifting_stream(16_000, (6000,))
    first, second = references(watch(records))
    assert (first.first_offset, first.last_offset, second.records) == (0, 4095, 4096)
    assert 6000 < second.first_offset < 7200
    assert not references(events_of(records, PAPER))


def test_a_replay_gives_a_reference_to_the_validator_alone(monkeypatch):
    messages, given = as_messages(drifting_stream(4096)), []
    replay = Replay(Settings(), "t", 0, lambda first, last: enumerate(messages[first : last + 1], first))
    monkeypatch.setattr(replay.validator, "process", lambda candidate, records: given.append(len([*records])) or [])
    assert (replay.feed(range(4096), messages), given) == ([], [4096])


def test_a_class_is_new_only_if_it_came_with_the_change():
    records = drifting_stream(5000)
    records[500]["label"] = "old"
    for record in records[4000::3]:
        record["label"] = "new"
    found = confirmed(events_of(records, Settings(), batch=777))
    assert {(*each.new_classes, each.is_new_version) for each in found} == {("new", False)}


def test_a_worse_release_is_marked():
    records = drifting_stream(3000, model_version="a") + drifting_stream(500, (0,), model_version="b")
    found = confirmed(Monitor(DEFAULT, "t", 0).process(Batch.of(range(3500), records)))
    assert {each.is_new_version for each in found if each.detected_offset >= 3000} == {True}
