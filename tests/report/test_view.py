"""The numbers behind the charts."""

import numpy as np
import pytest
from scipy.stats import chi2, chi2_contingency
from sklearn.metrics import precision_score, recall_score

from streamproc.events import Dismissed, Rates, Suspected, Unverifiable
from streamproc.report.bands import rates_with_bands
from streamproc.report.ledger import KEPT_OF_EACH_TYPE, Ledger
from streamproc.report.page import render
from streamproc.report.timeline import MOST_BUCKETS, Timeline
from streamproc.report.view import View
from streamproc.state.history import NumberedRecords
from streamproc.state.monitor import StreamState


def outcomes(length, classes):
    generator = np.random.default_rng(0)
    labels = generator.integers(classes, size=length)
    predictions = np.where(generator.random(length) < 0.7, labels, generator.integers(classes, size=length))
    return NumberedRecords(3 * np.arange(length), labels, predictions, *np.zeros((2, length), int))


def timeline_of(records, classes, read_after=lambda chunk: True):
    state, timeline = StreamState((0.9,), classes=list(range(classes)), classes_seen=classes), Timeline()
    for chunk, start in enumerate(range(0, len(records.offsets), 4096)):
        state.history.append(records.take(slice(start, start + 4096)))
        if read_after(chunk):
            timeline.update(state)
    timeline.update(state)
    return timeline


def alarm(kind, offset):
    rates = Rates(tpr=1, tnr=1, ppv=1, npv=1)
    return kind(
        id=f"{kind.__name__}{offset}",
        topic="t",
        partition=0,
        model="default",
        model_version=None,
        detected_offset=offset,
        change_offset=offset,
        confirmed_offset=offset,
        warning_offset=offset,
        positive_label=1,
        rates_before=rates,
        rates_after=rates,
        rate="tpr",
        direction="mixed",
        p_value=None,
        reason="",
        rates_confirmed=False,
    )


def test_merged_points_are_the_rates_of_their_records():
    records = outcomes(100_001, 3)
    (stream,) = View("t", timelines={(0, "default"): timeline_of(records, 3)}).document(0)["streams"]
    assert MOST_BUCKETS / 2 < len(stream["first_offsets"]) <= MOST_BUCKETS
    assert stream["drawn"] == 100_001
    for point in (0, 77, -1):
        part = records.take(slice(stream["first_offsets"][point] // 3, stream["last_offsets"][point] // 3 + 1))
        for drawn in stream["classes"]:
            truth, guess = part.labels == drawn["label"], part.predictions == drawn["label"]
            expected = [f(truth, guess, pos_label=side) for f in (recall_score, precision_score) for side in (1, 0)]
            assert [rate[0][point] / 10_000 for rate in drawn["rates"]] == pytest.approx(expected, abs=1e-4)


def test_records_that_left_the_history_unread_are_a_gap():
    timeline = timeline_of(outcomes(40 * 4096, 2), 2, read_after=lambda chunk: chunk == 0)
    (stream,) = View("t", timelines={(0, "default"): timeline}).document(0)["streams"]
    assert (stream["drawn"], stream["records"]) == (17 * 4096, 40 * 4096)
    assert not [offset for offset in stream["first_offsets"] if 4096 <= offset // 3 < 24 * 4096]


def test_a_bound_is_where_the_g_test_rejects():
    _, lower, upper = rates_with_bands(np.array([[900, 1000], [800, 1000], [0, 400]]), np.zeros(3, bool))[:, 2]
    for bound in (lower, upper):
        cells = [[1700, 300], [400 * bound, 400 * (1 - bound)]]
        statistic = chi2_contingency(cells, correction=False, lambda_="log-likelihood").statistic
        assert statistic == pytest.approx(chi2.isf(0.001, 1), rel=0.01)
    assert lower < 0.85 < upper


@pytest.mark.parametrize(("chance", "trials"), [(0.5, 16), (0.95, 16), (0.9, 500), (0.999, 30_000)])
def test_about_one_stable_point_in_a_thousand_leaves_its_bounds(chance, trials):
    hits = np.random.default_rng(1).binomial(trials, chance, (200, 300))
    rate, lower, upper = rates_with_bands(np.stack([hits, np.full_like(hits, trials)], -1), np.zeros(200, bool))
    assert 0.0003 < np.mean((rate < lower) | (rate > upper)) < 0.003


def test_bounds_start_again_after_a_change():
    counts = np.array([[90, 100]] * 3 + [[50, 100]] * 3)
    rate, lower, upper = rates_with_bands(counts, np.arange(6) == 3)
    assert rate[3] < lower[3]
    assert np.isnan(lower[4])
    assert lower[5] < rate[5] < upper[5]


def test_the_page_stays_small_with_many_streams_and_classes():
    timeline = timeline_of(outcomes(8192, 100), 100)
    document = View("t", timelines={(number, "default"): timeline for number in range(1000)}).document(0)
    assert (len(document["streams"]), document["stream_count"]) == (64, 1000)
    assert len(render(document)) < 1_000_000


def test_false_alarms_push_out_no_other_outcome():
    ledger = Ledger()
    ledger.add(alarm(Unverifiable, 0))
    ledger.add(alarm(Suspected, 0))
    for offset in range(1, 1001):
        ledger.add(alarm(Suspected, offset))
        ledger.add(alarm(Dismissed, offset))
    assert [each.type for each in ledger.alarms] == ["unverifiable"] + ["dismissed"] * KEPT_OF_EACH_TYPE
    assert (ledger.alarms[-1].detected_offset, ledger.counts["dismissed"]) == (1000, 1000)
