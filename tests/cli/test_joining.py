import json
import random

import pytest

from tests.joiner.late import late_stream
from tests.streams import write_csv, write_json_lines


@pytest.fixture(scope="module")
def stream():
    return late_stream(5000, 2500, seed=5)


def drifts(result):
    return [(event["change_offset"], event["detected_offset"], event["p_value"]) for event in result.of_type("drift")]


@pytest.mark.slow
def test_two_files_give_the_drift_of_the_joined_file_at_the_rows_of_the_predictions(run, stream, tmp_path):
    predictions, labels = stream.side("predictions"), stream.side("labels")
    random.Random(0).shuffle(labels)
    rows = {}
    for row, fields in enumerate(predictions):
        if fields["id"] in stream.pairs:
            rows.setdefault(fields["id"], row)
    whole = run("replay", write_json_lines(tmp_path / "p.jsonl", [stream.pairs[key] for key in rows]), "--json")
    ((change, detected, _),) = drifts(whole)

    write_json_lines(tmp_path / "p.jsonl", predictions)
    result = run("replay", tmp_path / "p.jsonl", "--labels", write_json_lines(tmp_path / "l.jsonl", labels), "--json")
    assert [each[:2] for each in drifts(result)] == [(list(rows.values())[change], list(rows.values())[detected])]
    assert result.events[-1]["records"] == len(stream.pairs)
    assert f"{5000 - len(stream.pairs)} with no label" in result.err

    scored = [
        {"features": each["features"], "key": each["id"], "score": each["prediction"] / 2} for each in predictions
    ]
    mapping = "--id-field", "key", "--prediction", "score", "--threshold", "0.4", "--label", "outcome.fraud"
    nested = [{"key": each["id"], "outcome": {"fraud": bool(each["label"])}} for each in labels]
    flat = [{"features": {}, "key": each["id"], "outcome.fraud": each["label"]} for each in labels]
    for files in (
        (write_csv(tmp_path / "p.csv", scored), write_json_lines(tmp_path / "l.jsonl", nested)),
        (write_json_lines(tmp_path / "p.jsonl", scored), write_csv(tmp_path / "l.csv", flat)),
    ):
        assert drifts(run("replay", files[0], "--labels", files[1], *mapping, "--json")) == drifts(result)


def test_bad_rows_of_either_file_are_named(run, tmp_path):
    (tmp_path / "p.csv").write_text("id,x,prediction\n1,5,1\n,6,0\n3,7,1\n")
    (tmp_path / "l.csv").write_text("id,label\n1,1\n3,\n")
    result = run("replay", tmp_path / "p.csv", "--labels", tmp_path / "l.csv", "--json")
    assert [(each["offset"], each["reason"]) for each in result.of_type("dead_letter")] == [(1, "'id' is missing")]
    assert "label is in row 1: 'label' is missing" in result.err
    assert result.events[-1]["records"] == 1


@pytest.mark.parametrize(("label", "cause"), [({"id": 2, "label": 1}, "share no id"), ({"label": 1}, "--id-field")])
def test_files_that_cannot_be_joined_say_why(run, tmp_path, label, cause):
    (tmp_path / "l.jsonl").write_text(json.dumps(label))
    predictions = write_json_lines(tmp_path / "p.jsonl", [{"id": 1, "prediction": 1}])
    result = run("replay", predictions, "--labels", tmp_path / "l.jsonl")
    assert (result.status, cause in result.err) == (1, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--role joiner --labels-topic l", "needs --predictions-topic"),
        ("--role joiner --labels-topic l --predictions-topic t", "three different topics"),
        ("--labels-topic l --predictions-topic p", "are for --role joiner"),
        ("--role joiner --labels-topic l --predictions-topic p --join-wait 5", "--join-wait: should be a duration"),
    ],
)
def test_a_joiner_that_is_called_wrongly_says_so(run, dead_broker, options, cause):
    result = run("worker", "--broker", dead_broker, "--topic", "t", *options.split())
    assert (result.status, cause in result.err) == (2, True)
