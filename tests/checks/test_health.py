"""Broken features and collapsed predictions, with no labels."""

from itertools import pairwise

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy.stats import chi2_contingency, ks_2samp

from benchmarks.checks.health import FAULTS, cycling, odd, sorted_by_region, stepping
from streamproc.checks.health import PREDICTIONS, Health
from streamproc.detection.breakage import distance, rise_evidence
from streamproc.settings import Settings
from streamproc.state.health import HealthState
from tests.support.feeds import changed, concerns_of, part_of, payments, seen_of, shop, unlabelled
from tests.support.topics import Topic, of_type, pages

STATE = TypeAdapter(HealthState)


def traffic(count, seed=0, make=shop):
    random = np.random.default_rng(seed)
    return make(random, count), (random.random(count) < 0.3).astype(int), np.arange(count)


@pytest.mark.parametrize("title", [title for title in FAULTS if "alone" not in title])
def test_a_fault_is_named_within_500_records_and_ends_with_its_repair(title):
    (table, predictions, places), (name, change) = traffic(8000), FAULTS[title]
    table = changed(table, name, change, (places >= 2000) & (places < 6000))
    (began, concern), (ended, last) = concerns_of(seen_of(table, predictions))
    assert (concern.kind, concern.cause, concern.key, concern.features) == ("feed", "data_fault", name, [name])
    assert 2000 < began < 2500
    assert ended > 6000
    assert (concern.ended, last.key, last.ended) == (None, name, "recovered")


@pytest.mark.parametrize("title", ["vanishes", "0", "to text", "x100, skewed", "'de'", "'Germany'"])
def test_a_fault_of_one_producer_in_three_is_found_and_stays_open(title):
    (table, predictions, places), (name, change) = traffic(20_000), FAULTS[title]
    ((_, concern),) = concerns_of(
        seen_of(changed(table, name, change, (places > 3000) & (places % 3 == 0)), predictions)
    )
    assert concern.features == [name]


def test_a_renamed_feature_is_told_with_its_new_name():
    table, predictions, places = traffic(4000)
    table["sum"], table["amount"] = (np.where(own, table["amount"], np.nan) for own in (places >= 3000, places < 3000))
    ((_, concern),) = concerns_of(seen_of(table, predictions))
    assert concern.evidence == "The feature 'amount' is missing in 100% of records, against 0%, and 'sum' is new."


def test_a_clock_that_turns_to_milliseconds_is_found():
    table, predictions, places = traffic(4000)
    table["at"] = (1.7e9 + 60 * places) * np.where(places < 3000, 1, 1000)
    assert [concern.features for _, concern in concerns_of(seen_of(table, predictions))] == [["at"]]


def test_features_that_break_together_are_one_concern_until_the_last_is_repaired():
    table, predictions, places = traffic(12_000)
    for name in table:
        table = changed(table, name, lambda _: None, (places >= 3000) & (places < (9000 if name == "age" else 6000)))
    told = [concern for _, concern in concerns_of(seen_of(table, predictions))]
    assert len({concern.key for concern in told}) == 1
    assert max(len(concern.features) for concern in told) == len(table)
    assert [(each.features, each.ended) for each in told[-2:]] == [(["age"], None), (["age"], "recovered")]


def test_a_null_that_is_filled_with_zeros_is_no_repair():
    table, predictions, places = traffic(10_000)
    table["amount"][3000:] = np.where(places[3000:] < 6000, np.nan, 0)
    told = [concern for _, concern in concerns_of(seen_of(table, predictions))]
    assert [concern.ended for concern in told] == [None, None]
    assert "is 0 in" in told[1].evidence


@pytest.mark.parametrize(("seconds_apart", "lasting"), [(0, 250_000), (60, 7 * 24 * 60)])
def test_what_lasts_is_accepted_and_not_told_again(seconds_apart, lasting):
    table, predictions, _ = traffic(lasting + 12_000)
    table["amount"][3000:], predictions[3000:] = 0, 0
    told = concerns_of(seen_of(table, predictions, seconds_apart=seconds_apart))
    assert [concern.ended for _, concern in told] == [None, None, "accepted", "accepted"]
    assert all(abs(place - 3000 - lasting) < 1100 for place, _ in told[2:])


def test_what_comes_every_night_pages_twice():
    table, predictions, places = traffic(60_000)
    table["amount"][places % 8000 > 5000] = np.nan
    assert [concern.ended for _, concern in concerns_of(seen_of(table, predictions))] == [None, "recovered"] * 2


