"""Writes the fixtures in 0cbb747/, with the code of that commit. From the root of this repository:

    git worktree add ../released 0cbb747
    PYTHONPATH=../released .venv/bin/python tests/compatibility/freeze_0cbb747.py

The fixtures stand for what users have stored. Run this to add one, and never to make a test pass.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import inputs
from freezing import CHECKOUT, as_dict, event_samples, freeze_joiner, require_checkout, write_in, write_surface

import streamproc
from streamproc import events as vocabulary
from streamproc.alerting.alertmanager import as_alert
from streamproc.alerting.incidents import is_news
from streamproc.alerting.notifications import about_change, about_flood, about_incident
from streamproc.cli import commands, main, options
from streamproc.decoding.batch import Batch
from streamproc.joiner.joiner import Joiner, Message
from streamproc.kafka import names, topics
from streamproc.monitor.monitor import Monitor
from streamproc.pool.pool import Pool
from streamproc.settings import Settings
from streamproc.state.digest import pack_digest, unpack_digest
from streamproc.state.envelope import pack, pack_bare, unpack
from streamproc.state.join_plan import JoinPlan
from streamproc.state.join_progress import Mark, Progress
from streamproc.state.join_store import JoinStore
from streamproc.state.validator import Reference, split_stamp
from streamproc.state.watch import WatchProgress
from streamproc.validator.changelog import StoredValidator
from streamproc.validator.pooled import records_of
from streamproc.validator.reference import rows_of
from streamproc.validator.validator import Validator
from streamproc.workers import faust_app, metrics
from streamproc.workers.join import recovery

RELEASE = "0cbb747"
FOLDER = Path(__file__).resolve().parent / RELEASE
UNREAD_RECORDS = 750
"""The pool is so far behind the monitors at the stop."""
NOW = datetime.fromtimestamp(inputs.NOTIFIED_AT, UTC)
JOINER = SimpleNamespace(
    Joiner=Joiner,
    JoinStore=JoinStore,
    Message=Message,
    Mark=Mark,
    pack=pack,
    ENTRY_PREFIX=recovery.ENTRY_PREFIX,
    PROGRESS_KEY=recovery._PROGRESS_KEY,
)
SAMPLES = {
    "candidate with a level": lambda event: event.type == "candidate" and event.level and not event.is_report,
    "candidate for a reference": lambda event: event.type == "candidate" and event.is_reference,
    "candidate of a segment": lambda event: event.type == "candidate" and event.segment,
    "candidate of the pool": lambda event: event.type == "candidate" and event.origins and event.stage == "look",
    "report of a level": lambda event: event.type == "candidate" and event.is_report and event.level,
    "report of the pool": lambda event: event.type == "candidate" and event.is_report and event.origins,
    "report of a feed": lambda event: is_concern(event, "feed"),
    "report of a segment": lambda event: is_concern(event, "segment"),
    "report of an estimate": lambda event: is_concern(event, "estimate"),
    "suspected in a segment": lambda event: event.type == "suspected" and event.segment,
    "drift of the pool": lambda event: event.type == "drift" and event.partitions,
    "incident updated": lambda event: event.type == "incident" and event.status == "updated",
    "incident resolved": lambda event: event.type == "incident" and event.status == "resolved",
    "incident of the pool": lambda event: event.type == "incident" and len(event.partitions) > 1,
    "incident of a feed": lambda event: event.type == "incident" and event.cause == "data_fault",
    "incident of a segment": lambda event: event.type == "incident" and event.segment,
    "incident of an estimate": lambda event: event.type == "incident" and event.estimated,
}
"""Beside the first event of each type."""

write = partial(write_in, FOLDER)


class Agents:
    """All roles of one group. The validators keep up with the pool, which reads when it is told to."""

    def __init__(self, given, partitions, messages):
        self.settings, self.messages, self.read = Settings(**given), messages, inputs.reader_of(messages)
        self.monitors = {number: Monitor(self.settings, inputs.TOPIC, number) for number in partitions}
        self.validators = {number: StoredValidator(self.settings, {}) for number in partitions}
        self.pool, self.digests, self.merged = Pool(self.settings, inputs.TOPIC), [], 0
        self.handled, self.events = dict.fromkeys(partitions, 0), []

    def monitor(self, start, stop, size=250):
        for partition, offsets, values, timestamps in inputs.fetches(self.messages, start, stop, size):
            batch = Batch.of(offsets, values, labels_optional=self.settings.labels_optional)
            events, digest = self.monitors[partition].digest(batch, timestamps)
            self.events += events
            self.digests.append(pack_digest(replace(digest, partitions=1 + max(self.monitors))))

    def merge(self):
        for offset in range(self.merged, len(self.digests)):
            for event in self.pool.process(offset, unpack_digest(self.digests[offset])):
                self.events.append(event)
                if event.type == "candidate":
                    validator = self.validators[event.partition].validator
                    self.events += validator.process(event, records_of(event, self.read))
                    self.handled[event.partition] += 1
        self.merged = len(self.digests)


def freeze(scratch):
    require_checkout(RELEASE)
    FOLDER.mkdir(exist_ok=True)
    runs = {name: freeze_scenario(name) for name in inputs.SCENARIOS}
    events = [event for _, published in runs.values() for event in published]
    freeze_reference(runs["estimate"][0]["validators"][0]["reference/fraud"])
    freeze_digest()
    freeze_events(events, scratch)
    freeze_watch(runs["concept"][1], runs["null"][1])
    freeze_models(events)
    progress = Progress("0123456789abcdef", 1, topic_ids={"predictions": "cHJlZGljdGlvbnM", "labels": "bGFiZWxz"})
    freeze_joiner(FOLDER, scratch, JOINER, progress)
    freeze_join_plan(progress)
    modules = (vocabulary, commands, main, options, faust_app, metrics, names, topics)
    known = {name: value for module in modules for name, value in vars(module).items()}
    write_surface(FOLDER, SimpleNamespace(**known, variable_name=options._variable_name))


def freeze_scenario(name):
    """Returns what was stored at the stop, and all events of a run that goes on to the repair."""
    scenario = inputs.SCENARIOS[name]
    given = {"labels_optional": scenario.labels_optional}
    agents = Agents(given, range(scenario.partitions), inputs.scenario_messages(name, faulty=False))
    agents.monitor(0, scenario.stop - UNREAD_RECORDS)
    agents.merge()
    agents.monitor(scenario.stop - UNREAD_RECORDS, scenario.stop)
    incidents = [as_dict(event) for event in agents.events if event.type == "incident"]
    if name in inputs.INCIDENTS:
        assert len({event["incident_id"] for event in incidents}) == 1, (name, incidents)
        assert incidents[-1]["pages"], name
    still_open = [each for stored in agents.validators.values() for each in stored.validator.open_incidents()]
    assert len(still_open) == (name in inputs.INCIDENTS), (name, incidents)
    frozen = {
        "settings": given,
        "stop": scenario.stop,
        "monitors": {number: as_text(monitor.checkpoint()) for number, monitor in agents.monitors.items()},
        "pool": as_text(agents.pool.checkpoint()),
        "validators": {
            number: as_text(stored.checkpoint(agents.handled[number])) for number, stored in agents.validators.items()
        },
        "digests": as_text(dict(list(enumerate(agents.digests))[agents.pool.resume_offset :])),
        "incidents": incidents,
    }
    write(f"scenario-{name}.json.gz", frozen)
    agents.monitor(scenario.stop, scenario.end)
    agents.merge()
    return frozen, agents.events


def freeze_reference(stored):
    rows = rows_of(unpack(Reference, "reference", split_stamp(stored.encode())[1]))
    first_rows = [[row.features, row.label, row.prediction, row.score] for row in rows[:20]]
    assert first_rows
    write("reference.json.gz", {"stored": stored, "count": len(rows), "first_rows": first_rows})


def freeze_digest():
    messages, first = inputs.digested_messages(), 5900
    agents = Agents({"labels_optional": True}, [inputs.PARTITION], messages)
    agents.monitor(0, first)
    agents.monitor(first, len(messages), size=len(messages))
    (part,) = unpack_digest(agents.digests[-1]).parts
    frozen = {
        "stored": agents.digests[-1].decode(),
        "first_offset": first,
        "candidates": list(map(as_dict, part.candidates)),
        "with_time": part.rows.offsets[part.rows.times > 0].tolist(),
        "with_features": part.rows.offsets[part.rows.sampled > 0].tolist(),
    }
    assert all(frozen.values())
    write("digest.json.gz", frozen)


def freeze_events(events, scratch):
    look = next(event for event in events if event.type == "candidate" and event.stage == "look")
    events = [*events, *Validator(Settings()).process(look.model_copy(update={"stage": "last_look"}), [])]
    source = inputs.write_lines(scratch / "scores.jsonl", [*inputs.bad_release_messages(), b"not JSON"])
    command = [sys.executable, "-m", "streamproc", "replay", source.name, "--json"]
    lines = subprocess.check_output(command, cwd=scratch, env=os.environ | {"PYTHONPATH": str(CHECKOUT)}).splitlines()
    events += map(vocabulary.decode_event, lines)
    samples = {}
    for event in events:
        samples.setdefault(event.type, event)
    assert len(samples) == 11, list(samples)
    samples |= {kind: next(filter(fits, events), None) for kind, fits in SAMPLES.items()}
    assert all(samples.values()), [kind for kind, event in samples.items() if not event]
    write("events.json", event_samples(samples))
    notifications = {kind: about_change(samples[kind]) for kind in ("drift", "performance_shift", "unverifiable")}
    notifications["dead_letter"] = about_flood(inputs.TOPIC, samples["dead_letter"], 100)
    for kind, event in samples.items():
        if event.type == "incident":
            notifications[kind] = about_incident(event, inputs.ANNOUNCED_AT)
    bodies = {
        kind: {"json": each.model_dump(), "slack": each.for_slack(), "alertmanager": as_alert(each, NOW)}
        for kind, each in notifications.items()
    }
    write("webhooks.json", bodies)


def freeze_watch(of_open, of_resolved):
    """It has announced one incident, and has seen another to its end."""
    still_open, resolved = ([each for each in events if each.type == "incident"] for events in (of_open, of_resolved))
    progress = WatchProgress(
        positions={"scores.alerts": {0: 17}, "scores.incidents": {0: 4}, "scores.dead-letters": {0: 4, 1: 0}},
        topic_ids={"scores.alerts": "YWxlcnRz", "scores.incidents": "aW5jaWRlbnRz", "scores.dead-letters": "ZGVhZA"},
    )
    for event in (*resolved, still_open[0]):
        is_news(progress.incidents, event, inputs.ANNOUNCED_AT)
    assert (len(progress.incidents.announced), len(progress.incidents.resolved)) == (1, 1)
    alert = as_alert(about_incident(still_open[0], inputs.ANNOUNCED_AT), NOW)
    frozen = {
        "stored": pack_bare(progress).decode(),
        "positions": progress.positions,
        "topic_ids": progress.topic_ids,
        "open": [[alert["labels"], alert["startsAt"]]],
    }
    frozen["incidents"] = [
        {"event": event.to_json().decode(), "notifies": is_news(progress.incidents, event, inputs.NOTIFIED_AT)}
        for event in (resolved[0], *still_open[:2], still_open[-1], still_open[-1])
    ]
    assert [each["notifies"] for each in frozen["incidents"]] == [False, False, False, True, False]
    write("watch.json", frozen)


def freeze_models(events):
    event = next(event for event in events if event.type == "model" and event.classifier["format_version"] == 2)
    records = [json.loads(value) for *_, value in inputs.scenario_messages("concept", faulty=True)[:12]]
    rows = [record["features"] for record in records] + [{"a": 0.5}, {"a": 40, "b": None, "country": "unseen"}]
    given = rows, [record["score"] for record in records] + [0.0, 1.0]
    model = streamproc.load_model(event.to_json())
    frozen = {
        "event": event.to_json().decode(),
        "rows": rows,
        "own_scores": given[1],
        "scores": model.decision_function(*given).tolist(),
        "predictions": model.predict(*given).tolist(),
    }
    write("models.json.gz", {"with score": frozen})


def freeze_join_plan(progress):
    plan = JoinPlan(3, True, "murmur2", 4, {"first": [0, 2], "second": [1, 3]}, 1_770_003_600.0)
    share = plan.share_of("second")
    mark = pack(Mark(progress, 41, 1_770_000_000.0, share)).decode()
    write(
        "join-plan.json",
        {"plan": pack(plan).decode(), "plan_fields": asdict(plan), "mark": mark, "share": asdict(share)},
    )


def is_concern(event, kind):
    return event.type == "candidate" and event.is_report and event.concern and event.concern.kind == kind


def as_text(entries):
    return {key: entry.decode() for key, entry in entries.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        freeze(Path(directory))
