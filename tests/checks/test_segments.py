"""Segments, from the records to the incident."""

import zlib

import numpy as np
import pytest

from streamproc.decoding.batch import Batch
from streamproc.events import Outcome
from streamproc.monitor.monitor import Monitor
from streamproc.pool.model import ModelPool
from streamproc.report.ledger import Ledger
from streamproc.settings import Settings
from streamproc.state.envelope import pack, unpack
from streamproc.state.pool import ModelState
from streamproc.state.segments import SLOT, VIEW, WHOLE
from tests.support.topics import Topic, of_type, pages

CHANGE = 7000


def table_of(length, seed=0):
    random = np.random.default_rng(seed)
    country = random.choice(["US", "DE", "FR", "NZ"], length, p=[0.4, 0.3, 0.24, 0.06])
    return {
        "x": random.normal(size=length),
        "size": random.uniform(0, 100, length),
        "country": country,
        "shop": random.integers(12, size=length),
    }


def records_of(table, is_hit, wrong=0.5, usually=0.05, seed=0, named=()):
    """`is_hit` are wrong by the chance `wrong`. The columns in `named` are no features."""
    predictions = (table["x"] > 0).astype(int)
    is_wrong = np.random.default_rng([seed, 1]).random(len(is_hit)) < np.where(is_hit, wrong, usually)
    rows = [dict(zip(table, row, strict=True)) for row in zip(*(each.tolist() for each in table.values()), strict=True)]
    return [
        {"segments": {name: row.pop(name) for name in named}, "features": row, "label": label, "prediction": prediction}
        for row, label, prediction in zip(rows, (predictions ^ is_wrong).tolist(), predictions.tolist(), strict=True)
    ]


def between(table, first=CHANGE, end=None):
    places = np.arange(len(table["x"]))
    return (places >= first) & (places < (end or len(places)))


def about_segments(events):
    return [event for event in events if getattr(event, "segment", None)]


def pooled(records, size=10_000, restarts=False, settings=None):
    """What the pool says, and its state at the end."""
    settings = settings or Settings()
    monitor, pool, events = Monitor(settings, "t", 0), ModelPool(settings, "t", "default"), []
    for first in range(0, len(records), size):
        part = records[first : first + size]
        events += pool.process([(0, monitor.digest(Batch.of(range(first, first + len(part)), part))[1].parts[0])])
        if restarts:
            pool = ModelPool(settings, "t", "default", unpack(ModelState, "", pack(pool.stored(0))))
    return events, pack(pool.stored(0))


def suspected(records):
    return about_segments(of_type(pooled(records)[0], "suspected"))


def assert_one_outcome_each(events):
    outcomes = [event for event in about_segments(events) if isinstance(event, Outcome)]
    places = [
        [(event.partition, event.detected_offset) for event in each]
        for each in (about_segments(of_type(events, "suspected")), outcomes)
    ]
    assert places[0] == places[1]
    assert len({event.id for event in events}) == len(events)


@pytest.mark.slow
@pytest.mark.parametrize("partitions", [1, 5])
def test_a_failing_country_is_one_incident_with_its_true_rates_until_it_recovers(partitions):
    table = table_of(18_000)
    table["currency"] = np.where(table["country"] == "NZ", "NZD", "other")
    records = records_of(table, between(table, end=10_000) & (table["country"] == "NZ"))
    events = Topic.dealt(records, partitions).replay()
    [page] = pages(events)
    assert page.segment.value in ("NZ", "NZD")
    assert page.segment.share == pytest.approx(0.06, abs=0.01)
    assert (page.usual_accuracy, page.accuracy) == (pytest.approx(0.95, abs=0.03), pytest.approx(0.5, abs=0.15))
    assert page.rates[0].after < 0.7 < 0.9 < page.rates[0].before
    assert of_type(events, "incident")[-1].resolution == "recovered"
    assert len(about_segments(of_type(events, "suspected"))) == 1
    assert len(of_type(events, "drift")) <= 2
    assert_one_outcome_each(events)


@pytest.mark.slow
def test_a_field_that_is_no_feature_is_watched_and_its_drift_has_no_model():
    table = table_of(13_000)
    table["tenant"] = np.random.default_rng(5).integers(1000, 1050, 13_000)
    events = Topic.dealt(records_of(table, between(table) & (table["tenant"] == 1007), named=["tenant"]), 1).replay()
    [page], [drift] = pages(events), about_segments(of_type(events, "drift"))
    assert (page.segment.feature, page.segment.value) == ("tenant", "1007")
    assert "one segment" in drift.no_model_reason
    assert drift.rates_after.tpr < drift.rates_before.tpr


