from itertools import pairwise

import numpy as np
import pytest
from pydantic import TypeAdapter
from sklearn.metrics import precision_score, recall_score

from streamproc.pool.calibration import ERRORS, VARIANCE, cells_of, forecast
from streamproc.pool.estimates import Estimator
from streamproc.settings import Settings
from streamproc.state.estimate import BINS, EstimateState
from tests.support.scored import binary, several
from tests.support.topics import Topic, of_type, pages

STORED = TypeAdapter(EstimateState)
MIDNIGHT = 1_700_006_400


def spells(*pairs):
    return np.repeat(*zip(*pairs, strict=True)).astype(float)


def estimator(state=None):
    return Estimator(Settings(), "t", "default", state or EstimateState())


@pytest.mark.parametrize(
    "model",
    [
        binary,
        lambda sureness, seed: binary(sureness, seed, lambda x: 1 / (1 + np.exp(-2 * x)), threshold=1.1),
        lambda sureness, seed: binary(sureness, seed, lambda x: -x / 3),
        lambda sureness, seed: binary(sureness, seed, lambda x: 50 + 3 * x),
        several,
    ],
    ids=["probability", "too bold", "falling margin", "points", "five classes"],
)
def test_accuracy_and_rates_follow_harder_inputs(model):
    stream = model(spells((5, 40_000), (2.5, 40_000)), 1)
    estimates, later = stream.estimates(40_000), slice(40_000, None)
    assert np.mean([each.accuracy - stream.accuracy(each) for each in estimates]) == pytest.approx(0, abs=0.01)
    truth, said = (column[later] == estimates[0].positive_label for column in (stream.labels, stream.predictions))
    for name, score, side in (
        ("tpr", recall_score, 1),
        ("tnr", recall_score, 0),
        ("ppv", precision_score, 1),
        ("npv", precision_score, 0),
    ):
        estimated = np.mean([getattr(each.rates, name) for each in estimates])
        assert estimated == pytest.approx(score(truth, said, pos_label=side), abs=0.02)


def test_a_forecast_has_the_mean_and_the_variance_of_a_simulation():
    random, chances, labels, records = np.random.default_rng(0), np.array([0.1, 0.4]), 400, np.array([300, 1500])
    asked, misses, variances = np.zeros((1, BINS)), [], []
    asked[0, [90, 120]] = records
    for _ in range(2000):
        labelled, wrong = np.zeros((1, 2, BINS)), random.binomial(labels, chances)
        labelled[0][:, [90, 120]] = labels - wrong, wrong
        (found,) = forecast(labelled, asked)
        misses.append(found[ERRORS] - random.binomial(records, chances).sum())
        variances.append(found[VARIANCE])
    assert np.mean(misses) == pytest.approx(0, abs=3)
    assert np.var(misses) == pytest.approx(np.mean(variances), rel=0.1)


def test_bins_rise_with_the_score_and_no_score_has_its_own():
    scores = np.array([-65_504, -3, -0.1, 0, 0.001, 0.5, 0.99, 1, 1.5, 800, 65_504, np.nan])
    bins = cells_of(np.zeros(len(scores), int), scores)
    assert (np.diff(bins) > 0).all()
    assert bins[-1] == BINS - 1


def test_there_is_an_event_for_each_5000_unlabelled_records_and_one_for_the_rest():
    offsets = np.arange(24_000)
    estimates = binary(np.full(24_000, 5.0), 2).estimates(offsets % 2 == 0)
    found = [(each.first_offset, each.last_offset, each.records) for each in estimates]
    assert found == [(1, 9999, 5000), (10_001, 19_999, 5000), (20_001, 23_999, 2000)]
    assert {each.caveat for each in estimates} == {None}


def test_nothing_is_said_without_labels_or_without_scores():
    stream = binary(spells((5, 10_000), (1, 10_000)), 3)
    assert stream.estimates(0) == stream.having(scores=stream.scores * np.nan).estimates(5000) == []


def test_scores_beyond_all_labelled_ones_widen_the_interval():
    stream = binary(np.full(10_000, 5.0), 4)
    stream.scores[5000::5] += 40
    (estimate,) = stream.estimates(5000)
    assert estimate.high - estimate.low > 0.2


def test_harder_inputs_page_with_no_labels_until_they_are_over():
    stream = binary(spells((5, 20_000), (3, 10_000), (5, 10_000)), 5)
    events = stream.incidents(10_000)
    (page,) = pages(events)
    assert (page.cause, page.estimated, events[-1].resolution) == ("input_mix", True, "recovered")
    assert 20_000 < page.offset < 22_000 < 30_000 < events[-1].offset
    assert page.usual_accuracy - page.accuracy == pytest.approx(0.058, abs=0.02)
    assert not pages(stream.incidents(10_000, Settings(page_loss=0.1)))


