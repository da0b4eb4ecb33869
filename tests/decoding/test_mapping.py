import json
import math

import pytest

from streamproc.decoding.advice import InputWatch
from streamproc.decoding.batch import Batch
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.monitor.monitor import Monitor
from streamproc.records import Unreadable
from streamproc.settings import Settings
from tests.streams import as_messages, drifting_stream, write_csv, write_json_lines

MESSAGE = {
    "requestId": "r1",
    "created_at": "2026-03-01",
    "input": {"amount": 2.5, "user_id": 7},
    "store_id": 3,
    "model": {"name": "fraud", "scores": [0.3, 0.7]},
    "outcome": {"is_fraud": True},
}
MAPPING = {"label": "outcome.is_fraud", "prediction": "model.scores.1", "threshold": 0.5}


def decoded(message, positive_label=None, **options):
    return Decoder(InputFormat(**options), Settings(positive_label=positive_label)).records(as_messages([message]))[0]


def test_with_no_option_the_messages_are_not_touched():
    messages = [b"anything"]
    assert Decoder(InputFormat(), Settings(positive_label="fraud")).records(messages) is messages


@pytest.mark.parametrize(
    ("options", "features"),
    [
        ({}, {"input": {"amount": 2.5}}),
        ({"features": ["input"]}, {"amount": 2.5, "user_id": 7}),
        ({"features": ["input"], "ignore": ["user_id"]}, {"amount": 2.5}),
        ({"features": ["input"], "ignore": ["input.user_id"]}, {"amount": 2.5}),
        ({"features": ["input.amount", "outcome.is_fraud"]}, {"input.amount": 2.5, "outcome.is_fraud": None}),
        ({"features": ["*", "store_id"]}, {"input": {"amount": 2.5}, "store_id": 3}),
    ],
)
def test_fields_are_mapped_and_the_label_is_never_a_feature(options, features):
    record = decoded(MESSAGE, **MAPPING, **options, model_field="model.name")
    assert record == {
        "label": 1,
        "prediction": 1,
        "model": "fraud",
        "time": "2026-03-01",
        "features": features,
        "score": 0.7,
    }


@pytest.mark.parametrize(
    ("label", "score", "positive", "expected"),
    [
        (-1, 0.49, None, (0, 0)),
        ("1.0", "0.5", None, (1, 1)),
        ("ok", 0.9, "fraud", ("not fraud", "fraud")),
        (1, math.inf, "0", (1, 0)),
        ("ok", 0.9, None, "--positive-label"),
        (1, math.nan, None, "missing"),
        (1, [0.1, 0.9], None, "needs a score"),
    ],
)
def test_a_threshold_makes_two_classes(label, score, positive, expected):
    message = {"label": label, "prediction": score}
    record = decoded(message, positive, threshold=0.5)
    if isinstance(record, Unreadable):
        assert expected in record.reason
        assert record.raw == json.dumps(message).encode()
    else:
        assert (record["label"], record["prediction"]) == expected


@pytest.mark.parametrize(
    ("message", "fix"),
    [
        ({"outcome": {"is_fraud": True}, "score": 0.7}, "--label outcome.is_fraud --prediction score --threshold 0.5"),
        ({"is_fraud": 1, "decision": 0}, "--label is_fraud --prediction decision"),
    ],
)
def test_the_advice_on_refused_records_fixes_them(run, tmp_path, message, fix):
    path = write_json_lines(tmp_path / "a.jsonl", [message] * 20)
    advice = run("replay", path).err
    assert json.dumps(message) in advice
    assert fix in advice
    fixed = run("replay", path, "--json", *fix.split())
    assert (fixed.events[-1]["records"], fixed.err) == (20, "")


def test_a_stray_bad_record_brings_no_advice(run, tmp_path):
    assert not run("replay", write_json_lines(tmp_path / "a.jsonl", [{}, *drifting_stream(60)])).err


@pytest.mark.parametrize(
    ("change", "options", "warning"),
    [
        (lambda record: {"label": ["ok", "fraud"][record["label"]]}, [], "share no class"),
        (lambda record: {}, ["--positive-label", "Fraud", "--threshold", 0.5], "check --positive-label"),
    ],
)
def test_classes_that_cannot_be_meant_bring_a_warning(run, tmp_path, change, options, warning):
    path = write_csv(tmp_path / "a.csv", [record | change(record) for record in drifting_stream(60)])
    assert warning in run("replay", path, *options).err


def test_flat_json_is_told_how_to_have_features(run, tmp_path):
    path = write_json_lines(tmp_path / "a.jsonl", [{"amount": 1, "label": 1, "prediction": 1}])
    assert "--features '*'" in run("replay", path).err


def test_a_mistyped_path_is_pointed_out(run, tmp_path):
    path = write_json_lines(tmp_path / "a.jsonl", drifting_stream(5))
    assert "a value for typo, when:" in run("replay", path, "--features", "a,typo", "--time-field", "when").err


def test_a_worker_advises_once_and_not_on_every_batch():
    watch, monitor = InputWatch(Decoder.plain()), Monitor(Settings(), "t", 0)
    values = [b"\0\0\0\0\x07avro"] * 20
    first, second = (
        watch.see(values, 0, monitor.process(Batch.of(range(start, start + 20), values))) for start in (0, 20)
    )
    assert "--schema-registry" in first[-1]
    assert not second


def test_produce_sends_standard_records(run, connection, topic, tmp_path):
    path = write_json_lines(tmp_path / "a.jsonl", [MESSAGE] * 3)
    options = [part for name, value in MAPPING.items() for part in (f"--{name}", value)]
    assert run("produce", path, "--broker", connection.broker, "--topic", topic, *options).status == 0
    assert run("replay", f"kafka://{connection.broker}/{topic}", "--json").events[-1]["records"] == 3
