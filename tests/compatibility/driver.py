"""The only file here that knows today's private modules. When code moves, this changes, and no test or fixture does."""

import json
from types import SimpleNamespace

from streamproc.alerting.changes import starts_change
from streamproc.alerting.floods import starts_flood
from streamproc.alerting.notifications import about_change, about_flood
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
from streamproc.settings import Settings
from streamproc.state.envelope import unpack, unpack_bare
from streamproc.state.join_progress import Mark
from streamproc.state.join_store import JoinStore
from streamproc.state.watch import WatchProgress
from streamproc.validator.changelog import StoredValidator
from streamproc.workers.faust_app import state_key
from streamproc.workers.join.ledger import Ledger
from streamproc.workers.metrics import JOINER_METRICS, METRICS, Metrics
from streamproc.workers.stages.stage import GROUP_HEADER
from tests.compatibility import inputs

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


def read_event(text):
    return decode_event(text.encode())


def webhook_bodies(event_json):
    event = read_event(event_json)
    notification = about_flood(inputs.TOPIC, event, 100) if event.type == "dead_letter" else about_change(event)
    return {"json": notification.model_dump(), "slack": notification.for_slack()}


def open_watch_progress(text):
    return unpack_bare(WatchProgress, "progress", text.encode())


def load_watch_progress(connection, topic):
    return ProgressTopic(connection, topic).load()


def outcome_notifies(progress, event_json, times):
    return starts_change(progress.changes, read_event(event_json), *times)


def letter_notifies(progress, time, threshold):
    return starts_flood(progress.floods, time, threshold)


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
