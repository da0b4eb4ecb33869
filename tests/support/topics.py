"""A topic in memory: for each partition its messages and their timestamps."""

import random
from collections import Counter

from streamproc.replaying.partitions import Job, Tally
from streamproc.replaying.pooled import replay_pooled
from streamproc.replaying.sources import Messages, Partition, Source
from streamproc.settings import Settings
from tests.streams import as_messages

START = 1_700_000_000_000


class Topic:
    def __init__(self, partitions):
        self.logs = [[] for _ in range(partitions)]
        self.places = {}
        """The place of each record among all, by partition and offset."""

    @classmethod
    def dealt(cls, records, partitions, *, seed=0, weights=None):
        topic = cls(partitions)
        chosen = random.Random(seed).choices(range(partitions), weights, k=len(records))
        return topic.write(zip(chosen, records, strict=True))

    def write(self, placed):
        for partition, record in placed:
            self.places[partition, len(self.logs[partition])] = place = len(self.places)
            self.logs[partition].append((as_messages([record])[0], START + place))
        return self

    def read(self, partition, first, last):
        return [(offset, value) for offset, (value, _) in enumerate(self.logs[partition][first : last + 1], first)]

    def messages(self, partition, first, size):
        part = self.logs[partition][first : first + size]
        return Messages(range(first, first + len(part)), [value for value, _ in part], None, [time for _, time in part])

    def replay(self, settings=None, size=500):
        partitions = [
            Partition(
                number,
                iter([self.messages(number, first, size) for first in range(0, len(log), size)]),
                lambda first, last, number=number: self.read(number, first, last),
            )
            for number, log in enumerate(self.logs)
        ]
        job = Job(settings or Settings(), 0, size, None, None)
        return list(replay_pooled(Source("t", partitions, False), job, Tally(lambda *_: None)))

    def place_of(self, event):
        offset = event.offset if event.type == "incident" else event.confirmed_offset
        return self.places[event.partition, offset]


def of_type(events, name):
    return [event for event in events if event.type == name]


def pages(events):
    """The first event that pages, of each incident."""
    first = {}
    for event in of_type(events, "incident"):
        if event.pages:
            first.setdefault(event.incident_id, event)
    return list(first.values())


def kinds(events):
    return Counter(event.type for event in events)
