"""Exports that are not in the order of their times."""

import csv
import gzip
import io
import json
import random
import re
import sys
from datetime import UTC, datetime, timedelta, timezone

import pytest

import streamproc
from streamproc.events import Dismissed, Rates
from streamproc.files.disorder import TimeWatch
from streamproc.files.moments import moment_of
from streamproc.files.ordering import InTimeOrder, LateDisorder
from streamproc.files.source import FileSource, as_message
from streamproc.kafka.reader import TopicReader
from streamproc.replaying.reordered import held_back, with_rows
from tests.streams import as_messages, drifting_stream, write_csv, write_json_lines

START = datetime(2026, 3, 1, tzinfo=UTC)
SORTED = "so they are sorted by it"


def timed(length, changes=(), name="time", spell=datetime.isoformat, minutes=10, **options):
    records = drifting_stream(length, changes, **options)
    return [each | {name: spell(START + timedelta(minutes=minutes * row))} for row, each in enumerate(records)]


def shuffled(records):
    return random.Random(1).sample(records, len(records))


def by_label(records):
    return sorted(records, key=lambda record: record["label"])


DISORDERS = {
    "newest first": lambda records: records[::-1],
    "unsorted": shuffled,
    "by label": by_label,
    "two exports": lambda records: records[len(records) // 2 :] + records[: len(records) // 2],
    "a few rows at the end": lambda records: [each for row, each in enumerate(records) if row % 90] + records[::90],
    "a few rows at the top": lambda records: records[::90] + [each for row, each in enumerate(records) if row % 90],
}


def read(path, **options):
    """The records, the row of each, and the notes."""
    notes = []
    with FileSource(path, notes.append) as file, InTimeOrder(file, notes.append, **options) as order:
        messages = list(map(as_message, order))
        return messages, list(map(order.row_at, range(len(messages)))), " ".join(notes)


def pipe(monkeypatch, records):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(b"\n".join(as_messages(records))))))


