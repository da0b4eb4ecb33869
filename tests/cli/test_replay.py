import base64
import csv

import pytest

from streamproc.files.spool import Spool
from tests.streams import drifting_stream, write_csv, write_json_lines

CHANGE = 3000
RECORDS = drifting_stream(6000, [CHANGE], seed=1)


@pytest.fixture
def stream(tmp_path):
    return write_json_lines(tmp_path / "stream.jsonl", RECORDS)


@pytest.fixture
def unscored(tmp_path):
    return write_csv(tmp_path / "unscored.csv", drifting_stream(6000, [CHANGE], seed=2, predictions=False))


def test_a_drift_is_found_and_the_summary_comes_last(run, stream):
    result = run("replay", stream, "--json")
    [drift] = result.of_type("drift")
    assert abs(drift["change_offset"] - CHANGE) < 100
    assert result.of_type("model")[0]["drift_id"] == drift["id"]
    summary = result.events[-1]
    assert (summary["type"], summary["records"], summary["dead_letters"]) == ("summary", len(RECORDS), 0)


def test_people_get_sentences(run, stream):
    lines = run("replay", stream).out.splitlines()
    lines = [line for line in lines if not line.startswith("incident")]
    assert [line.split()[0] for line in lines[:3]] == ["suspected", "drift", "model"]
    assert "6,000 records: 1 drift," in lines[-1]


def test_neither_format_nor_batch_size_changes_the_events(run, stream):
    table = write_csv(stream.with_suffix(".csv"), RECORDS)
    assert run("replay", table, "--json", "--batch-size", 37).events == run("replay", stream, "--json").events


def test_a_range_keeps_the_files_offsets(run, stream):
    result = run("replay", stream, "--json", "--from", 1000, "--to", 4999)
    assert result.events[-1]["records"] == 4000
    assert abs(result.of_type("drift")[0]["change_offset"] - CHANGE) < 100


def test_a_bad_row_is_a_dead_letter_and_the_replay_goes_on(run, tmp_path):
    (tmp_path / "a.csv").write_text("x,label,prediction\n1,0,0\nbroken\n1,1,1\n")
    letter, summary = run("replay", tmp_path / "a.csv", "--json").events
    assert (letter["offset"], base64.b64decode(letter["value_base64"])) == (1, b"broken")
    assert (summary["records"], summary["dead_letters"]) == (2, 1)


def test_old_rows_leave_the_spool(run, tmp_path, monkeypatch):
    kept = []
    close = Spool.__exit__
    monkeypatch.setattr(Spool, "__exit__", lambda spool, *_: (kept.extend(spool.read(0, 10**6)), close(spool))[1])
    (tmp_path / "long.jsonl").write_text('{"label": 1, "prediction": 1}\n{"label": 0, "prediction": 0}\n' * 150_000)
    assert run("replay", tmp_path / "long.jsonl").status == 0
    assert 0 < len(kept) < 150_000


def test_a_source_without_predictions_runs_closed_loop_and_recovers(run, unscored, tmp_path):
    result = run("replay", unscored, "--json", "--train", 300, "--predictions", tmp_path / "out.csv")
    assert result.of_type("drift")
    assert result.events[-1]["records"] == 5700
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["offset", "label", "prediction"]
    assert [int(row[0]) for row in rows] == list(range(300, 6000))
    assert sum(label == prediction for _, label, prediction in rows[-1000:]) > 850


def test_predictions_never_overwrite_the_source(run, unscored):
    before = unscored.read_bytes()
    assert run("replay", unscored, "--predictions", unscored).status == 2
    assert unscored.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["missing.csv"], 1, "No such file"),
        (["kafka://127.0.0.1"], 2, "kafka://HOST:PORT/TOPIC"),
        (["stream.jsonl", "--from", "7d"], 2, "row number"),
        (["stream.jsonl", "--estimator", "no.Such"], 2, "estimator"),
        (["stream.jsonl", "--publish"], 2, "kafka://"),
        (["stream.jsonl", "--predictions", "out.csv"], 2, "no predictions"),
        (["unscored.csv", "--predictions", "nowhere/out.csv"], 1, "nowhere/out.csv"),
        (["unscored.csv", "--train", "7000"], 1, "train"),
    ],
)
def test_a_mistake_ends_in_one_clear_line(run, stream, unscored, monkeypatch, arguments, status, cause):
    monkeypatch.chdir(stream.parent)
    result = run("replay", *arguments)
    assert (result.status, result.out) == (status, "")
    assert result.err.splitlines()[-1].startswith("error: ")
    assert cause in result.err.splitlines()[-1]
