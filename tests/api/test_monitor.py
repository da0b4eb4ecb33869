import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from streamproc import DriftMonitor, replay
from streamproc.api.monitor import STEP
from tests.streams import drifting_stream, write_json_lines

RECORDS = drifting_stream(5000, [3000], seed=1)


def events_of(updates, **settings):
    monitor = DriftMonitor(**settings)
    return [event for arguments in updates for event in monitor.update(*arguments)] + monitor.close()


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_it_gives_the_commands_events_whatever_the_environment_says(run, tmp_path, export, profile):
    records = [each | {"score": each["features"]["a"]} for each in RECORDS]
    path = write_json_lines(tmp_path / "records.jsonl", records)
    *expected, _ = run("replay", path, "--json", "--profile", profile).events
    export({"window": 50, "permutations": "wrong"})
    found = events_of((each.values() for each in records), profile=profile)
    assert [json.loads(event.to_json()) for event in found] == expected
    assert "drift" in [event.type for event in found]


def test_a_feature_that_is_not_watched_is_named_in_one_warning(caplog):
    features = {f"f{number}": number for number in range(151)}
    events_of([(features, row % 2, row % 2) for row in range(2 * STEP)])
    (warning,) = caplog.messages
    assert "'f150'" in warning.partition("Not watched")[2]


def test_a_level_that_lasts_is_accepted_only_on_request(run, tmp_path):
    def resolutions(**settings):
        events = events_of((each.values() for each in RECORDS), **settings)
        return [event.resolution for event in events if event.type == "incident" and event.resolution]

    # Where records have no times, an hour is some 1,500 of them.
    assert (resolutions(), resolutions(accept_after="1h")) == ([], ["accepted"])
    assert replay(RECORDS, accept_after="1h").incidents[-1].resolution == "accepted"
    assert (
        "resolved (accepted)"
        in run("replay", write_json_lines(tmp_path / "a.jsonl", RECORDS), "--accept-after", "1h").out
    )
    with pytest.raises(ValueError, match="accept_after: should be a duration"):
        DriftMonitor(accept_after="soon")


@pytest.mark.parametrize("row", [np.zeros(3), np.zeros((3, 2))[:, 0], [0, 0, 0]])
@pytest.mark.slow
def test_the_caller_may_reuse_one_row_and_pass_numpy_scalars(row):
    def updates():
        for each in RECORDS:
            row[:] = each["features"].values() if isinstance(row, list) else list(each["features"].values())
            yield row, np.int64(each["label"]), np.bool_(each["prediction"]), np.array([0.4, 0.6])

    as_lists = [each | {"features": list(each["features"].values()), "score": [0.4, 0.6]} for each in RECORDS]
    assert events_of(updates()) == replay(as_lists).events


def test_a_row_of_a_frame_keeps_its_names():
    rows = pd.DataFrame([each["features"] for each in RECORDS]).iterrows()
    updates = ((row, each["label"], each["prediction"]) for (_, row), each in zip(rows, RECORDS, strict=True))
    assert events_of(updates) == replay(RECORDS).events


def test_an_event_is_less_than_one_step_late_in_any_thread():
    monitor = DriftMonitor()
    with ThreadPoolExecutor(1) as thread:
        returned = thread.submit(lambda: [monitor.update(**each) for each in RECORDS]).result()
    lags = [
        offset - (event.detected_offset if event.type == "suspected" else event.issued_offset)
        for offset, events in enumerate(returned)
        for event in events
        if event.type in ("suspected", "candidate")
    ]
    assert 0 <= min(lags) <= max(lags) < STEP


@pytest.mark.parametrize("label", [None, 0.3, float("nan"), pd.NA])
def test_an_unusable_class_is_a_dead_letter_at_once(label):
    monitor = DriftMonitor()
    for offset in (1, 3):
        assert monitor.update([1], 1, 1) == []
        [letter] = monitor.update([1], label, 1)
        assert (letter.type, letter.offset, "'label'" in letter.reason) == ("dead_letter", offset, True)


def test_mistakes_raise_and_take_no_offset():
    monitor = DriftMonitor(positive_label=1, decays=[0.9])
    for arguments, error, words in [
        (("text", 1, 1), TypeError, "features must be"),
        ((np.zeros((2, 2)), 1, 1), ValueError, "one row"),
        (([1], [1], 1), TypeError, "label must be one class"),
        (([1], 1, np.array([1, 0])), TypeError, "prediction must be one class"),
    ]:
        with pytest.raises(error, match=words):
            monitor.update(*arguments)
    assert monitor.update(None, None, 1)[0].offset == 0
    monitor.update([1], 1, 1)
    assert monitor.close() == monitor.close() == []
    with pytest.raises(ValueError, match="closed"):
        monitor.update([1], 1, 1)
    with pytest.raises(TypeError, match="unexpected keyword argument 'train'"):
        DriftMonitor(train=5)
    with pytest.raises(ValueError, match="false_alarm_every: should be greater"):
        DriftMonitor(false_alarm_every=1)


@pytest.mark.slow
@pytest.mark.long
def test_memory_does_not_grow_with_the_stream():
    monitor, row = DriftMonitor(), [0.123456789] * 10

    def held_after(records):
        for offset in range(records):
            monitor.update(row, offset % 2, offset % 2)
        return tracemalloc.get_traced_memory()[0]

    held_after(1000)
    tracemalloc.start()
    try:
        full = held_after(120_000)
        assert held_after(120_000) < 1.25 * full
    finally:
        tracemalloc.stop()
