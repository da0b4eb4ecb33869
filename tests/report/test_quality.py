"""A model's accuracy against its usual range, and the pictures in an incident's card."""

import re
import zlib
from functools import partial

import numpy as np
import orjson
import pytest

from streamproc.incident_text import level_since
from streamproc.pool.gauge import BLOCK, Gauge
from streamproc.pool.readings import Reading, keep, readings_after
from streamproc.replaying.partitions import Job, StreamWatcher, Tally
from streamproc.replaying.pooled import replay_pooled
from streamproc.replaying.sources import Partition, Source
from streamproc.report.journal import Journal, JournalKey, update_journals
from streamproc.report.page import render
from streamproc.report.view import View
from streamproc.settings import Settings
from streamproc.state.envelope import pack, unpack
from streamproc.state.gauge import GaugeState
from streamproc.state.monitor import StreamState
from streamproc.state.pool import ModelState
from tests.alerting.outcomes import incident
from tests.report.pages import IMAGE, fits_its_width, is_drawn, view_in
from tests.streams import drifting_stream, write_json_lines
from tests.support.topics import Topic, pages

START, CHANGE, LENGTH = 1_700_000_000, 7000, 9500


def fed(errors_of_blocks):
    state = GaugeState()
    gauge = Gauge(Settings(), state)
    labels = np.arange(BLOCK) % 2
    for block, errors in enumerate(errors_of_blocks):
        is_wrong = np.random.default_rng(block).permutation(BLOCK) < errors
        gauge.add(labels, labels ^ is_wrong, np.full(BLOCK, START + 60 * block), np.zeros(BLOCK, int))
    return gauge, state


def test_the_edge_of_the_range_is_where_the_gauge_starts_an_episode():
    outcomes = set()
    for errors in range(40, 75):
        gauge, state = fed([20] * 16 + [errors])
        last = readings_after(state, 0)[-1]
        assert (last.records, last.accuracy) == (BLOCK, round(1 - errors / BLOCK, 4))
        outcomes.add((last.accuracy < last.least, gauge.level is not None))
    assert outcomes == {(False, False), (True, True)}


def stored(gauge_state):
    return unpack(ModelState, "m", pack(ModelState(StreamState(Settings().decays), gauge_state)))


def chart_of(journal):
    (model,) = View("t", journals={JournalKey("default", None): journal}).document(0)["quality"]["models"]
    return model


def test_stored_state_gives_every_point_once_with_its_range():
    errors, journal = [20 + block % 7 for block in range(100)], Journal()
    for blocks in (10, 10, 100, 70):
        journal.add_stored(stored(fed(errors[:blocks])[1]))
    chart = chart_of(journal)
    assert chart["accuracy"] == pytest.approx(1 - np.array(errors) / BLOCK, abs=1e-4)
    assert chart["least"][:7] == [None] * 7
    assert all(0.7 < least < 0.88 for least in chart["least"][7:])


def test_a_dashboard_that_missed_the_short_windows_turns_to_longer_ones():
    journal = Journal()
    for blocks in (10, 400):
        journal.add_stored(stored(state := fed([20] * blocks)[1]))
    chart = chart_of(journal)
    assert (chart["window"], len(chart["x"]), chart["gaps_before"]) == (4 * BLOCK, 100, [])
    assert min(each.records for each in readings_after(state, 0)) == 4 * BLOCK


