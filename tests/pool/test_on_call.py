"""Commands, silence and slots, with monitors and a pool in memory."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from streamproc.control import Command, Order
from streamproc.decoding.batch import Batch
from streamproc.monitor.monitor import Monitor
from streamproc.pool.pool import Pool
from streamproc.settings import Settings
from streamproc.state.digest import Digest
from streamproc.support.limits import MAX_STREAMS
from tests.judge.traffic import Traffic
from tests.support.topics import of_type, pages

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
MONDAY = 1_704_067_200_000
OPTIONAL = Settings(labels_optional=True)


def told(records, stamps, orders=(), size=10_000, restarts=False):
    monitor, pool, table, events = Monitor(OPTIONAL, "t", 0), Pool(OPTIONAL, "t"), {}, []
    pool.hear(orders)
    for first in range(0, len(records), size):
        part = slice(first, first + size)
        batch = Batch.of(range(len(records))[part], records[part], labels_optional=True)
        events += pool.process(first, monitor.digest(batch, stamps[part])[1])
        if restarts:
            pool = Pool(OPTIONAL, "t", table := table | pool.checkpoint())
            pool.hear(orders)
    return of_type(events, "incident")


def orders_of(*said):
    """Each is the place of a record, an action, and more fields."""
    orders = []
    for offset, (place, action, fields) in enumerate(said):
        if "until" in fields:
            fields = fields | {"until": datetime.fromtimestamp(MONDAY / 1000 + fields["until"], UTC)}
        command = Command(id=str(offset), action=action, by="ana", **{"model": "default", "incident_id": None} | fields)
        orders.append(Order(offset, MONDAY + 1000 * place, command))
    return orders


@pytest.fixture(scope="module")
def worse():
    """A record a second, of a model that is worse from the 3,000th on. And the id of that incident."""
    traffic = Traffic(9000)
    records, stamps = traffic.flip(0.25 * traffic.between(3000)).records(), MONDAY + 1000 * np.arange(9000)
    return records, stamps, pages(told(records[:4000], stamps[:4000]))[0].incident_id


def test_commands_take_effect_at_their_place_in_the_log_whatever_the_batches_and_restarts(worse):
    records, stamps, name = worse
    own = {"incident_id": name}
    orders = orders_of(
        (4000, "ack", own | {"reason": "looking"}),
        (4200, "mute", own | {"until": 4500}),
        (4300, "ack", {"incident_id": "another"}),
        (5000, "accept", own),
    )
    events = told(records, stamps, orders)
    assert [
        (each.offset, each.status, each.acknowledged_by, each.muted_until, each.changed) for each in events[-4:]
    ] == [
        (4000, "updated", "ana", None, []),
        (4200, "updated", "ana", "2024-01-01T01:15:00Z", []),
        (4500, "updated", "ana", None, ["pages"]),
        (5000, "resolved", "ana", None, []),
    ]
    assert (events[-4].note, events[-1].resolution, len(pages(events))) == ("ack by ana: looking", "accepted", 1)
    assert told(records, stamps, orders, size=730, restarts=True) == events


def test_a_models_mute_covers_an_incident_that_opens_in_it(worse):
    records, stamps, _ = worse
    *muted, last = told(records[:4500], stamps[:4500], orders_of((100, "mute", {"until": 4000})))
    assert {each.muted_until for each in muted} == {"2024-01-01T01:06:40Z"}
    assert (last.offset, last.muted_until, last.changed) == (4000, None, ["pages"])


def test_a_model_that_is_forgotten_is_resolved_and_judged_as_new(worse):
    records, stamps, _ = worse
    events = told(records, stamps, orders_of((4000, "forget", {})))
    assert (events[-1].offset, events[-1].resolution, len(pages(events))) == (4000, "accepted", 1)


def silences(times, labelled=None, days=23, **more):
    """Those of a model with records at these times after Monday, beside one that never rests."""
    own = [(int(time), {"prediction": 1, "label": 1 if labelled is None or labelled(time) else None}) for time in times]
    other = [(time, {"prediction": 1, "label": 1, "model": "other"}) for time in range(0, days * DAY, 20 * MINUTE)]
    stamps, records = zip(*sorted(own + other, key=lambda each: each[0]), strict=True)
    events = told(list(records), MONDAY + np.array(stamps), **more)
    return [(each.signal, each.status, each.time) for each in events if each.signal.endswith("stopped")]


ALWAYS = np.arange(0, 23 * DAY, 4 * MINUTE)
BY_DAY = ALWAYS[(ALWAYS % DAY >= 8 * HOUR) & (ALWAYS % DAY < 20 * HOUR)]
WEEKLY = np.concatenate([week * 7 * DAY + late * HOUR + ALWAYS[:30] for week, late in enumerate([2, 5, 1, 9])])
SPARSE = np.cumsum(np.random.default_rng(0).exponential(HOUR, 520))


@pytest.mark.parametrize("times", [BY_DAY, WEEKLY, SPARSE[SPARSE < 22 * DAY]], ids=["nights", "weekly", "sparse"])
def test_a_rhythm_is_no_silence(times):
    assert silences(times, days=int(times[-1] // DAY) + 1) == []


def test_a_stop_at_noon_pages_within_the_hour_and_ends_when_records_come():
    times = BY_DAY[(BY_DAY < 3 * DAY + 12 * HOUR) | (BY_DAY > 3 * DAY + 17 * HOUR)]
    found = silences(times[times < 5 * DAY], days=5)
    assert found == [("records_stopped", "opened", "2024-01-04T12:11:00Z"), ("records_stopped", "resolved", None)]
    assert silences(times[times < 5 * DAY], days=5, size=97, restarts=True) == found


def test_only_the_first_weekend_pages():
    assert [status for _, status, _ in silences(BY_DAY[BY_DAY % (7 * DAY) < 5 * DAY])] == ["opened", "resolved"]


def test_a_weekly_batch_that_stays_away_pages():
    ((signal, _, time),) = silences(WEEKLY[WEEKLY < 8 * DAY])
    assert (signal, time[:10]) == ("records_stopped", "2024-01-17")


def test_labels_that_stop_page_though_records_go_on():
    found = silences(BY_DAY[BY_DAY < 4 * DAY], labelled=lambda time: time < 2 * DAY + 10 * HOUR, days=4)
    assert found == [("labels_stopped", "opened", "2024-01-03T10:11:00Z")]


def test_a_topic_that_falls_idle_pages_by_the_monitors_clock():
    stamps, pool = MONDAY + ALWAYS[:500], Pool(OPTIONAL, "t", wait_seconds=2)
    digest = Monitor(OPTIONAL, "t", 0).digest(Batch.of(range(500), [{"label": 1, "prediction": 1}] * 500), stamps)[1]
    now = MONDAY + 300 * DAY  # The records' timestamps are old, and that alone is no silence.

    def after(minutes, digest=digest):
        return pool.process(0, digest.stamped(partitions=1, read_at=(at := now + minutes * MINUTE), caught_up_at=at))

    beat = replace(digest, parts=[])
    assert after(0) + after(14, beat) == []
    assert [each.signal for each in after(16, beat)] == ["records_stopped"]


def test_a_partition_that_holds_the_merge_back_pages_until_it_moves():
    pool = Pool(OPTIONAL, "t", wait_seconds=2, hold_seconds=60)

    def heard(seconds, *partitions):
        beats = (Digest(n, 7, 0, [], 3, MONDAY + 1000 * at, MONDAY + 1000 * at) for at in seconds for n in partitions)
        return [event for beat in beats for event in pool.process(0, beat)]

    assert heard(range(5), 0, 1, 2) + heard(range(4000, 4020), 0) + heard([4020], 1, 2) == []  # An outage of all.
    (page,) = heard(range(4021, 4100), 0, 2)
    assert (page.signal, page.model, page.partitions, page.pages) == ("merge_held", "*", [1], True)
    pool = Pool(OPTIONAL, "t", pool.checkpoint(), wait_seconds=2, hold_seconds=60)
    assert heard(range(4100, 4105), 0, 2) == []
    assert [(each.incident_id, each.resolution) for each in heard([4105], 1)] == [(page.incident_id, "recovered")]


@pytest.mark.parametrize("size", [10_000, 333])
def test_names_that_came_once_give_up_their_slots_and_a_flood_is_still_refused(size):
    names = [*range(MAX_STREAMS), *["new"] * 300, *range(5000, 5600)]
    records, letters, table = [{"label": 1, "prediction": 1, "model": name} for name in names], [], {}
    for first in range(0, len(records), size):
        monitor, part = Monitor(Settings(), "t", 0, table), slice(first, first + size)
        letters += monitor.digest(Batch.of(range(len(records))[part], records[part]))[0]
        table |= monitor.checkpoint()
    assert (monitor.status()["new"].records, monitor.records) == (300, 1303)
    assert [each.offset for each in letters] == [n for n in range(1300, 1900) if n not in (1300, 1556, 1812)]
