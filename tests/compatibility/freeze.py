"""Writes the fixtures in f31ef43/, with the code of that commit. From the root of this repository:

    git worktree add ../released f31ef43
    PYTHONPATH=../released .venv/bin/python tests/compatibility/freeze.py

The fixtures stand for what users have stored. Run this to add one, and never to make a test pass.
"""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import inputs
from freezing import CHECKOUT, as_dict, event_samples, freeze_joiner, require_checkout, write_in, write_surface
from streamproc.kafka.join_store import JoinStore
from streamproc.kafka.validator_state import StoredValidator
from streamproc.pipeline.joiner import Joiner, Message
from streamproc.pipeline.monitor import Monitor
from streamproc.pipeline.replay import Replay
from streamproc.pipeline.state import pack
from streamproc.pipeline.validator import Validator

import streamproc
from streamproc import events as vocabulary
from streamproc.alerting.notifications import about_change, about_flood
from streamproc.alerting.progress import Progress as WatchProgress
from streamproc.cli import commands, main, options
from streamproc.kafka import faust_app, join_ledger, metrics, stage, topics
from streamproc.settings import Settings

RELEASE = "f31ef43"
FOLDER = Path(__file__).resolve().parent / RELEASE
SETTINGS_FILE = """\
# One file serves all commands, and a key may have dashes or underscores.
broker = "localhost:9092"
topic = "scores"
group = "risk"
checkpoint-seconds = 5
join_wait = "12h"
webhook_format = "json"

profile = "paper"
decays = [0.9, 0.99]
detection-level = 0.00001
window = 150
permutations = 199
standardise = true
adaptation = "retrain"
"""
JOINER = SimpleNamespace(
    Joiner=Joiner,
    JoinStore=JoinStore,
    Message=Message,
    Mark=join_ledger._Mark,
    pack=pack,
    ENTRY_PREFIX=join_ledger._ENTRY_PREFIX,
    PROGRESS_KEY=join_ledger._PROGRESS_KEY,
)

write = partial(write_in, FOLDER)


def freeze(scratch):
    require_checkout(RELEASE)
    FOLDER.mkdir(exist_ok=True)
    default, paper = freeze_agents("default"), freeze_agents("paper")
    samples = freeze_events([*paper, *default], freeze_settings(scratch))
    freeze_watch(samples)
    freeze_models()
    freeze_joiner(FOLDER, scratch, JOINER, join_ledger.Progress(history="0123456789abcdef", steps=1))
    freeze_surface()


def freeze_agents(profile):
    """The monitor stops on suspecting `triage`'s second flip. The validator is behind, short of `fraud`'s second."""
    settings, messages = Settings(profile=profile), inputs.scored_messages()
    whole = replay(settings, messages)
    stop = 1 + first(whole, "suspected", "triage", inputs.FLIPS["triage"][1]).detected_offset
    confirming = whole[whole.index(first(whole, "drift", "fraud", inputs.FLIPS["fraud"][1])) - 1]

    monitor, stored = Monitor(settings, inputs.TOPIC, inputs.PARTITION), StoredValidator(settings, {})
    candidates = [event for event in monitor.process(range(stop), messages[:stop]) if event.type == "candidate"]
    handled = candidates.index(confirming)
    validator_entries = {}
    for offset, candidate in enumerate(candidates[:handled]):
        stored.validator.process(candidate, span(messages, *candidate.span))
        validator_entries |= stored.checkpoint(offset + 1)

    triage = monitor.stream_states()["triage"]
    assert (bool(triage.open), len(triage.versions.live), len(triage.classes)) == (True, 2, 3)
    assert all(b'"drift_id":"' in validator_entries[f"stream/{model}"] for model in inputs.FLIPS)
    # What is expected comes from the run that never stopped.
    outcomes = whole[whole.index(confirming) :]
    later = [event for event in whole if event.type in ("suspected", "candidate", "dead_letter")]
    write(
        f"agents-{profile}.json.gz",
        {
            "monitor": {key: entry.decode() for key, entry in monitor.checkpoint().items()},
            "monitor_next_offset": stop,
            "validator": {key: entry.decode() for key, entry in validator_entries.items()},
            "validator_next_offset": handled,
            "in_flight": [candidate.to_json().decode() for candidate in candidates[handled:]],
            "monitor_events": [as_dict(event) for event in later if arose_at(event) >= stop],
            "validator_events": [as_dict(event) for event in outcomes if event not in later],
        },
    )
    return whole


