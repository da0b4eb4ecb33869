import json

import numpy as np
import pytest
from jsonschema import validate

from streamproc.baselines.methods import method_named
from streamproc.evaluation.experiment import run_method
from streamproc.evaluation.streams import STREAMS
from tests.streams import drifting_stream, write_csv, write_json_lines, write_usenet_stand_in
from tests.support.checkout import ROOT

SCHEMAS = ROOT / "schemas"
CHANGE = 1500
QUICK = ("evaluate", "--stream", "checkerboard", "--runs", 2, "--jobs", 1)


@pytest.fixture
def data(tmp_path):
    write_usenet_stand_in(tmp_path)
    return tmp_path


def test_a_line_for_each_stream_and_detector_whatever_the_processes_and_variables(run, data, monkeypatch):
    command = ("evaluate", "--stream", "usenet1,checkerboard", "--data", data, "--runs", 2, "--json")
    command += ("--detector", "stepd", "--detector", "A-DDM")
    lines = run(*command, "--jobs", 2).events
    assert [(line["stream"], line["detector"]) for line in lines] == [
        (stream, detector) for stream in ("usenet1", "checkerboard") for detector in ("STEPD", "A-DDM")
    ]
    assert min(lines[0]["precision"], lines[0]["recall"]) > 0.5
    assert 0 < lines[0]["delay"] <= lines[0]["allowed_delay"]
    monkeypatch.setenv("STREAMPROC_COST", "0.001")
    assert run(*command, "--jobs", 1).events == lines
    assert run(*command, "--jobs", 1, "--seed", 1).events != lines


def test_later_runs_shuffle_a_file_within_its_concepts(data):
    (first, _), (second, _) = (STREAMS["usenet1"].rows(0, number, data) for number in (0, 1))
    assert (first != second).any()
    assert (np.sort(first.reshape(5, -1)) == np.sort(second.reshape(5, -1))).all()


def test_the_figures_are_drawn(run, tmp_path, monkeypatch):
    monkeypatch.setattr("streamproc.evaluation.figures._POWER_TRIALS", 1)
    result = run(*QUICK, "--detector", "STEPD,A-STEPD,none", "--json", "--out", tmp_path)
    assert (tmp_path / "results.jsonl").read_text() == result.out
    kinds = ("detections", "kappa-plus", "measures", "precision-recall")
    assert {path.stem for path in tmp_path.glob("*.png")} == {"power", *(f"checkerboard-{kind}" for kind in kinds)}


def test_only_the_figures_need_matplotlib(run, tmp_path, monkeypatch):
    monkeypatch.setattr("streamproc.cli.evaluate.find_spec", lambda name: None)
    assert "checkerboard: 2 runs" in run(*QUICK, "--detector", "DDM").out
    refused = run(*QUICK, "--out", tmp_path)
    assert (refused.status, refused.out) == (1, "")
    assert "[figures]" in refused.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--stream", "lake"), "no stream 'lake'"),
        (("--stream", "spam"), "needs spam.csv"),
        (("--data", "nowhere"), "not a directory"),
        (("--detector", "DMM"), "no detector 'DMM'"),
        (("--detector", 'ADWIN:{"depth": 1}'), "depth"),
        (("--detector", "collections.Counter"), "not a river drift detector"),
        (("--window", 1), "--window: should be greater"),
    ],
)
def test_a_wrong_option_is_named(run, arguments, cause):
    result = run("evaluate", *arguments)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


def test_another_file_under_a_known_name_is_refused(run, tmp_path):
    write_csv(tmp_path / "weather.csv", drifting_stream(50, predictions=False))
    result = run("evaluate", "--stream", "weather", "--data", tmp_path, "--jobs", 1)
    assert result.status == 1
    assert "expected 18,159 rows of 2 classes, found 50" in result.err


@pytest.mark.parametrize("predictions", [True, False])
@pytest.mark.parametrize("name", ["DDM", "A-LFR", "PerfSim", "HLFR", 'river.drift.ADWIN:{"delta": 0.01}', "default"])
def test_a_replay_finds_the_drift_and_accounts_for_every_row(run, tmp_path, name, predictions):
    records = drifting_stream(2500, [CHANGE], seed=4, predictions=predictions)
    records[700]["label"] = None
    command = ("replay", write_json_lines(tmp_path / "history.jsonl", records), "--detector", name, "--json")
    result = run(*command, "--train", 200, "--window", 600) if name == "HLFR" else run(*command, "--train", 200)
    for event in result.events:
        validate(event, json.loads((SCHEMAS / f"{event['type']}.schema.json").read_text()))
    drift = next(drift for drift in result.of_type("drift") if drift["detected_offset"] >= CHANGE)
    assert drift["change_offset"] <= drift["detected_offset"] < CHANGE + 300
    assert [letter["offset"] for letter in result.of_type("dead_letter")] == [700]
    assert (result.events[-1]["records"], result.events[-1]["dead_letters"]) == (2499 if predictions else 2299, 1)


def test_a_closed_loop_replay_is_the_evaluations_loop_at_any_batch_size(run, tmp_path):
    records = drifting_stream(3000, [CHANGE], seed=5, predictions=False)
    features = np.array([list(record["features"].values()) for record in records])
    expected = run_method(method_named("A-STEPD"), features, np.array([record["label"] for record in records]), 500)
    command = ("replay", write_csv(tmp_path / "rows.csv", records), "--detector", "A-STEPD", "--json")
    result = run(*command, "--predictions", tmp_path / "out.csv")
    assert [drift["detected_offset"] for drift in result.of_type("drift")] == list(expected.detections) != []
    assert run(*command, "--batch-size", 37).events == result.events
    _, labels, guesses = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1).T
    assert (labels == guesses).sum() == expected.tally[:, [0, 3]].sum()


def test_each_model_has_a_detector_of_its_own(run, tmp_path):
    pairs = zip(drifting_stream(2000, [CHANGE], model="a"), drifting_stream(2000, noise=0, model="b"), strict=True)
    path = write_json_lines(tmp_path / "two.jsonl", [record for pair in pairs for record in pair])
    [drift] = run("replay", path, "--detector", "HDDM", "--json").of_type("drift")
    assert drift["model"] == "a"
    assert 2 * CHANGE <= drift["detected_offset"] < 2 * CHANGE + 200
    assert drift["rates_before"]["tpr"] == pytest.approx(0.95, abs=0.03)
    assert drift["direction"] == "worse"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--detector", "DDM"), "40 usable rows"),
        (("--detector", "DDM", "--publish"), "no test to confirm"),
        (("--detector", "default", "--profile", "paper"), "the profile is 'paper'"),
        (("--detector", "DMM"), "no detector 'DMM'"),
    ],
)
def test_a_replay_that_cannot_run_says_why(run, tmp_path, arguments, cause):
    result = run("replay", write_csv(tmp_path / "short.csv", drifting_stream(40, predictions=False)), *arguments)
    assert result.status != 0
    assert cause in result.err
