"""What an undisturbed run makes of a log, and the comparison of a deployment with that."""

import json
from collections import Counter

from streamproc.decoding.batch import Batch
from streamproc.monitor.monitor import Monitor
from streamproc.replaying.replay import Replay, is_upkeep

OUTPUTS = ("alerts", "drifts", "models", "candidates", "dead-letters")


def check_against_replay(deployment, settings, monitored, tested):
    """`monitored` is the log as the monitor found it, and `tested` as the validator did. Returns figures.

    Each output topic must hold the replay's events and no others, field for field, and the saved state its counts.
    """
    expected, records = {suffix: {} for suffix in OUTPUTS}, Counter()
    saved = deployment.saved_state("monitor")
    for number, log in monitored.items():

        def read(first, last, held=tested[number]):
            return ((offset, held[offset]) for offset in range(first, last + 1) if offset in held)

        replay = Replay(settings, deployment.topic, number, read)
        # A replay does not list the candidates that are only upkeep, and a worker must send them.
        upkeep = Monitor(settings, deployment.topic, number).process(Batch.of(list(log), list(log.values())))
        for event in [*replay.feed(list(log), list(log.values())), *filter(is_upkeep, upkeep)]:
            for suffix in event.topics:
                expected[suffix][event.id] = json.loads(event.to_json())
        restored = Monitor(settings, deployment.topic, number, saved[number])
        assert restored.status() == replay.monitor.status()
        assert restored.dead_letters == replay.monitor.dead_letters
        records[number] = restored.records

    repeats = 0
    for suffix, wanted in expected.items():
        found = {event["id"]: event for event in deployment.events(suffix)}
        assert not [wanted[name] for name in wanted.keys() - found.keys()], f"missing from {suffix}"
        assert not [found[name] for name in found.keys() - wanted.keys()], f"should not be in {suffix}"
        for name, event in found.items():
            assert event == wanted[name]
        repeats += len(deployment.values(suffix)) - len(found)
    distinct = {name: event["type"] for events in expected.values() for name, event in events.items()}
    return records, Counter(distinct.values()), repeats
