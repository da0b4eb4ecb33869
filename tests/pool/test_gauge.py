from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
import pytest

from streamproc.decoding.times import seconds_of
from streamproc.pool.gauge import Gauge
from streamproc.settings import Settings
from streamproc.state.envelope import pack, unpack
from streamproc.state.gauge import GaugeState

DAY, START = 86_400, 1_704_067_200


@dataclass
class Stored:
    MIGRATIONS: ClassVar = ()
    gauge: GaugeState


def steps(*spells):
    return np.concatenate([np.full(records, share) for records, share in spells])


def stream(errors, a_day=None, seed=0):
    random, count = np.random.default_rng(seed), len(errors)
    labels, none = random.integers(0, 2, count), np.zeros(count, np.int64)
    times = (START + np.arange(count) * DAY // a_day) * (random.random(count) < 1 / 32) if a_day else none
    return labels, labels ^ (random.random(count) < errors), times, none


def fed(columns, state=None, **settings):
    gauge = Gauge(Settings(**settings), state or GaugeState())
    return gauge, gauge.add(*columns)


def pages(reports):
    first = {}
    for place, level in reports:
        if level.harmful:
            first.setdefault(level.episode, place)
    return list(first.values())


def endings(reports):
    return [(place, level.ended) for place, level in reports if level.ended]


def nights(days, a_day, phase=0.0):
    return np.where((phase + np.arange(days * a_day) / a_day) % 1 > 0.6, 0.25, 0.08)


def test_a_steady_stream_and_an_improvement_give_no_report():
    assert fed(stream(steps((300_000, 0.1), (100_000, 0.04))))[1] == []


def test_a_loss_is_one_episode_that_counts_its_extra_errors():
    labels, predictions, *_ = columns = stream(steps((40_000, 0.08), (10_000, 0.18), (20_000, 0.08)))
    _, reports = fed(columns)
    [page], [(end, how)], last = pages(reports), endings(reports), reports[-1][1]
    assert 40_000 < page < 42_000
    assert 50_000 < end < 60_000
    assert how == "recovered"
    wrong = (labels != predictions)[last.episode : end + 1]
    assert last.records == len(wrong)
    assert last.accuracy == pytest.approx(1 - wrong.mean(), abs=1e-4)
    assert last.extra_errors == pytest.approx(1000, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spells", [[(150_000, 0.11)], [(10_000, 0.2), (140_000, 0.12)]], ids=["small", "half mended"])
def test_a_loss_that_stays_does_not_flap(spells, seed):
    _, reports = fed(stream(steps((40_000, 0.08), *spells), seed=seed))
    assert len(pages(reports)) == 1
    assert not endings(reports)


def test_the_amount_that_matters_is_a_setting():
    columns = stream(steps((40_000, 0.08), (60_000, 0.12)))
    assert pages(fed(columns)[1])
    assert not pages(fed(columns, page_loss=0.06)[1])


def test_erosion_pages():
    assert len(pages(fed(stream(np.linspace(0.08, 0.2, 300_000)))[1])) == 1


def test_a_rare_class_that_is_missed_pages_though_accuracy_hardly_moves():
    random = np.random.default_rng(0)
    labels = (random.random(60_000) < 0.02).astype(np.int64)
    errors = np.where(labels == 1, steps((40_000, 0.2), (20_000, 0.7)), 0.01)
    _, reports = fed((labels, labels ^ (random.random(60_000) < errors), 0 * labels, 0 * labels))
    [page], level = pages(reports), reports[-1][1]
    assert page > 40_000
    assert level.usual_accuracy - level.accuracy < 0.02
    assert level.rates[0][0] == 2


@pytest.mark.parametrize("phase", [0, 0.3, 0.55, 0.8])
@pytest.mark.parametrize("a_day", [2_000, 20_000])
def test_a_nightly_trough_is_learnt_and_a_drift_within_it_pages_once(a_day, phase):
    errors = nights(12, a_day, phase)
    errors[9 * a_day :] += 0.1
    [page] = [place for place in pages(fed(stream(errors, a_day))[1]) if place > 2 * a_day]
    assert 0 < page - 9 * a_day < 3000


def test_kafkas_timestamps_stand_in_for_record_times():
    labels, predictions, none, _ = stream(nights(8, 10_000))
    timestamps = (START + np.arange(80_000) * DAY // 10_000) * 1000
    assert max(pages(fed((labels, predictions, none, timestamps))[1])) < 20_000
    assert max(pages(fed((labels, predictions, none, none))[1])) > 20_000


def test_weekends_are_usual_once_seen_twice():
    day = np.arange(35 * 5000) / 5000
    found = pages(fed(stream(np.where((day - 0.2) % 7 >= 5, 0.18, 0.08), 5000))[1])
    assert found
    assert max(found) < 15 * 5000


def test_days_that_differ_widen_the_range():
    days = np.random.default_rng(1).normal(0.15, 0.025, 40)
    days[35] = 0.45
    found = pages(fed(stream(days.repeat(5000), 5000))[1])
    assert [place // 5000 for place in found if place > 10 * 5000] == [35]


@pytest.mark.parametrize(("a_day", "lasts"), [(10_000, 70_000), (None, 250_000)])
def test_a_lasting_level_is_accepted_and_a_further_loss_pages(a_day, lasts):
    _, reports = fed(stream(steps((50_000, 0.08), (lasts + 40_000, 0.16), (5000, 0.3)), a_day))
    [(end, how)] = endings(reports)
    assert how == "accepted"
    assert end == pytest.approx(50_000 + lasts, abs=2000)
    assert len(pages(reports)) == 2
    assert pages(reports)[1] > 90_000 + lasts


def test_a_lasting_improvement_becomes_the_level_to_keep():
    [page] = pages(fed(stream(steps((40_000, 0.2), (60_000, 0.08), (5000, 0.2))))[1])
    assert page > 100_000


@pytest.mark.parametrize("before", [150, 300, 5000])
def test_the_first_confirmed_loss_of_a_young_stream_pages_at_once(before):
    labels, predictions, *_ = columns = stream(steps((before, 0.05), (60, 0.4)))
    level, wrong = fed(columns)[0].confirm(60), labels != predictions
    assert level.harmful
    assert level.accuracy == pytest.approx(1 - wrong[before:].mean(), abs=1e-4)
    assert level.usual_accuracy == pytest.approx(1 - wrong[:before].mean(), abs=0.005)


def test_a_confirmed_change_opens_nothing_if_it_is_better_or_usual():
    assert fed(stream(steps((5000, 0.3), (500, 0.05))))[0].confirm(500) is None
    assert fed(stream(nights(5, 10_000)[:46_500], 10_000))[0].confirm(500) is None


def test_a_confirmed_loss_under_the_amount_does_not_page():
    assert fed(stream(steps((150_000, 0.01), (4000, 0.02))))[0].confirm(4000).harmful is False


def test_the_budget_in_time_asks_more_of_a_fast_stream():
    wrong = np.arange(200_200) % 10 == 0
    wrong[-200:] |= np.arange(200) % 10 == 5  # Four standard errors.
    labels, none = np.arange(len(wrong)) // 10 % 2, np.zeros(len(wrong), np.int64)
    fast = (labels, labels ^ wrong, none, START * 1000 + np.arange(len(wrong)) // 100)
    assert fed(fast, false_page_days=1e-5)[0].confirm(200).harmful
    assert fed(fast)[0].confirm(200) is None


def test_a_gauge_can_start_from_a_known_level():
    gauge, _ = fed(stream(steps((300, 0.3))), Gauge.after_change(Settings(), 100, 1000))
    assert gauge.confirm(300).usual_accuracy == pytest.approx(0.9, abs=0.001)
    assert [how for _, how in endings(gauge.add(*stream(steps((20_000, 0.1)))))] == ["recovered"]


def test_neither_batches_nor_restarts_change_anything():
    errors = nights(8, 4000)
    errors[20_000:24_000] += 0.2
    columns = stream(errors, 4000)

    def run(cuts):
        stored, reports = Stored(GaugeState()), []
        for start, end in pairwise(sorted({0, 20_300, 32_000, *cuts})):
            gauge, found = fed([column[start:end] for column in columns], stored.gauge)
            reports += [(start + place, level) for place, level in found]
            if end == 20_300:
                reports.append((end, gauge.confirm(300)))
            stored = unpack(Stored, "gauge", pack(stored))
        return reports, pack(stored)

    whole = run([])
    assert endings([report for report in whole[0] if report[1]])
    assert run([1, 2, 256, 257, *np.random.default_rng(0).integers(0, 32_000, 80).tolist()]) == whole


def test_state_stops_growing():
    state, sizes, columns = GaugeState(), [], stream(steps((200_000, 0.1)), 2000)
    for part in (slice(100_000), slice(100_000, None)):
        fed([column[part] for column in columns], state)
        sizes.append(len(state.history.hours) + len(state.labels) + len(state.history.residuals[0][0]))
    assert sizes[1] <= sizes[0] + 256


def test_stray_times_do_not_wipe_out_the_rhythm():
    labels, predictions, times, none = stream(nights(8, 10_000), 10_000)
    times[30_000::1000], times[30_500::1000] = 10**10, 10**8
    assert max(pages(fed((labels, predictions, times, none))[1])) < 20_000


@pytest.mark.parametrize(
    "text",
    ["2024-01-01", "2024-01-01 00:00:00.5", "2024-01-01T02:00:00+02:00", *(f"{START}{'000' * n}" for n in range(4))],
)
def test_times_are_read(text):
    assert seconds_of(text) == START


@pytest.mark.parametrize("text", [None, "", "noon", "17", "nan", "inf", "-1704067200", "0001-01-01", "9" * 400])
def test_what_is_no_time_is_zero(text):
    assert seconds_of(text) == 0


@pytest.mark.parametrize("a_day", [None, 2000])
def test_a_start_with_frauds_alone_is_forgotten_once_the_other_labels_come(a_day):
    random, alone, drift, count = np.random.default_rng(4), 3000, 23_000, 30_000
    place = np.arange(count)
    labels = ((place >= alone) & (random.random(count) > 0.05)).astype(np.int64)
    errors = np.where(labels, 0.02, np.where(place < drift, 0.2, 0.5))
    columns = labels, labels ^ (random.random(count) < errors), *stream(errors, a_day)[2:]
    _, reports = fed(columns)
    (page,) = pages(reports)
    assert page > drift
    stored, pieces = pack(Stored(GaugeState())), []
    for first in range(0, count, 700):
        state = unpack(Stored, "gauge", stored).gauge
        pieces += [(first + at, level) for at, level in fed([each[first : first + 700] for each in columns], state)[1]]
        stored = pack(Stored(state))
    assert pieces == reports