def test_collapsed_predictions_are_told_unless_other_traffic_explains_them():
    table, predictions, _ = traffic(8000)
    predictions[3000:6000] = 1
    (began, concern), (ended, last) = concerns_of(seen_of(table, predictions))
    assert (concern.key, last.ended) == (PREDICTIONS, "recovered")
    assert 3000 < began < 3500
    assert 6000 < ended < 6200
    table["trust"][3000:6000] += 2
    assert not concerns_of(seen_of(table, predictions))


def test_other_traffic_excuses_one_class_only_for_a_while():
    table, predictions, _ = traffic(11_000)
    predictions[3000:], table["trust"][3000:] = 1, table["trust"][3000:] + 2
    assert [concern.key for _, concern in concerns_of(seen_of(table, predictions))] == [PREDICTIONS]


def test_a_code_that_stands_still_in_other_traffic_is_no_fault():
    table, predictions, _ = traffic(8000)
    table["items"][3000:], table["age"][3000:] = 1, table["age"][3000:] // 2
    assert not concerns_of(seen_of(table, predictions))


@pytest.mark.parametrize("make", [shop, cycling, stepping, odd, sorted_by_region])
def test_sound_traffic_with_classes_in_runs_is_left_alone(make):
    table, _, places = traffic(60_000, make=make)
    lengths = np.random.default_rng(0).geometric(1 / 300, 400)
    assert not concerns_of(seen_of(table, np.repeat(np.arange(400) % 3, lengths)[places]))


def test_neither_cuts_nor_restarts_change_what_is_told_or_stored():
    table, predictions, places = traffic(9000, make=odd)
    for number, title in enumerate(["to text", "'Germany'", "x100, skewed", "0, a flag"]):
        table = changed(table, *FAULTS[title], (places > 2500 + 700 * number) & (places < 6000 + 1000 * number))
    predictions[7000:8000] = 0
    seen, whole, state, told = seen_of(table, predictions, first_offset=0), HealthState(), HealthState(), []
    edges = [0, *np.unique(np.random.default_rng(1).integers(1, 9000, 80)).tolist(), 9000]
    for first, end in pairwise(edges):
        state = STATE.validate_json(STATE.dump_json(state))
        told += [(first + place, each) for place, each in Health(Settings(), state).add(part_of(seen, first, end))]
    assert told == concerns_of(seen, state=whole)
    assert len(told) >= 7
    assert STATE.dump_json(state) == STATE.dump_json(whole)


def test_the_statistics_agree_with_scipy():
    random = np.random.default_rng(0)
    first, second = random.poisson(3, 90), random.poisson(4, 40)
    assert distance(first, second) == pytest.approx(ks_2samp(first, second).statistic)
    test = chi2_contingency([[9, 81], [20, 20]], correction=False, lambda_="log-likelihood")
    assert 2 * rise_evidence(0.1, 90, 0.5, 40) == pytest.approx(test.statistic)


@pytest.mark.slow
@pytest.mark.parametrize("partitions", [1, 24])
@pytest.mark.parametrize("labels", ["never", "later", "at once"])
def test_one_incident_however_the_labels_come(partitions, labels):
    records = list(payments(9000, 5000))
    log = {"never": unlabelled(records), "later": unlabelled(records) + records, "at once": records}[labels]
    topic = Topic.dealt(log, partitions)
    events = topic.replay(Settings(labels_optional=True))
    (page,), incidents = pages(events), of_type(events, "incident")
    assert 5000 < topic.place_of(page) < 5500
    assert {event.incident_id for event in incidents} == {page.incident_id}
    assert (incidents[-1].cause, incidents[-1].features) == ("data_fault", ["amount"])
    assert (incidents[-1].extra_errors > 0) == (labels != "never")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("has_broken", "named"), [(False, []), (True, [["renewal"]])])
def test_more_records_of_a_sort_that_never_had_a_feature_are_no_fault(seed, has_broken, named):
    (table, predictions, places), random = traffic(9000, seed), np.random.default_rng([seed, 1])
    is_gap = random.random(9000) < np.where(places < 6000, 0.08, 0.42)
    is_trial = is_gap & (random.random(9000) < 0.08 / 0.42) | (is_gap & (places < 6000)) if has_broken else is_gap
    # Trials are every fourth plan, so that their growth hardly moves the plans' distribution function.
    table["plan"] = 4.0 * random.integers(6, size=9000) + np.where(is_trial, 2, random.choice([0, 1, 3], 9000))
    table["renewal"] = np.where(is_gap, np.nan, random.normal(size=9000))
    assert [concern.features for _, concern in concerns_of(seen_of(table, predictions))] == named
