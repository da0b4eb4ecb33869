"""The only file here that knows today's private modules. When code moves, this changes, and no test or fixture does."""

import json
from dataclasses import asdict, replace
from datetime import UTC, datetime
from itertools import pairwise
from types import SimpleNamespace

import numpy as np

from streamproc.alerting.alertmanager import as_alert
from streamproc.alerting.changes import starts_change
from streamproc.alerting.floods import starts_flood
from streamproc.alerting.incidents import is_news
from streamproc.alerting.notifications import about_change, about_flood, about_incident
from streamproc.alerting.progress import ProgressTopic
from streamproc.cli.commands import COMMANDS, load_command
from streamproc.cli.main import build_app
from streamproc.cli.options import _variable_name, settings_groups
from streamproc.decoding.batch import Batch, usable_records
from streamproc.events import Published, Summary, decode_event
from streamproc.joiner.joiner import Joiner, Message
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.publisher import Publisher
from streamproc.kafka.topics import ensure_input_topic, output_topics
from streamproc.monitor.monitor import Monitor
from streamproc.pool.inheritance import heirlooms_in
from streamproc.pool.pool import Pool
from streamproc.settings import Settings
from streamproc.state.cells import TEXT, code_of
from streamproc.state.digest import UNLABELLED
from streamproc.state.digest_bytes import pack_digest, unpack_digest
from streamproc.state.envelope import unpack, unpack_bare
from streamproc.state.join_plan import JoinPlan
from streamproc.state.join_progress import Mark
from streamproc.state.join_store import JoinStore
from streamproc.state.validator import Reference, split_stamp
from streamproc.state.watch import WatchProgress
from streamproc.validator.changelog import StoredValidator
from streamproc.validator.pooled import records_of
from streamproc.validator.reference import rows_of
from streamproc.workers.faust_app import state_key
from streamproc.workers.join.ledger import Ledger
from streamproc.workers.metrics import JOINER_METRICS, METRICS, Metrics
from streamproc.workers.stages.stage import GROUP_HEADER
from tests.compatibility import inputs
from tests.compatibility.released import as_bytes

SURFACE = SimpleNamespace(
    COMMANDS=COMMANDS,
    build_app=build_app,
    load_command=load_command,
    settings_groups=settings_groups,
    variable_name=_variable_name,
    METRICS=METRICS,
    JOINER_METRICS=JOINER_METRICS,
    Metrics=Metrics,
    output_topics=output_topics,
    GROUP_HEADER=GROUP_HEADER,
    state_key=state_key,
    group_and_changelog=group_and_changelog,
    Published=Published,
    Summary=Summary,
)


def open_monitor(profile, entries):
    return Monitor(Settings(profile=profile), inputs.TOPIC, inputs.PARTITION, entries)


def feed_monitor(monitor, messages, start, stop):
    return _as_dicts(monitor.process(Batch.of(range(start, stop), messages[start:stop])))


def open_validator(profile, entries):
    return StoredValidator(Settings(profile=profile), entries)


def validate(stored, candidate_json, messages):
    candidate = read_event(candidate_json)
    first, last = candidate.span
    records = usable_records(enumerate(messages[first : last + 1], first))
    return _as_dicts(stored.validator.process(candidate, records))


def carry_on(frozen, messages, restart_at=()):
    """Today's agents take over what the release left, and this returns all that they publish.

    `messages` are the whole input, since windows reach back. They save and start anew at each place in `restart_at`.
    """
    agents, events = _Agents(frozen, inputs.reader_of(messages)), []
    edges = [frozen["stop"], *restart_at, len(messages)]
    for start, stop in pairwise(edges):
        events += agents.run(inputs.fetches(messages, start, stop))
    return _as_dicts(events)


class _Agents:
    """The changelogs and the digests' topic, which are all that outlives a run."""

    def __init__(self, frozen, read):
        self._settings, self._read = Settings(**frozen["settings"]), read
        self._monitors, self._validators = (
            {int(number): as_bytes(entries) for number, entries in frozen[role].items()}
            for role in ("monitors", "validators")
        )
        self._pool = as_bytes(frozen["pool"])
        self._digests = {int(offset): digest for offset, digest in as_bytes(frozen["digests"]).items()}

    def run(self, fetches):
        """The validators keep up with the pool."""
        events = self._monitor(fetches)
        validators = {number: StoredValidator(self._settings, own) for number, own in self._validators.items()}
        assert not any(stored.notes for stored in validators.values())
        handled = {number: stored.next_offset for number, stored in validators.items()}
        for event in self._merge():
            events.append(event)
            if event.type == "candidate":
                sent = read_event(event.to_json().decode())
                events += validators[sent.partition].validator.process(sent, records_of(sent, self._read))
                handled[sent.partition] += 1
        for number, stored in validators.items():
            self._validators[number] |= stored.checkpoint(handled[number])
        return events

    def _monitor(self, fetches):
        monitors = {
            number: Monitor(self._settings, inputs.TOPIC, number, own) for number, own in self._monitors.items()
        }
        events = []
        for partition, offsets, values, timestamps in fetches:
            assert (monitors[partition].next_offset, monitors[partition].notes) == (offsets[0], [])
            batch = Batch.of(offsets, values, labels_optional=self._settings.labels_optional)
            found, digest = monitors[partition].digest(batch, timestamps)
            self._digests[max(self._digests) + 1] = pack_digest(replace(digest, partitions=len(monitors)))
            events += found
        for number, monitor in monitors.items():
            self._monitors[number] |= monitor.checkpoint()
        return events

    def _merge(self):
        left = [entry for entries in self._validators.values() for entry in entries.items()]
        pool, events = Pool(self._settings, inputs.TOPIC, self._pool, heirlooms=lambda: heirlooms_in(left)), []
        assert not pool.notes
        for offset in range(pool.resume_offset, max(self._digests) + 1):
            events += pool.process(offset, unpack_digest(self._digests[offset]))
        self._pool |= pool.checkpoint()
        return events


