"""Payments whose frauds are reported within days, while the rest are settled after a month."""

import json
from dataclasses import dataclass

import numpy as np

from streamproc.joiner.joiner import Joiner, Message
from streamproc.state.join_entry import time_of
from tests.support.topics import Topic, pages

DAY, MIDNIGHT = 86_400_000, 1_700_006_400_000
SETTLED_DAYS, WAIT_DAYS = 30, 32


class MemoryStore(dict):
    def __init__(self):
        self.times = {}

    def get_many(self, ids):
        return [self.get(key) for key in ids]

    def older_than(self, time, limit):
        if time <= min(self.times.values(), default=time):
            return []
        return [key for _, key in sorted((at, key) for key, at in self.times.items() if at < time)[:limit]]

    def apply(self, changes):
        for key, entry in changes.items():
            if entry is None:
                self.pop(key, None)
                self.times.pop(key, None)
            else:
                self[key], self.times[key] = entry, time_of(entry)


@dataclass
class Payments:
    """Traffic has a daily cycle. From `drift_day` on, half of the frauds look like any payment."""

    days: int
    a_day: int
    seed: int
    nightly: bool
    drift_day: float = np.inf
    fraud_share: float = 0.05

    def messages(self):
        """Of both topics, in the order of their times."""
        random, count = np.random.default_rng(self.seed), self.days * self.a_day
        day = np.sort(random.integers(self.days, size=count) + random.beta(2, 2, count))
        is_fraud = random.random(count) < self.fraud_share
        stands_out = is_fraud & ((day < self.drift_day) | (random.random(count) < 0.5))
        features = (random.normal(size=(count, 3)) + np.outer(stands_out, [2, 2, 0])).round(3)
        settled = np.ceil(day) + SETTLED_DAYS if self.nightly else day + SETTLED_DAYS
        known = np.where(is_fraud, np.minimum(day + random.gamma(2, 1.5, count), settled), settled)
        made, known = ((MIDNIGHT + DAY * each).astype(int).tolist() for each in (day, known))
        sent = []
        for n, (row, label) in enumerate(zip(features.tolist(), is_fraud.tolist(), strict=True)):
            scored = {"id": str(n), "features": row, "prediction": int(row[0] + row[1] > 2.8), "time": made[n]}
            sent += [(made[n], n, "predictions", scored), (known[n], n, "labels", {"id": str(n), "label": int(label)})]
        return [
            Message(side, side, 0, n, time, fields)
            for time, n, side, fields in sorted(sent, key=lambda each: each[:2])
            if time < MIDNIGHT + DAY * self.days
        ]


def joined(messages, batch=500, **options):
    """Each record that the joiner writes, after the day on which it does so."""
    store = MemoryStore()
    joiner, written = Joiner(store, WAIT_DAYS * DAY, **options), []
    for first in range(0, len(messages), batch):
        part = messages[first : first + batch]
        step = joiner.process(part, part[-1].time)
        store.apply(step.changes)
        written += [((part[-1].time - MIDNIGHT) / DAY, json.loads(pair.record)) for pair in step.pairs]
    return written


def judged(written):
    """The days of the pages, and of the confirmed changes."""
    topic = Topic.dealt([record for _, record in written], 1)
    events = topic.replay(size=2000)
    changes = [event for event in events if event.type in ("drift", "performance_shift")]
    return [[written[topic.place_of(event)][0] for event in found] for found in (pages(events), changes)]