def test_the_state_keeps_the_latest_long_windows_and_the_rest_is_a_gap():
    state, journal, longest = GaugeState(), Journal(), 64 * BLOCK
    for window in range(1, 401):
        state.seen = window * longest
        keep(state, Reading(state.seen, longest, 0, 0.9, 0.9, 0.8))
        if window in (10, 400):
            journal.add_stored(stored(state))
    assert [each.seen // longest for each in readings_after(state, 0)] == list(range(101, 401))
    assert len(chart_of(journal)["gaps_before"]) == 1


@pytest.fixture(scope="module")
def segment_fails():
    """On three partitions, with times. From CHANGE on, one country in eight is wrong half the time."""
    random = np.random.default_rng(0)
    is_there, scores = random.random(LENGTH) < 0.125, random.normal(size=LENGTH)
    is_wrong = random.random(LENGTH) < np.where(is_there & (np.arange(LENGTH) >= CHANGE), 0.5, 0.05)
    records = [
        {
            "features": {"x": scores[row].item(), "country": IMAGE if is_there[row] else "US"},
            "label": int((scores[row] > 0) ^ is_wrong[row]),
            "prediction": int(scores[row] > 0),
            "time": START + row,
        }
        for row in range(LENGTH)
    ]
    topic, view = Topic.dealt(records, 3), View("t")
    partitions = [
        Partition(number, iter([topic.messages(number, 0, LENGTH)]), partial(topic.read, number)) for number in range(3)
    ]
    job = Job(Settings(), 0, LENGTH, None, None, StreamWatcher(lambda *_: None, view.journals, LENGTH, update_journals))
    events = list(replay_pooled(Source("t", partitions, False), job, Tally(lambda *_: None)))
    for event in events:
        view.ledger.add(event)
    return view, is_wrong, topic.place_of(pages(events)[0])


def test_all_partitions_are_one_line_over_time(segment_fails):
    view, is_wrong, paged_at = segment_fails
    (model,) = view.document(0)["quality"]["models"]
    blocks = is_wrong[: LENGTH // BLOCK * BLOCK].reshape(-1, BLOCK)
    assert (model["name"], model["is_time"]) == ("partitions 0-2", True)
    assert model["accuracy"] == pytest.approx(1 - blocks.mean(axis=1), abs=1e-4)
    assert model["x"] == pytest.approx(START + BLOCK * (np.arange(len(blocks)) + 0.5), abs=BLOCK / 2)
    assert CHANGE < model["incidents"][0]["first"] - START <= paged_at


def test_a_picture_shows_where_the_errors_are(segment_fails):
    (card,) = segment_fails[0].document(0)["incidents"]
    bins = {each["name"]: each for each in card["pictures"]["features"][0]["bins"]}
    assert bins[IMAGE]["records"] == pytest.approx([0.125, 0.125], abs=0.04)
    assert bins[IMAGE]["wrong"] == [pytest.approx(0.05, abs=0.02), pytest.approx(0.5, abs=0.15)]
    assert bins["US"]["wrong"] == pytest.approx([0.05, 0.05], abs=0.02)


def test_the_page_leads_with_the_incident_and_draws_it(segment_fails, visit, tmp_path):
    (path := tmp_path / "page.html").write_bytes(render(segment_fails[0].document(0)).encode())
    page = visit(path.as_uri(), 360)
    assert page.inner_text("h1") == "An incident is open, and pages."
    assert f"Failing segment: country = {IMAGE}" in page.inner_text("#incidents")
    assert (page.get_by_role("cell", name=IMAGE).count(), page.locator("img").count()) == (1, 0)
    assert [is_drawn(page, colour, "#quality") for colour in ("rate", "band", "drift")] == [[True]] * 3
    assert fits_its_width(page)
    page.click("summary")
    chart = page.locator("#quality .u-over")
    chart.click(position={"x": chart.bounding_box()["width"] - 5, "y": 50})
    assert page.get_by_text("Failing segment").is_visible()


def test_serving_is_said_first_and_counted(run, tmp_path):
    source = write_json_lines(tmp_path / "scores.jsonl", drifting_stream(2500, [1500]))
    serving = run("replay", source, "--serve", "--json", "--report", tmp_path / "page.html").events[-1]["serving"]
    view = view_in(tmp_path / "page.html")
    assert "with the published models serving" in view["lead"]["sentences"][-1]
    assert view["serving"]["rows"][0] == ["Accuracy", serving["logged_accuracy"], serving["served_accuracy"]]
    # The loop goes back at each new model, and must not draw those records twice.
    assert view["quality"]["models"][0]["x"] == list(range(BLOCK, 2500, BLOCK))


def test_an_incident_from_before_the_stored_state_is_not_placed():
    journal, state = Journal(), ModelState(StreamState(Settings().decays), fed([20])[1], next_offsets={1: 5000})
    journal.add_stored(state)
    view = View("t", is_live=True, journals={JournalKey("fraud", None): journal})
    for event in (incident(offset=10, features=["age"]), incident("resolved", 20, features=["age"])):
        view.ledger.add(event)
    document = view.document(0)
    assert document["quality"]["models"][0]["incidents"][0]["first"] is None
    assert "replay the topic" in document["incidents"][0]["no_pictures"]


def test_an_open_incident_is_costed_up_to_the_last_record(run, tmp_path):
    records = drifting_stream(5000, [2500])
    source = write_json_lines(tmp_path / "scores.jsonl", records)
    printed = " ".join(run("replay", source, "--report", tmp_path / "page.html").out.split())
    (card,) = view_in(tmp_path / "page.html")["incidents"]
    (line,) = (each for each in card["lines"] if each.startswith("So far"))
    errors, counted = (int(each.replace(",", "")) for each in re.findall(r"[\d,]{2,}", line)[:2])
    wrong = np.array([record["label"] != record["prediction"] for record in records])
    assert counted == pytest.approx(2500, abs=BLOCK)
    assert errors == pytest.approx(counted * (wrong[2500:].mean() - wrong[:2500].mean()), rel=0.1)
    assert line in printed


def test_a_later_cost_is_only_that_of_the_incidents_own_episode():
    level = fed([20] * 16 + [120] * 8)[0].level
    assert level_since(incident(), {("fraud", None): level}) == level
    assert level_since(incident(partitions=[1]), {("fraud", 1): level}) == level
    for other in (incident("resolved"), incident(partitions=[1]), incident(estimated=True), incident(records=9000)):
        assert level_since(other, {("fraud", None): level}) is None


def test_state_from_before_the_readings_opens_and_draws_from_then_on():
    document = orjson.loads(pack(stored(fed([20] * 10)[1])).partition(b"\n")[2])
    del document["gauge"]["readings"]
    body = orjson.dumps(document)
    state = unpack(ModelState, "m", b"streamproc-state 2 %08x\n%s" % (zlib.crc32(body), body)).gauge
    zeros = np.zeros(BLOCK, int)
    Gauge(Settings(), state).add(zeros, zeros, zeros, zeros)
    assert [each.seen for each in readings_after(state, 0)] == [11 * BLOCK]
