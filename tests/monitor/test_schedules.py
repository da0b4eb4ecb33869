from collections import Counter

import pytest

from streamproc.decoding.batch import Batch
from streamproc.events import Candidate, Suspected
from streamproc.monitor import schedule
from streamproc.monitor.monitor import Monitor
from streamproc.monitor.transitions import TRANSITIONS
from streamproc.settings import Settings
from tests.monitor.restless import restless_messages, sliding_messages
from tests.streams import as_messages, drifting_stream

PAPER, DEFAULT = Settings(profile="paper"), Settings(false_alarm_every=1000)


def events_of(messages, *settings, batch=1500):
    """The monitor restarts after each batch, with each of the settings in turn."""
    events, state = [], {}
    for number, start in enumerate(range(0, len(messages), batch)):
        monitor, values = Monitor(settings[number % len(settings)], "t", 0, state), messages[start : start + batch]
        events += monitor.process(Batch.of(range(start, start + len(values)), values))
        state |= monitor.checkpoint()
    return events + monitor.close()


def test_the_fixed_window_has_one_look_at_w_records_on_each_side():
    events = events_of(as_messages(drifting_stream(4000, (1000, 2500))), PAPER)
    detections = [event.detected_offset for event in events if isinstance(event, Suspected)]
    windows = [
        (
            event.stage,
            event.before.first_offset,
            event.before.last_offset,
            event.after.first_offset,
            event.after.last_offset,
        )
        for event in events
        if isinstance(event, Candidate)
    ]
    assert len(detections) >= 2
    assert windows == [("last_look", at - 199, at, at + 1, at + 200) for at in detections]


@pytest.mark.parametrize("settings", [PAPER, DEFAULT], ids=["fixed window", "looks"])
def test_restarts_change_no_event(settings):
    messages = restless_messages(0)
    assert events_of(messages, settings, batch=777) == events_of(messages, settings, batch=len(messages))


@pytest.mark.slow
def test_every_transition_is_made_and_every_suspicion_has_one_last_look(monkeypatch):
    made = set()

    class Noting(dict):
        def __getitem__(self, key):
            made.add(key)
            return super().__getitem__(key)

    monkeypatch.setattr(schedule, "TRANSITIONS", Noting(TRANSITIONS))
    flip = as_messages(drifting_stream(1200, (1000,)))
    runs = [(restless_messages(seed), settings) for seed in range(4) for settings in ([DEFAULT], [DEFAULT, PAPER])]
    for messages, settings in [*runs, (sliding_messages(0), [Settings()]), (flip, [DEFAULT]), (flip[:1100], [PAPER])]:
        events = events_of(messages, *settings)
        raised = Counter(event.detected_offset for event in events if isinstance(event, Suspected))
        assert raised == Counter(
            event.detected_offset for event in events if getattr(event, "stage", "") == "last_look"
        )
    # Fresh records seldom confirm a change only just as the longest wait ends, so that wait is cut short.
    monkeypatch.setattr("streamproc.monitor.looks._LONGEST_WAIT", 16)
    monkeypatch.setattr("streamproc.monitor.looks._LONGEST_RARE_WAIT", 16)
    events = events_of(as_messages(drifting_stream(1200, (1000,), noise=0)), Settings())
    (look,) = (event for event in events if getattr(event, "stage", "refine") != "refine")
    assert (look.stage, look.rates_confirmed) == ("last_look", True)
    assert made == set(TRANSITIONS)