def freeze_settings(scratch):
    (FOLDER / "settings.toml").write_text(SETTINGS_FILE)
    inputs.write_lines(scratch / "scores.jsonl", inputs.scored_messages())
    command = ["-m", "streamproc", "replay", scratch / "scores.jsonl", "--json", "--config", FOLDER / "settings.toml"]
    lines = subprocess.check_output([sys.executable, *command], cwd=CHECKOUT).splitlines()
    write("settings-events.json.gz", list(map(json.loads, lines)))
    return vocabulary.decode_event(lines[-1])


def freeze_events(events, summary):
    last_look = next(event for event in events if event.type == "candidate" and event.stage == "last_look")
    unverifiable = Validator(Settings(profile="paper")).process(last_look, [])
    bad_release = [replay(Settings(profile=name), inputs.bad_release_messages()) for name in ("default", "paper")]
    samples = {}
    for event in (*events, *unverifiable, *bad_release[0], *bad_release[1], summary):
        samples.setdefault(event.type, event)
    assert len(samples) == 9, list(samples)
    write("events.json", event_samples(samples))
    notifications = {kind: about_change(samples[kind]) for kind in ("drift", "performance_shift", "unverifiable")}
    notifications["dead_letter"] = about_flood(inputs.TOPIC, samples["dead_letter"], 100)
    bodies = {kind: {"json": each.model_dump(), "slack": each.for_slack()} for kind, each in notifications.items()}
    write("webhooks.json", bodies)
    return samples


def freeze_watch(samples):
    """It has reported one change and one flood, and has counted two of the three letters of another flood."""
    drift, now, threshold = samples["drift"], 1_770_000_000.0, 3
    progress = WatchProgress(positions={"scores.alerts": {0: 17}, "scores.dead-letters": {0: 4, 1: 0, 2: 1}})
    progress.changes.is_news(drift, now, now + 60, 300)
    for seconds in (0, 1, 2, 7200, 7201):
        progress.floods.starts_flood(now + seconds, threshold)
    stored = progress.model_dump_json()
    outcomes = []
    elsewhere, again = (drift.model_copy(update={"partition": 0, "id": name}) for name in ("elsewhere", "again"))
    for event, began in ((drift, now), (elsewhere, now + 30), (again, now + 9000)):
        times = [began, began + 60, 300]
        notifies = progress.changes.is_news(event, *times)
        outcomes.append({"event": event.to_json().decode(), "times": times, "notifies": notifies})
    letters = [
        {
            "time": now + seconds,
            "threshold": threshold,
            "notifies": progress.floods.starts_flood(now + seconds, threshold),
        }
        for seconds in (3, 7202)
    ]
    write("watch.json", {"stored": stored, "positions": progress.positions, "outcomes": outcomes, "letters": letters})


def freeze_models():
    messages = inputs.scored_messages()
    rows = [json.loads(message)["features"] for message in messages[:12]] + [{"a": 0.5}, {"a": 40, "b": None, "c": -40}]
    linear = next(event for event in replay(Settings(kernel="linear"), messages[:2600]) if event.type == "model")
    kernel = next(
        event
        for event in replay(Settings(kernel="rbf"), messages[:3200])
        if event.type == "model" and event.model == "triage"
    )
    assert linear.classifier["kernel"] is None
    assert kernel.classifier["kernel"] is not None
    models = {}
    for name, event in (("linear", linear), ("kernel", kernel)):
        model = streamproc.load_model(event.to_json())
        models[name] = {
            "event": event.to_json().decode(),
            "rows": rows,
            "scores": model.decision_function(rows).tolist(),
            "predictions": model.predict(rows).tolist(),
        }
    write("models.json.gz", models)


def freeze_surface():
    modules = (vocabulary, commands, main, options, faust_app, metrics, stage, topics)
    names = {name: value for module in modules for name, value in vars(module).items()}
    write_surface(FOLDER, SimpleNamespace(**names, variable_name=options._variable_name))


def replay(settings, messages):
    """Without closing, since a worker's source never ends."""
    pipeline = Replay(settings, inputs.TOPIC, inputs.PARTITION, lambda low, high: span(messages, low, high))
    return pipeline.feed(range(len(messages)), messages)


def span(messages, low, high):
    return enumerate(messages[low : high + 1], low)


def first(events, kind, model, offset):
    return next(each for each in events if each.type == kind and each.model == model and each.detected_offset >= offset)


def arose_at(event):
    return getattr(event, {"suspected": "detected_offset", "candidate": "issued_offset"}.get(event.type, "offset"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        freeze(Path(directory))