def read_digest(text):
    """A row's `label`, `time` and `features` are None where the digest does not have them."""
    digest = unpack_digest(text.encode())
    return {
        "partition": digest.partition,
        "next_offset": digest.next_offset,
        "rows": [row for part in digest.parts for row in _rows_in(part)],
        "candidates": _as_dicts(candidate for part in digest.parts for candidate in part.candidates),
    }


def _rows_in(part):
    sample = part.features
    texts = {code_of(text): text for text in sample.texts}
    cells = (texts[cell] if cell >= TEXT else None if np.isnan(cell) else cell for cell in sample.cells.tolist())
    features = [None, *({name: next(cells) for name in sample.layouts[number]} for number in sample.layout_numbers)]
    for row in map(part.rows._make, zip(*(column.tolist() for column in part.rows), strict=True)):
        yield {
            "model": part.model,
            "offset": row.offsets,
            "timestamp": row.timestamps,
            "time": [None, *part.times][row.sampled],
            "label": None if row.labels == UNLABELLED else part.classes[row.labels],
            "prediction": part.classes[row.predictions],
            "model_version": part.versions[row.versions],
            "score": row.scores,
            "features": features[row.sampled],
        }


def reference_rows(text):
    reference = unpack(Reference, "reference", split_stamp(text.encode())[1])
    return [[row.features, row.label, row.prediction, row.score] for row in rows_of(reference)]


def read_event(text):
    return decode_event(text.encode())


def webhook_bodies(event_json):
    event = read_event(event_json)
    if event.type == "incident":
        notification = about_incident(event, inputs.ANNOUNCED_AT)
    else:
        notification = about_flood(inputs.TOPIC, event, 100) if event.type == "dead_letter" else about_change(event)
    return {"json": notification.model_dump(), "slack": notification.for_slack(), "alertmanager": _alert(notification)}


def _alert(notification):
    return as_alert(notification, datetime.fromtimestamp(inputs.NOTIFIED_AT, UTC))


def open_watch_progress(text):
    return unpack_bare(WatchProgress, "progress", text.encode())


def load_watch_progress(connection, topic):
    return ProgressTopic(connection, topic).load()


def outcome_notifies(progress, event_json, times):
    return starts_change(progress.changes, read_event(event_json), *times)


def letter_notifies(progress, time, threshold):
    return starts_flood(progress.floods, time, threshold)


def incident_notifies(progress, event_json):
    return is_news(progress.incidents, read_event(event_json), inputs.NOTIFIED_AT)


def alerts_still_open(progress):
    announced = progress.incidents.announced.values()
    return [_alert(about_incident(read_event(each.latest), each.since)) for each in announced]


def read_join_plan(text):
    return asdict(unpack(JoinPlan, "plan", text.encode()))


def share_in_mark(text):
    return asdict(unpack(Mark, "mark", text.encode()).share)


def open_join_store(directory):
    return JoinStore(directory)


def progress_in_store(store):
    return unpack(Mark, "mark", store.mark).progress


def restore_join_store(connection, changelog, store):
    return Ledger(connection, changelog, changelog, store).restore(lambda: True)


def join(store, progress, messages):
    messages = [Message(*fields) for fields in messages]
    joiner = Joiner(store, inputs.JOIN_WAIT, progress.join)
    step = joiner.process(messages, messages[-1].time)
    return {
        "pairs": [[pair.id.decode(), json.loads(pair.record), pair.partition] for pair in step.pairs],
        "dead_letters": _as_dicts(step.dead_letters),
        "counts": {" ".join(key): count for key, count in step.counts.items()},
        "waiting": joiner.state.waiting,
    }


def publish(connection, topic, keys_and_values):
    """To a topic of one partition, which is made if it is missing."""
    ensure_input_topic(connection, topic, 1)
    with Publisher(connection) as publisher:
        for key, value in keys_and_values:
            publisher.send(topic, value, key, partition=0)


def _as_dicts(events):
    return [json.loads(event.to_json()) for event in events]
