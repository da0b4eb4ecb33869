"""When incidents open and end: slides, second problems, seasons and clocks."""

import numpy as np
import pytest

from streamproc.decoding.times import seconds_of
from streamproc.settings import Settings
from tests.judge.traffic import DAY, MIDNIGHT, Traffic
from tests.support.feeds import incidents_of
from tests.support.topics import pages


def erring(chances, seed=0, rare=0.5, **more):
    """A model with no features, which errs by those chances."""
    random = np.random.default_rng(seed)
    labels = random.random(len(chances)) < rare
    return incidents_of({}, labels ^ (random.random(len(chances)) < chances), labels, **more)


def spells(*pairs):
    return np.repeat(*zip(*pairs, strict=True))


def resolutions(events):
    return [(event.resolution, event.offset) for event in events if event.resolution]


def test_an_incident_says_what_was_lost_and_since_when():
    times = MIDNIGHT + np.arange(9000)
    events = erring(spells((0.1, 5000), (0.4, 2000), (0.1, 2000)), times=times)
    first, last = events[0], events[-1]
    assert (first.status, first.pages, last.resolution) == ("opened", True, "recovered")
    assert int(first.change_time) - MIDNIGHT == pytest.approx(5000, abs=100)
    assert (first.loss.name, first.loss.usual) == ("error_rate", pytest.approx(0.1, abs=0.015))
    assert last.extra_errors == pytest.approx(600, abs=80)
    assert len({event.id for event in events}) == len(events)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("length", [10_000, 150_000])
def test_a_slide_pages_once_and_never_becomes_usual(seed, length):
    chances = np.concatenate([np.full(3000, 0.14), np.linspace(0.14, 0.3, length), np.full(30_000, 0.3)])
    events = erring(chances, seed, times=MIDNIGHT + 600 * np.arange(len(chances)))
    (page,) = pages(events)
    assert (chances[page.offset] < 0.24, resolutions(events)) == (True, [])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("after", [0.14, 0.2])
def test_neither_a_small_loss_nor_a_half_repair_is_an_all_clear(seed, after):
    events = erring(spells((0.1, 8000), (0.3, 2000), (after, 20_000)), seed)
    assert (len(pages(events)), resolutions(events)) == (1, [])


def test_an_outage_does_not_blind_it_to_the_next():
    events = erring(spells((0.1, 5000), *[(0.3, 1500), (0.1, 4000)] * 4))
    assert [page.offset // 500 for page in pages(events)] == [10, 21, 32, 43]


def test_time_resolves_only_when_asked_to_and_the_new_level_is_then_the_baseline():
    chances = spells((0.1, 4000), (0.25, 14_000), (0.45, 1000))
    times = MIDNIGHT + DAY * np.arange(len(chances)) // 1000
    assert resolutions(erring(chances, times=times)) == []
    events = erring(chances, times=times, settings=Settings(accept_after="7d"))
    assert resolutions(events) == [("accepted", pytest.approx(11_300, abs=600))]
    assert [page.usual_accuracy for page in pages(events)] == pytest.approx([0.9, 0.75], abs=0.02)


def test_the_loss_that_pages_is_a_setting():
    chances = spells((0.1, 6000), (0.2, 4000))
    assert [len(pages(erring(chances, settings=Settings(page_loss=least)))) for least in (0.05, 0.2)] == [1, 0]


def test_a_rare_class_that_is_missed_pages_though_accuracy_hardly_moves():
    random = np.random.default_rng(0)
    labels = random.random(20_000) < 0.02
    is_wrong = random.random(20_000) < np.where(labels & (np.arange(20_000) > 12_000), 0.7, 0.05)
    (page,) = pages(incidents_of({}, labels ^ is_wrong, labels))
    assert (page.rates[0].rate, page.rates[0].label, "rare classes" in page.evidence) == ("tpr", 1, True)


@pytest.mark.parametrize("first", [500, 2500])
def test_a_rare_class_is_watched_though_its_labels_came_before_all_others(first):
    random, places = np.random.default_rng(0), np.arange(first + 20_000)
    labels = (places < first) | (random.random(len(places)) < 0.02)
    is_wrong = random.random(len(places)) < np.where(labels, np.where(places > first + 12_000, 0.7, 0.15), 0.05)
    (page,) = pages(incidents_of({}, labels ^ is_wrong, labels))
    assert page.offset > first + 12_000
    assert (page.rates[0].rate, page.rates[0].label) == ("tpr", 1)


def test_twelve_records_a_day_are_judged():
    events = erring(spells((0.12, 800), (0.34, 3200)), times=MIDNIGHT + 7200 * np.arange(4000))
    assert ([page.offset < 1600 for page in pages(events)], resolutions(events)) == ([True], [])


def test_a_second_problem_is_a_second_incident_and_each_ends_by_itself():
    traffic = Traffic(18_000)
    events = (
        traffic.flip(0.1 * traffic.between(5000)).spoil("amount", traffic.between(9000, 12_000), np.nan).incidents()
    )
    first, second = pages(events)
    assert (first.offset < 6000, second.cause, second.offset < 9300) == (True, "data_fault", True)
    assert [event.incident_id for event in events if event.resolution] == [second.incident_id]


def test_a_second_feature_that_breaks_later_pages_and_one_that_breaks_with_it_does_not():
    traffic = Traffic(10_000)
    traffic.spoil("amount", traffic.between(5000), np.nan).spoil("basket", traffic.between(5100), np.nan)
    events = traffic.spoil("trust", traffic.between(8000), 0).incidents()
    assert [page.features[0] for page in pages(events)] == ["amount", "trust"]
    assert ["amount", "basket"] in [event.features for event in events]


def test_a_second_step_of_the_loss_pages():
    assert [page.offset // 1000 for page in pages(erring(spells((0.1, 5000), (0.2, 5000), (0.45, 2000))))] == [5, 10]


@pytest.mark.parametrize("a_day", [5000, 40_000])
def test_a_nightly_trough_is_learnt_and_a_loss_on_top_of_it_pages_once(a_day):
    days = np.arange(8 * a_day) / a_day
    chances = np.where(days % 1 > 0.65, 0.25, 0.08) + 0.1 * (days > 6.2)
    events = erring(chances, times=MIDNIGHT + days * DAY)
    assert [int(days[page.offset]) for page in pages(events) if days[page.offset] > 2] == [6]
    assert events[-1].resolution is None


@pytest.mark.parametrize(("count", "shift"), [(300, 365 * DAY), (4000, -30 * DAY)], ids=["a year ahead", "a backfill"])
def test_sound_records_with_stray_times_neither_end_an_incident_nor_start_another(count, shift):
    traffic = Traffic(14_000)
    is_stray = traffic.between(7030, 7030 + count)
    times = MIDNIGHT + 10 * traffic.places + shift * is_stray
    traffic.spoil("amount", traffic.between(5000) & ~is_stray, np.nan)
    events = traffic.incidents(times=times, settings=Settings(accept_after="7d"))
    assert (len(pages(events)), resolutions(events)) == (1, [])


@pytest.mark.parametrize("text", ["2024-01-01T00:00:00Z", "2024-01-01 02:00:00+02:00", "2024-01-01", "1704067200000"])
def test_times_are_read(text):
    assert seconds_of(text) == MIDNIGHT


@pytest.mark.parametrize("text", [None, "", "noon", "17", "nan", "inf", "-1704067200", "0001-01-01", "9" * 400])
def test_what_is_no_time_is_zero(text):
    assert seconds_of(text) == 0