@pytest.mark.parametrize("write", [write_csv, write_json_lines])
@pytest.mark.parametrize("disorder", DISORDERS)
def test_a_file_in_disorder_gives_the_records_of_the_sorted_one(tmp_path, disorder, write):
    records = timed(2400, name="timestamp")
    mixed = DISORDERS[disorder](records)
    messages, rows, notes = read(write(tmp_path / "mixed", mixed), is_final=True)
    assert messages == read(write(tmp_path / "clean", records))[0]
    assert [mixed[row] for row in rows] == records
    assert f"'timestamp', {SORTED}" in notes


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: time.astimezone(timezone(timedelta(hours=time.minute // 10 * 3 - 8))).isoformat(),
        lambda time: int(time.timestamp()) * 1000 ** (time.minute // 10 % 4),
        lambda time: time.strftime("%Y-%m-%d %H:%M:%S UTC"),
        lambda time: time.strftime("%Y/%m/%d %H:%M"),
        lambda time: time.strftime("%d.%m.%Y %H:%M"),
        lambda time: time.strftime("%d/%m/%Y %H:%M"),
        lambda time: time.strftime("%m/%d/%y %I:%M:%S %p"),
        lambda time: time.strftime("%a, %d %b %Y %H:%M:%S +0000"),
        lambda time: time.strftime("%d/%b/%Y:%H:%M:%S -0500"),
        lambda time: time.strftime("%B %d, %Y %I:%M %p"),
    ],
)
def test_times_are_compared_as_moments_and_not_as_text(tmp_path, spell):
    records = timed(300, spell=spell, minutes=250)
    assert read(write_json_lines(tmp_path / "mixed", shuffled(records)))[0] == as_messages(records)
    assert SORTED not in read(write_json_lines(tmp_path / "clean", records))[2]


def test_a_guess_between_day_and_month_is_stated(tmp_path):
    records = timed(200, spell=lambda time: (time - timedelta(26)).strftime("%d/%m/%Y %H:%M"), minutes=60)
    assert "day first, a guess" in read(write_json_lines(tmp_path / "log", records[::-1]))[2]


def test_equal_times_keep_their_order_and_a_row_with_none_stays_with_its_neighbour(tmp_path):
    times = [None, 5, 5, None, 4, 3, "soon", 3, 2, 1]
    records = [{"label": 1, "time": time + 1.7e9 if isinstance(time, int) else time} for time in times]
    _, rows, notes = read(write_json_lines(tmp_path / "log", records))
    assert rows == [9, 8, 5, 6, 7, 4, 0, 1, 2, 3]
    assert "behind the row before them: 3." in notes


def test_slight_disorder_and_a_few_wrong_clocks_are_left_alone(tmp_path):
    generator, records = random.Random(2), timed(5000)
    records.sort(key=lambda record: moment_of(record["time"]).day_first + 600 * generator.uniform(0, 100))
    for record in generator.sample(records, 100):
        record["time"] = generator.choice(["1999-01-01", "2099-01-01"])
    messages, _, notes = read(write_json_lines(tmp_path / "log", records))
    assert (messages, notes) == (as_messages(records), "")


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_few_times_of_an_ordered_source_are_read_however_it_is_cut(monkeypatch, size):
    asked = []
    monkeypatch.setattr("streamproc.files.disorder.field_of", lambda row, name: asked.append(row) or row)
    watch = TimeWatch("time", 1000)
    rows = list(range(31_000))
    assert not any(watch.finds_disorder(rows[start : start + size]) for start in rows[::size])
    assert sorted(row for row in asked if row > 300) == list(rows[309::31])


def test_a_date_of_birth_is_no_reason_to_sort(tmp_path):
    path = write_csv(tmp_path / "log.csv", shuffled(timed(400, name="birth_date")))
    _, rows, notes = read(path)
    assert rows == list(range(400))
    assert "pass --time-field 'birth_date' to sort" in notes
    assert SORTED in " ".join(streamproc.replay(path, time_field="birth_date").notes)


def test_the_finest_time_is_sorted_by(tmp_path):
    records = [{"date": each["time"][:10], **each} for each in timed(288)]
    assert read(write_csv(tmp_path / "log.csv", records[::-1]))[1] == list(range(288))[::-1]


def test_rows_sorted_by_class_with_no_times_get_a_warning_and_runs_of_classes_do_not(tmp_path):
    records = drifting_stream(400)
    assert "sorted by class" in read(write_csv(tmp_path / "a.csv", by_label(records)))[2]
    assert not read(write_csv(tmp_path / "b.csv", by_label(records[:200]) + by_label(records[200:])))[2]


@pytest.mark.slow
@pytest.mark.parametrize("disorder", ["newest first", "by label"])
def test_events_are_those_of_the_sorted_file_and_name_the_files_rows(tmp_path, run, disorder):
    records = timed(2600, [2300])
    records[50]["prediction"] = None
    mixed = DISORDERS[disorder](records)
    row_of = {record["time"]: row for row, record in enumerate(mixed)}
    clean = streamproc.replay(write_json_lines(tmp_path / "log.jsonl", records))
    (path := tmp_path / "log.jsonl.gz").write_bytes(gzip.compress(b"\n".join(as_messages(mixed))))
    result = streamproc.replay(path, report=tmp_path / "report.html")

    assert result.summary == clean.summary
    assert {"drift", "dead_letter", "model", "incident"} <= {event.type for event in clean.events}
    for event, expected in zip(result.events, clean.events, strict=True):
        offsets = {name: row_of[records[row]["time"]] for name, row in expected if name.endswith("offset")}
        assert {name: getattr(event, name) for name in offsets} == offsets
    drift, expected = (next(each for each in found.events if each.type == "drift") for found in (result, clean))
    assert (drift.direction, drift.explanation) == ("worse", expected.explanation)
    page = (tmp_path / "report.html").read_text()
    view = json.loads(re.search(r'id="view"[^>]*>(.*?)</script>', page, re.DOTALL)[1])
    shown = next(alarm for alarm in view["alarms"] if alarm["type"] == "drift")
    assert (shown["change_offset"], shown["placed"]["change_offset"]) == (drift.change_offset, expected.change_offset)
    assert view["streams"][0]["records"] == 2599
    assert run("replay", path, "--fail-on-drift").status == 3


def test_late_disorder_leaves_no_trace_of_the_first_attempt():
    records = timed(2600)
    records[0]["label"] = None
    mixed = records[:1] + by_label(records[1:])
    result = streamproc.replay(mixed)
    assert [(event.type, event.offset) for event in result.events] == [("dead_letter", 0)]
    assert (result.summary.records, len(result.notes)) == (2599, 1)


def test_late_disorder_in_a_pipe_fails_the_gate(run, monkeypatch):
    monkeypatch.setattr("streamproc.files.ordering._HEAD_OF_A_PIPE", 500)
    records = timed(1400)
    pipe(monkeypatch, records[500:] + records[:500])
    result = run("replay", "-", "--fail-on-drift")
    assert result.status == 1
    assert "not to be trusted" in result.err


def test_a_pipe_is_sorted_where_its_head_shows_the_need(run, monkeypatch):
    pipe(monkeypatch, by_label(timed(2600)))
    result = run("replay", "-", "--fail-on-drift")
    assert result.status == 0
    assert SORTED in result.err


def test_predictions_name_the_files_rows_within_the_range(tmp_path):
    records = timed(200, predictions=False)[::-1]
    path, out = write_csv(tmp_path / "log.csv", records), tmp_path / "out.csv"
    streamproc.replay(path, train=50, start=20, end=179, predictions=out, detector="none")
    written = [(int(row["offset"]), int(row["label"])) for row in csv.DictReader(out.read_text().splitlines())]
    assert written == [(row, records[row]["label"]) for row in range(129, 19, -1)]


def test_predictions_that_are_joined_with_labels_are_sorted_too(tmp_path):
    records = [record | {"id": f"r{row}"} for row, record in enumerate(timed(100))]
    labels = write_json_lines(tmp_path / "labels", [{"id": each["id"], "label": each.pop("label")} for each in records])
    records[10]["prediction"] = records[20]["prediction"] = None
    result = streamproc.replay(write_json_lines(tmp_path / "log", records[::-1]), labels=labels)
    assert [event.offset for event in result.events] == [89, 79]


def dismissal(reason):
    rates = Rates(tpr=1, tnr=1, ppv=1, npv=1)
    offsets = dict.fromkeys(("detected_offset", "change_offset", "confirmed_offset"), 1)
    stream = {"id": "", "topic": "t", "partition": 0, "model": "m", "model_version": None, "positive_label": 1}
    return Dismissed(
        **stream, **offsets, rates_before=rates, rates_after=rates, direction="mixed", p_value=None, reason=reason
    )


def test_offsets_in_words_become_rows():
    event = with_rows(dismissal("the drift at offset 5, against a sample of offsets 1 to 2"), lambda at: 100 - at, {})
    assert event.reason == "the drift at offset 95, against a sample of offsets 99 to 98"


@pytest.mark.parametrize(("error", "kept"), [(KeyboardInterrupt, 1), (LateDisorder, 0)])
def test_held_events_outlast_an_interrupt_and_not_late_disorder(error, kept):
    def events():
        yield dismissal("")
        raise error

    given = []
    with pytest.raises(error):
        given.extend(held_back(events()))
    assert given == [dismissal("")] * kept


def test_produce_sends_several_files_in_time_order(tmp_path, run, broker, connection, topic):
    records = timed(2600)
    halves = [write_json_lines(tmp_path / f"{half}.jsonl", records[half::2]) for half in (0, 1)]
    assert run("produce", *halves, "--broker", broker, "--topic", topic).status == 0
    with TopicReader(connection, topic) as reader:
        assert [value for _, value in reader.read(0, 0, 2599)] == as_messages(records)
