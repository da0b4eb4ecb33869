"""The dashboard's pictures, against the records themselves, however the digests lie in their topic."""

import itertools

import numpy as np
import pytest

from streamproc.decoding.batch import Batch
from streamproc.monitor.monitor import Monitor
from streamproc.report import digest_pictures
from streamproc.settings import Settings
from tests.alerting.outcomes import incident
from tests.support.topics import Topic

CHANGE, TOLD, LENGTH, PARTITIONS = 6000, 7500, 9000, 3


@pytest.fixture(scope="module")
def topic():
    """From CHANGE on, the model is wrong on all of one country."""
    is_there = np.random.default_rng(0).random(LENGTH) < 0.25
    records = [
        {"features": {"country": "DE" if there else "US"}, "label": 1, "prediction": int(not there or row < CHANGE)}
        for row, there in enumerate(is_there)
    ]
    for row, record in enumerate(records):
        record["model_version"] = "new" if row >= CHANGE and row % 2 else "old"
    return Topic.dealt(records, PARTITIONS)


def digests_of(topic, partition, size):
    monitor = Monitor(Settings(), "t", partition)
    for first in range(0, len(topic.logs[partition]), size):
        messages = topic.messages(partition, first, size)
        _, digest = monitor.digest(Batch.of(messages.offsets, messages.values), messages.timestamps)
        yield digest.stamped(partitions=PARTITIONS, read_at=1, caught_up_at=0)


def in_turns(topic, size=200):
    turns = itertools.zip_longest(*(digests_of(topic, partition, size) for partition in range(PARTITIONS)))
    return [digest for turn in turns for digest in turn if digest]


def pictured(topic, log, offsets=None, **fields):
    partition, offset = next(key for key, place in topic.places.items() if place == TOLD)
    where = {"partition": partition, "partitions": list(range(PARTITIONS)), "model": "default"}
    where |= {"records": TOLD - CHANGE} | fields
    event = incident(offset=offset, features=["country"], **where)
    return digest_pictures.pictures_of(event, offsets or range(len(log)), lambda some: (log[at] for at in some))


def test_the_errors_are_shown_where_and_when_they_were(topic):
    pictures = pictured(topic, in_turns(topic))
    bins = {each["name"]: each for each in pictures["features"][0]["bins"]}
    assert pictures["records"] == pytest.approx([CHANGE, TOLD - CHANGE], rel=0.1)
    assert bins["DE"]["records"] == pytest.approx([0.25, 0.25], abs=0.05)
    assert (bins["DE"]["wrong"], bins["US"]["wrong"]) == (pytest.approx([0, 1], abs=0.1), [0, 0])


def test_an_incident_of_one_version_or_partition_counts_only_its_records(topic):
    log, span = in_turns(topic), TOLD - CHANGE
    of_version = pictured(topic, log, model_version="new", records=span // 2)
    assert of_version["records"] == pytest.approx([CHANGE, span], abs=5)
    for partition in range(PARTITIONS):  # Only one of them has the deciding record.
        of_partition = pictured(topic, log, partitions=[partition], records=span // PARTITIONS)
        assert of_partition["records"] == pytest.approx([CHANGE / PARTITIONS, span / PARTITIONS], rel=0.1)


@pytest.mark.parametrize("order", list(itertools.permutations(range(PARTITIONS))))
def test_a_backlog_read_one_partition_after_another_gives_the_same(topic, order):
    log = [digest for partition in order for digest in digests_of(topic, partition, 200)]
    assert pictured(topic, log) == pictured(topic, in_turns(topic))


def test_digests_that_a_successor_repeated_count_once(topic):
    assert pictured(topic, in_turns(topic)[:20] + in_turns(topic, 333)) == pictured(topic, in_turns(topic))


def test_no_more_is_read_than_a_picture_needs(topic, monkeypatch):
    whole = pictured(topic, in_turns(topic))
    monkeypatch.setattr(digest_pictures, "KEPT_ROWS", 3000)
    before, during = pictured(topic, in_turns(topic))["records"]
    assert 0 < before < whole["records"][0] - 1000
    assert during == whole["records"][1]


def test_digests_that_have_expired_give_no_picture(topic):
    log = in_turns(topic)
    assert pictured(topic, log, range(len(log) - PARTITIONS, len(log))) is None
