"""Input beyond each limit. benchmarks/limits.py measures the time and the memory."""

import base64
import io
import json
import sys
import tracemalloc

import pandas as pd
import pytest

import streamproc
from streamproc.decoding.batch import Batch
from streamproc.files.source import FileSource
from streamproc.records import Unreadable
from streamproc.support.limits import MAX_CLASSES, MAX_FEATURES, MAX_RECORD_BYTES, MAX_STREAMS

TOO_LONG = "longer than 4,194,304 bytes, which is the limit"
NAMES = ["a", "b", "label", "prediction"]
FORMS = {
    "csv": (",".join(NAMES) + "\n", "0.5,%s,1,1\n"),
    "arff": ("".join(f"@attribute {name} string\n" for name in NAMES) + "@data\n", "0.5,%s,1,1\n"),
    "jsonl": ("", '{"features": {"a": 0.5, "b": "%s"}, "label": 1, "prediction": 1}\n'),
}


@pytest.fixture
def saved(tmp_path):
    def saved(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return saved


def around(kind, cell):
    header, row = FORMS[kind]
    return header + "".join(row % each for each in ("x", "x", cell, "x"))


def as_lines(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def refusals(path):
    with FileSource(path, lambda note: None) as source:
        return Batch.of(range(4), list(source)).refusals


@pytest.mark.parametrize("kind", FORMS)
def test_a_long_row_is_a_dead_letter_that_says_it_is_cut(run, saved, kind):
    result = run("replay", saved(f"a.{kind}", around(kind, "x" * 2 * MAX_RECORD_BYTES)), "--json")
    [letter] = result.of_type("dead_letter")
    assert (letter["offset"], letter["truncated"], result.events[-1]["records"]) == (2, True, 3)
    assert TOO_LONG in letter["reason"]
    assert base64.b64decode(letter["value_base64"]).startswith(FORMS[kind][1].partition("%s")[0].encode() + b"xxx")


@pytest.mark.parametrize("kind", FORMS)
@pytest.mark.parametrize("letter", ["x", "é"])
def test_the_limit_is_in_bytes_and_exact(saved, kind, letter):
    room = MAX_RECORD_BYTES - len((FORMS[kind][1] % "").strip())
    cell = letter * (room // len(letter.encode())) + "x" * (room % len(letter.encode()))
    assert refusals(saved(f"a.{kind}", around(kind, cell))) == {}
    assert list(refusals(saved(f"a.{kind}", around(kind, cell + "x")))) == [2]


@pytest.mark.parametrize("kind", FORMS)
def test_a_long_line_is_never_held_whole(saved, kind):
    path = saved(f"a.{kind}", around(kind, "x" * 10 * MAX_RECORD_BYTES))
    refusals(saved(f"b.{kind}", around(kind, "x")))  # Imports.
    tracemalloc.start()
    try:
        assert TOO_LONG in refusals(path)[2]
        assert tracemalloc.get_traced_memory()[1] < 5 * MAX_RECORD_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_long_cell_in_parquet_or_a_frame_is_a_dead_letter(tmp_path, is_nested):
    cells = ["x", "x", "x" * (MAX_RECORD_BYTES + 1), "x"]
    frame = pd.DataFrame({"b": [[cell] for cell in cells] if is_nested else cells, "label": 1, "prediction": 1})
    frame.to_parquet(tmp_path / "a.parquet")
    for source in frame, tmp_path / "a.parquet":
        [letter] = [event for event in streamproc.replay(source).events if event.type == "dead_letter"]
        assert letter.offset == 2
        assert TOO_LONG in letter.reason


def test_a_table_on_one_line_is_refused_without_being_split(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a," * MAX_RECORD_BYTES)))
    result = run("replay", "-")
    assert result.status == 1
    assert f"the first line is {TOO_LONG}" in result.err


def test_quotes_that_never_close_cost_their_own_rows(saved):
    with FileSource(saved("a.csv", around("csv", "x") + 'a","b\n' * 3000 + "1,x,1,1\n"), lambda note: None) as source:
        assert [isinstance(value, Unreadable) for value in source] == [False] * 4 + [True] * 3000 + [False]


@pytest.mark.parametrize("kind", ["csv", "arff"])
def test_a_wide_table_is_refused_and_following_the_advice_reads_it(run, saved, kind):
    names = [*(f"f{place}" for place in range(MAX_FEATURES + 500)), "label", "prediction"]
    header = ",".join(names) if kind == "csv" else "".join(f"@attribute {name} real\n" for name in names) + "@data"
    path = saved(f"a.{kind}", header + "\n" + (",".join("1" * len(names)) + "\n") * 3)
    result = run("replay", path)
    assert result.status == 1
    assert "10,502 columns, and the limit is 10,000 features: name those that matter with --features" in result.err
    assert run("replay", path, "--features", "f0,f1", "--json").events[-1]["records"] == 3


def test_wide_messages_count_and_the_limit_is_named_at_once(run, saved):
    path = saved("a.jsonl", as_lines([{"features": [0] * (MAX_FEATURES + 1), "label": 1, "prediction": 1}] * 3))
    result = run("replay", path, "--json")
    assert result.events[-1]["records"] == 3
    assert "10,001 features, and the limit is 10,000" in result.err


@pytest.mark.parametrize("options", [[], ["--label", "label"], ["--segment-by", "a"]])
@pytest.mark.parametrize(
    ("depth", "reasons"), [(1000, []), (100_000, ["the record is nested too deeply to be parsed"])]
)
def test_deep_nesting_stops_nothing(run, saved, options, depth, reasons):
    path = saved("a.jsonl", around("jsonl", "z").replace('"z"', "[" * depth + "]" * depth))
    result = run("replay", path, "--json", *options)
    assert [letter["reason"] for letter in result.of_type("dead_letter")] == reasons
    assert result.events[-1]["records"] == 4 - len(reasons)


def test_deep_nesting_stops_nothing_in_python():
    deep = [1]
    for _ in range(5000):
        deep = [deep]
    records = [{"features": {"a": 1.5, "z": deep}, "label": 1, "prediction": 1}] * 2
    assert streamproc.replay(records).summary.records == 2
    assert streamproc.replay(pd.DataFrame(records)).summary.records == 2
    monitor = streamproc.DriftMonitor()
    assert [event for record in records for event in monitor.update(**record)] + monitor.close() == []


@pytest.mark.parametrize(
    ("field", "count", "advice"),
    [("label", 2 * MAX_CLASSES, "merge the rare classes"), ("model", MAX_STREAMS + 200, "--model-field")],
)
def test_the_advice_fits_the_limit(run, saved, field, count, advice):
    records = ({"features": [1], "label": "c0", "prediction": "c0", field: f"c{number}"} for number in range(count))
    said = run("replay", saved("a.jsonl", as_lines(records))).err
    assert advice in said.partition("To fix it")[2]
    assert "send JSON" not in said


def test_json_in_a_code_page_names_the_option_that_reads_it(run, saved):
    path = saved("a.jsonl", around("jsonl", "Zürich"), "cp1252")
    [letter] = run("replay", path, "--json").of_type("dead_letter")
    assert "--encoding, such as cp1252" in letter["reason"]
    assert run("replay", path, "--json", "--encoding", "cp1252").events[-1]["records"] == 4
