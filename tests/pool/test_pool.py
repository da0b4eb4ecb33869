import random

import pytest

from streamproc.decoding.batch import Batch
from streamproc.events import Candidate
from streamproc.monitor.monitor import Monitor
from streamproc.pool.pool import Pool
from streamproc.replaying.replay import Replay
from streamproc.settings import Settings
from streamproc.state.digest_bytes import pack_digest, unpack_digest
from tests.streams import drifting_stream
from tests.support.topics import Topic, of_type, pages

CHANGE = 9000
RECORDS = drifting_stream(11_000, [CHANGE], seed=3)


def digests_of(topic, generator, *, repeats=False):
    """As monitors write them that read a backlog unevenly. With `repeats`, some are written twice."""
    count = len(topic.logs)
    monitors, speeds = [Monitor(Settings(), "t", number) for number in range(count)], [5**n for n in range(count)]
    written, clock = [], 0
    while left := [n for n, monitor in enumerate(monitors) if monitor.next_offset < len(topic.logs[n])]:
        [number] = generator.choices(left, [speeds[n] for n in left])
        offsets, values, _, timestamps = topic.messages(number, monitors[number].next_offset, generator.randint(1, 700))
        digest = monitors[number].digest(Batch.of(offsets, values), timestamps)[1]
        written.append(pack_digest(digest.stamped(partitions=count, read_at=(clock := clock + 1), caught_up_at=0)))
        if repeats and generator.random() < 0.2:
            written.append(generator.choice(written))
    beats = [
        monitor.heartbeat().stamped(partitions=count, read_at=clock, caught_up_at=2 * clock) for monitor in monitors
    ]
    return written + [pack_digest(beat) for beat in beats]


def pooled(digests, generator, *, deaths=0):
    """What a pool publishes, without repeats, if it dies that often and its successor has its last checkpoint."""
    table, published, offset, pool = {}, {}, 0, Pool(Settings(), "t")
    while offset < len(digests):
        for event in pool.process(offset, unpack_digest(digests[offset])):
            assert published.setdefault(event.id, event) == event
        offset += 1
        if generator.random() < 0.3:
            table |= pool.checkpoint()
        if deaths and generator.random() < 0.25:
            deaths, pool = deaths - 1, Pool(Settings(), "t", table)
            offset = pool.resume_offset or 0
    assert pool.waiting_records == 0
    return list(published.values())


@pytest.mark.parametrize("partitions", [6, pytest.param(96, marks=pytest.mark.slow)])
def test_one_change_is_one_drift_and_one_page_as_soon_as_on_one_partition(partitions):
    alone, dealt = Topic.dealt(RECORDS, 1), Topic.dealt(RECORDS, partitions)
    events = dealt.replay()
    [drift], [page] = of_type(events, "drift"), pages(events)
    [page_alone] = pages(alone.replay())
    assert drift.partitions == page.partitions == list(range(partitions))
    assert 0 < dealt.place_of(page) - CHANGE <= 1.5 * (alone.place_of(page_alone) - CHANGE)
    models = of_type(events, "model")
    assert 1 <= len(models) <= 12
    assert all(model.partitions == drift.partitions and model.drift_id == drift.id for model in models)


@pytest.mark.parametrize("partitions", [2, 6])
def test_a_change_in_one_partition_is_named_as_that_partitions(partitions):
    steady, drifting = drifting_stream(14_000, seed=1), drifting_stream(14_000, [CHANGE], seed=1)
    places = random.Random(1).choices(range(partitions), k=len(steady))
    topic = Topic(partitions).write((n, (a, b)[n == 1]) for n, a, b in zip(places, steady, drifting, strict=True))
    events = topic.replay()
    [drift], [page] = of_type(events, "drift"), pages(events)
    assert (drift.partition, drift.partitions, page.partitions) == (1, [], [1])


@pytest.mark.parametrize("weights", [(90, 5, 5, 0), (0, 1, 1, 1)], ids=["skewed", "the first idle"])
def test_skewed_and_idle_partitions_give_one_drift(weights):
    events = Topic.dealt(RECORDS, 4, weights=weights).replay()
    assert (len(of_type(events, "drift")), len(pages(events))) == (1, 1)


def test_added_partitions_are_no_change_and_join_the_pool():
    generator = random.Random(0)
    topic = Topic(5).write((generator.randrange(1 if n < 3000 else 5), record) for n, record in enumerate(RECORDS))
    [drift] = of_type(topic.replay(), "drift")
    assert drift.partitions == [0, 1, 2, 3, 4]
    assert topic.place_of(drift) > CHANGE


def test_a_topic_of_one_partition_gives_the_events_of_a_partitions_replay():
    topic = Topic.dealt(RECORDS, 1)
    replay = Replay(Settings(), "t", 0, lambda first, last: topic.read(0, first, last))
    offsets, values, _, timestamps = topic.messages(0, 0, len(RECORDS))
    expected = replay.feed(offsets, values, timestamps) + replay.close()
    assert of_type(expected, "drift")
    assert {event.id: event for event in topic.replay()} == {event.id: event for event in expected}


@pytest.mark.parametrize("seed", range(4))
def test_neither_the_order_of_reading_nor_repeats_nor_deaths_change_what_is_published(seed):
    topic = Topic.dealt(drifting_stream(14_000, [7000, 11_000], seed=seed), 3, seed=seed)
    expected = pooled(digests_of(topic, random.Random("calm")), random.Random(0))
    generator = random.Random(seed)
    assert any(isinstance(event, Candidate) and event.origins and event.rates_confirmed for event in expected)
    assert pooled(digests_of(topic, generator, repeats=True), generator, deaths=6) == expected


def test_a_late_partitions_records_are_counted_and_known_as_late():
    topic, pool = Topic.dealt(RECORDS[:2000], 2), Pool(Settings(), "t")
    monitors = [Monitor(Settings(), "t", number) for number in range(2)]
    pool.process(0, monitors[1].heartbeat().stamped(partitions=2, read_at=0, caught_up_at=10))
    for number, monitor in enumerate(monitors):
        offsets, values, _, timestamps = topic.messages(number, 0, 2000)
        digest = monitor.digest(Batch.of(offsets, values), timestamps)[1]
        pool.process(1 + number, digest.stamped(partitions=2, read_at=5, caught_up_at=10))
    assert pool.waiting_records == 0
    assert len(topic.logs[1]) - 20 < pool.late_records <= len(topic.logs[1])


def test_the_stored_state_does_not_grow_with_the_records():
    topic, pool = Topic.dealt(drifting_stream(4000), 2), Pool(Settings(), "t")
    monitors, sizes = [Monitor(Settings(), "t", number) for number in range(2)], []
    for turn in range(100):
        for number, monitor in enumerate(monitors):
            _, values, _, timestamps = topic.messages(number, 0, 4000)
            batch = Batch.of(range(monitor.next_offset, monitor.next_offset + len(values)), values)
            digest = monitor.digest(batch, [time + 4000 * turn for time in timestamps])[1]
            pool.process(2 * turn + number, digest.stamped(partitions=2, read_at=1, caught_up_at=0))
        if turn in (49, 99):
            sizes.append(sum(map(len, pool.checkpoint().values())))
    assert sizes[1] < 1.1 * sizes[0]