def test_inputs_that_grow_harder_slowly_page_once():
    events = binary(np.linspace(5, 3, 200_000), 6).incidents(10_000)
    assert (len(pages(events)), events[-1].resolution) == (1, None)


@pytest.mark.parametrize("a_day", [3000, 24_000])
def test_a_daily_cycle_is_usual_and_a_step_on_top_of_it_is_one_page(a_day):
    days = np.arange(9 * a_day) / a_day
    stream = binary((4 + np.cos(2 * np.pi * days)) * np.where(days < 7, 1, 0.5), 7)
    found = pages(stream.having(times=MIDNIGHT + (days * 86_400).astype(int)).incidents(3000))
    assert [int(days[page.offset]) for page in found if days[page.offset] > 1] == [7]


def test_a_new_version_borrows_for_a_while_never_pages_by_that_and_then_has_its_own_calibration():
    stream, offsets = binary(np.full(80_000, 5.0), 8), np.arange(80_000)
    is_new = offsets >= 20_000
    stream = stream.having(
        versions=is_new.astype(int), scores=np.where(is_new, 0.25 + stream.scores / 2, stream.scores)
    )
    is_labelled = (offsets < 20_000) | (offsets // 10_000 == 5)
    estimates = stream.estimates(is_labelled)
    assert [each.caveat for each in estimates] == ["borrowed_calibration"] * 4 + [None] * 4
    assert [each.accuracy for each in estimates[4:]] == pytest.approx([0.895] * 4, abs=0.015)
    assert not pages(stream.incidents(is_labelled))


def test_labels_for_one_class_only_are_stated_and_do_not_page():
    stream, offsets = binary(np.full(60_000, 2.5), 9, mean=-3), np.arange(60_000)
    is_labelled = (offsets < 5000) | (stream.labels == 1)
    estimates = stream.estimates(is_labelled)
    assert {each.caveat for each in estimates[2:]} == {"uneven_labels"}
    assert not pages(stream.incidents(is_labelled))


def test_what_labels_teach_moves_the_estimate_and_pages_as_measured():
    stream, offsets = binary(np.full(200_000, 5.0), 10), np.arange(200_000)
    stream.labels[20_000::7] ^= 1
    is_labelled = offsets % 4 == 0
    estimates = stream.estimates(is_labelled)
    assert estimates[0].accuracy - estimates[-1].accuracy > 0.08
    assert [(page.cause, page.estimated) for page in pages(stream.incidents(is_labelled))] == [("concept", False)]


def test_the_latest_estimate_needs_no_full_window_and_leaves_old_records_behind():
    seen, check = binary(spells((5, 5300), (1, 2000)), 11).seen(300), estimator()
    check.add(seen.take(0, 300), is_pooled=False)
    assert check.latest() is None
    check.add(seen.take(300, 320), is_pooled=False)
    assert check.latest().records == 20
    check.add(seen.take(320, 5300), is_pooled=False)
    before = check.latest().accuracy
    check.add(seen.take(5300, None), is_pooled=False)
    assert before - check.latest().accuracy > 0.1


def test_neither_cuts_nor_restarts_change_what_is_said_or_stored():
    random, offsets = np.random.default_rng(12), np.arange(40_000)
    stream = binary(spells((5, 20_000), (2, 8000), (5, 12_000)), 12)
    stream.labels[30_500::50] = 2
    versions = np.where(
        offsets % 20 == 0, 1 + offsets // 4000 + random.integers(5, size=40_000) * (offsets > 35_000), 0
    )
    seen = stream.having(times=MIDNIGHT + 9 * offsets, versions=versions).seen((offsets < 6000) | (offsets % 5 == 0))
    whole = EstimateState()
    expected, found, stored = estimator(whole).add(seen, is_pooled=False), [], STORED.dump_json(EstimateState())
    edges = sorted({0, 1, 999, 1000, 40_000, *random.integers(40_000, size=60).tolist()})
    for first, end in pairwise(edges):
        state = STORED.validate_json(stored)
        found += [(first + place, told) for place, told in estimator(state).add(seen.take(first, end), is_pooled=False)]
        stored = STORED.dump_json(state)
    assert len(expected) == 5
    assert (found, stored) == (expected, STORED.dump_json(whole))
    assert len(stored) < 30_000


@pytest.mark.parametrize("partitions", [1, 3])
def test_an_estimated_fall_is_one_incident_that_says_what_it_is(partitions):
    topic = Topic.dealt(binary(spells((5, 8000), (2, 3000)), 13).records(4000), partitions)
    events = topic.replay(Settings(labels_optional=True), size=2000)
    (incident,) = pages(events)
    assert incident.estimated
    assert "an estimate" in incident.evidence
    assert "change of concept cannot be seen without labels" in incident.evidence
    estimates = of_type(events, "estimate")
    assert [(topic.places[each.partition, each.last_offset], each.records) for each in estimates] == [
        (8999, 5000),
        (10_999, 2000),
    ]