@pytest.mark.slow
def test_a_wide_range_that_also_fires_the_whole_stream_is_one_incident_that_names_all_of_it():
    table = table_of(12_000)
    events = Topic.dealt(records_of(table, between(table) & (table["size"] > 70)), 1).replay()
    incidents = of_type(events, "incident")
    assert len({event.incident_id for event in incidents}) == 1
    segment = incidents[-1].segment
    assert (segment.feature, segment.low, segment.high) == ("size", pytest.approx(70, abs=4), None)
    assert_one_outcome_each(events)


@pytest.mark.slow
def test_a_change_that_hits_everything_and_one_shop_harder_names_no_segment():
    table = table_of(12_000)
    events = Topic.dealt(records_of(table, between(table), np.where(table["shop"] == 3, 0.6, 0.2)), 1).replay()
    [dismissal] = about_segments(of_type(events, "dismissed"))
    assert "wider change" in dismissal.reason
    assert len(of_type(events, "drift")) == len(pages(events)) == 1
    assert not about_segments(of_type(events, "incident"))


def test_a_source_that_ends_at_the_detection_still_gives_an_outcome_of_its_own():
    table = table_of(9000)
    records = records_of(table, between(table) & (table["shop"] == 3))
    [alarm] = suspected(records)
    events = Topic.dealt(records[: alarm.detected_offset + 1], 1).replay()
    [outcome] = about_segments(of_type(events, "unverifiable"))
    assert (outcome.segment.value, outcome.detected_offset) == ("3", alarm.detected_offset)
    ledger = Ledger()
    for event in (alarm.model_copy(update={"segment": None}), alarm, outcome):
        ledger.add(event)
    assert [each.type for each in ledger.alarms] == ["suspected", "unverifiable"]


@pytest.mark.parametrize("wrong", [0.15, 0.95])
def test_an_even_change_raises_no_suspicion_of_a_segment(wrong):
    table = table_of(12_000)
    assert not suspected(records_of(table, between(table), wrong))


def test_a_hard_segment_that_grows_raises_none():
    table = table_of(14_000)
    table["country"][between(table) & (np.random.default_rng(7).random(14_000) < 0.3)] = "NZ"
    assert not suspected(records_of(table, table["country"] == "NZ", 0.2))


def test_a_feature_that_follows_the_time_is_no_segment():
    table = table_of(14_000)
    table["hour"] = np.arange(14_000) // 40 % 24
    assert not suspected(records_of(table, between(table) & (table["hour"] == 3)))


def test_a_common_value_is_found_among_values_that_never_repeat_and_the_state_stays_small():
    table = table_of(14_000)
    table["user"] = np.where(table["size"] % 1 < 0.04, "guest", np.arange(14_000).astype(str))
    events, state = pooled(records_of(table, between(table) & (table["user"] == "guest")))
    assert [alarm.segment.value for alarm in about_segments(of_type(events, "suspected"))] == ["guest"]
    assert len(state) < 2 * len(pooled(records_of(table_of(14_000), np.zeros(14_000, bool)))[1])


def test_a_loss_that_lasts_is_accepted_and_does_not_fire_again():
    table = table_of(24_000)
    records = records_of(table, between(table) & (table["country"] == "NZ"))
    events = pooled([record | {"time": 1_700_000_000 + 100 * place} for place, record in enumerate(records)])[0]
    concerns = [event.concern for event in of_type(events, "candidate") if event.concern]
    assert [concern.ended for concern in concerns if concern.kind == "segment"] == ["accepted"]
    assert len(about_segments(of_type(events, "suspected"))) == 1


@pytest.mark.parametrize(("size", "restarts"), [(173, False), (2048, True), (1111, True)])
def test_nothing_depends_on_cuts_or_restarts(size, restarts):
    table = table_of(13_000)
    records = records_of(table, between(table, end=9000) & (table["shop"] == 3), named=["country"])
    for place, record in enumerate(records):
        record["features"] |= {"late": place % 7} if place > 3000 else {}
        record["label"] = None if place % 11 == 0 else record["label"]
    settings = Settings(labels_optional=True)
    events, state = pooled(records, 13_000, settings=settings)
    assert len(about_segments(events)) >= 3
    assert pooled(records, size, restarts, settings) == (events, state)


def test_a_false_suspicion_is_dismissed_on_fresh_records():
    table = table_of(12_000)
    is_hit = between(table) & (table["shop"] == 3)
    [alarm] = suspected(records_of(table, is_hit))
    events = Topic.dealt(records_of(table, is_hit & between(table, 0, alarm.detected_offset + 1)), 1).replay()
    [dismissal] = about_segments(of_type(events, "dismissed"))
    assert (dismissal.reason, dismissal.detected_offset) == ("later records show no change", alarm.detected_offset)
    assert not about_segments(of_type(events, "incident"))


def test_the_stored_tables_keep_their_layout():
    """The pinned shapes see only text here. Another layout needs a migration of ModelState."""
    assert [zlib.crc32(str(kind.descr).encode()) for kind in (SLOT, VIEW, WHOLE)] == [
        3148346670,
        3099207128,
        2353593635,
    ]
