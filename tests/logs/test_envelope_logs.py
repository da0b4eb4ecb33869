"""Logs of model servers and connectors give the records that a clean file does."""

import base64
import csv
import json
import random
import re
import shlex

import pandas as pd
import pytest

import streamproc
from streamproc.decoding.advice import remedy, sample_warnings
from streamproc.decoding.batch import Batch, usable_records
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.diagnosis.sample import Sample, check_sample
from streamproc.files.errors import SourceError
from streamproc.files.options import FileFormat
from streamproc.files.source import FileSource
from streamproc.joiner.fields import fields_through
from streamproc.joiner.joiner import Joiner, Message
from streamproc.learning.table import flattened
from streamproc.records import Unreadable, decode_record
from streamproc.replaying.joined_files import open_joined_files
from streamproc.settings import Settings
from streamproc.state.join_store import JoinStore
from tests.support.checkout import ROOT


def make_rows(count, change=None):
    draw, rows = random.Random(4), []
    for place in range(count):
        x = [round(draw.gauss(0, 1), 3) for _ in range(3)]
        rows.append((x, int(x[change is not None and place >= change] > 0) ^ (draw.random() < 0.05), int(x[0] > 0)))
    return rows


ROWS = make_rows(60)
NAMES = ["a", "b", "c"]


def requests(rows=ROWS, sizes=(1, 2, 3, 4)):
    """Features, labels and predictions. Three rows of three features, and two of two classes, could mislead."""
    start, turn = 0, 0
    while part := rows[start : start + sizes[turn % len(sizes)]]:
        yield [list(column) for column in zip(*part, strict=True)]
        start, turn = start + len(part), turn + 1


def b64(text):
    return base64.b64encode(text.encode()).decode()


def lines(rows):
    return "\n".join(",".join(map(str, row)) if isinstance(row, list) else str(row) for row in rows) + "\n"


def tensor(name, rows):
    width = [len(rows[0])] if isinstance(rows[0], list) else []
    cells = [cell for row in rows for cell in row] if width else rows
    return {"name": name, "shape": [len(rows), *width], "datatype": "FP32", "data": cells}


def columns(x):
    return dict(zip(NAMES, map(list, zip(*x, strict=True)), strict=True))


def objects(x):
    return [dict(zip(NAMES, row, strict=True)) for row in x]


def chances(p):
    return [[0.8, 0.2] if each == 0 else [0.3, 0.7] for each in p]


def capture(request, response, encoding):
    sides = {"endpointInput": request, "endpointOutput": response}
    return {"captureData": {name: {"data": data, "encoding": encoding} for name, data in sides.items()}}


def served(request, response):
    return {"request": json.dumps(request), "response": json.dumps(response)}


def decoder_for(options):
    parts = shlex.split(options)
    given = {flag[2:].replace("-", "_"): value for flag, value in zip(parts[::2], parts[1::2], strict=True)}
    given |= {name: given[name].split(",") for name in ("features", "score") if name in given}
    return Decoder(InputFormat(**given), Settings())


def write(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path


def read(path, options=""):
    with FileSource(path, lambda text: None, decoder_for(options)) as source:
        return list(source)


def as_rows(values):
    records = list(map(decode_record, values))
    cells = flattened([record.features for record in records])
    cells = [list(row.values()) if isinstance(row, dict) else row for row in cells]
    return [(x, record.label, record.prediction) for x, record in zip(cells, records, strict=True)]


BODIES = "--features request --prediction response"
CAPTURED = "--features captureData.endpointInput --prediction captureData.endpointOutput"
LOGS = {
    "batch": ("", lambda x, p: {"features": x, "prediction": p}),
    "batch of objects": ("", lambda x, p: {"features": objects(x), "prediction": p}),
    "columns": ("--features a,b,c", lambda x, p: {**columns(x), "prediction": p}),
    "the rest": ("--features *", lambda x, p: {**columns(x), "prediction": p}),
    "v1": ("--features instances", lambda x, p: {"instances": x, "predictions": p}),
    "v1 chances": (
        "--features instances --prediction predictions.*.1 --threshold 0.5",
        lambda x, p: {"instances": x, "predictions": chances(p)},
    ),
    "v2": (BODIES, lambda x, p: {"request": {"inputs": [tensor("x", x)]}, "response": {"outputs": [tensor("y", p)]}}),
    "v2 by place": (
        "--features inputs.0.data --prediction outputs.0.data",
        lambda x, p: {"inputs": [tensor("x", x)], "outputs": [tensor("y", p)]},
    ),
    "v2 by name": (
        "--features inputs --prediction outputs.proba.1 --threshold 0.5",
        lambda x, p: {
            "inputs": [tensor(*column) for column in columns(x).items()],
            "outputs": [tensor("other", p[::-1]), tensor("proba", chances(p))],
        },
    ),
    "seldon": (
        BODIES,
        lambda x, p: {
            "request": {"data": {"names": NAMES, "ndarray": x}},
            "response": {"data": {"tensor": {"shape": [len(p), 2], "values": tensor("", chances(p))["data"]}}},
        },
    ),
    "capture csv": (CAPTURED, lambda x, p: capture(lines(x), lines(p), "CSV")),
    "capture on one line": (CAPTURED, lambda x, p: capture(lines(x), lines([p]), "CSV")),
    "capture base64": (CAPTURED, lambda x, p: capture(b64(lines(x)), b64(lines(p)), "BASE64")),
    "capture data": (
        "--features captureData.endpointInput.data --prediction captureData.endpointOutput.data",
        lambda x, p: capture(b64(lines([NAMES, *x])), b64(json.dumps({"predictions": p})), "BASE64"),
    ),
    "capture json": (
        f"{CAPTURED}.data.predictions.predicted_label",
        lambda x, p: capture(
            json.dumps({"instances": [{"features": row} for row in x]}),
            json.dumps({"predictions": [{"score": 0.5, "predicted_label": each} for each in p]}),
            "JSON",
        ),
    ),
    "bare csv": ("--features input", lambda x, p: {"input": lines(x).strip(), "prediction": p if p[1:] else p[0]}),
    "split": (BODIES, lambda x, p: served({"dataframe_split": {"columns": NAMES, "data": x}}, {"predictions": p})),
    "records": (
        "--features request.dataframe_records --prediction response.predictions",
        lambda x, p: served({"dataframe_records": objects(x)}, {"predictions": p}),
    ),
    "inputs": (BODIES, lambda x, p: served({"inputs": columns(x)}, {"predictions": p})),
    "cloud event": (
        "--features data.instances --prediction data.predictions",
        lambda x, p: {"specversion": "1.0", "data_base64": b64(json.dumps({"instances": x, "predictions": p}))},
    ),
}


def labelled(kind):
    return [LOGS[kind][1](x, p) | {"label": y} for x, y, p in requests()]


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_gives_its_rows(kind, tmp_path):
    assert as_rows(read(write(tmp_path / "log.jsonl", labelled(kind)), LOGS[kind][0])) == ROWS


@pytest.mark.parametrize("kind", LOGS)
def test_a_worker_reads_one_row_and_says_what_reads_several(kind):
    decoder = decoder_for(LOGS[kind][0])
    values = decoder.records([json.dumps(message).encode() for message in labelled(kind)[:4]])
    batch = Batch.of(range(4), values)
    assert as_rows([batch.record(0)._asdict()]) == ROWS[:1]
    assert list(batch.records()) == list(usable_records(enumerate(values)))
    assert [reason[:24] for reason in batch.refusals.values()][-3:] == [
        f"the message holds {n} rows" for n in (2, 3, 4)
    ]
    sample = Sample(unusable=[(batch.refusals[3], "offset 3", batch.raw(3))])
    assert "streamproc produce" in batch.refusals[3]
    assert "joiner" in next(check_sample("scores", sample, decoder)).fix


def hint_for(message):
    decoder = decoder_for("")
    raw = json.dumps(message).encode()
    hint = remedy(raw, Batch.of([0], [raw]).refusals[0], decoder)
    return re.match(r"try (.*?)(?: \(|, or |$)", hint)[1]


@pytest.mark.parametrize(
    "kind", ["v2", "seldon", "capture csv", "capture base64", "capture json", "split", "inputs", "cloud event"]
)
def test_the_hint_reads_the_log(kind, tmp_path):
    messages = labelled(kind)
    assert as_rows(read(write(tmp_path / "log.jsonl", messages), hint_for(messages[0]))) == ROWS


def test_the_hint_reaches_into_base64(tmp_path):
    records = ({"features": x, "label": y, "prediction": p} for x, y, p in ROWS)
    messages = [{"specversion": "1.0", "data_base64": b64(json.dumps(record))} for record in records]
    assert as_rows(read(write(tmp_path / "log.jsonl", messages), hint_for(messages[0]))) == ROWS


def inference_table(sizes):
    return [
        served({"dataframe_records": objects(x)}, {"predictions": p}) | {"label": json.dumps(y if y[1:] else y[0])}
        for x, y, p in requests(sizes=sizes)
    ]


@pytest.mark.parametrize("sizes", [(1,), (1, 2, 3)])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_table_with_json_in_its_cells_names_the_options_that_read_it(ending, sizes, tmp_path):
    path = tmp_path / f"table.{ending}"
    getattr(pd.DataFrame(inference_table(sizes)), f"to_{ending}")(path, index=False)
    with pytest.raises(SourceError, match="try --features") as refusal:
        read(path)
    assert as_rows(read(path, str(refusal.value).partition("try ")[2])) == ROWS
    assert as_rows(read(path, "--features request.dataframe_records --prediction response.predictions")) == ROWS


@pytest.mark.slow
def test_a_frame_of_requests_shows_its_drift():
    rows = make_rows(1200, change=800)
    frame = pd.DataFrame(served({"instances": x}, {"predictions": p}) | {"label": str(y)} for x, y, p in requests(rows))
    clean = [{"features": x, "label": y, "prediction": p} for x, y, p in rows]
    results = (
        streamproc.replay(frame, features="request", prediction="response", progress=False),
        streamproc.replay(clean, progress=False),
    )
    found, expected = ([each.change_offset for each in result.events if each.type == "drift"] for result in results)
    assert found == expected != []


def changes(with_schema):
    def decimal(value):
        return base64.b64encode(round(value * 1000).to_bytes(2, signed=True)).decode()

    b = {"field": "b", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "3"}}
    schema = {"type": "struct", "fields": [{"field": "after", "type": "struct", "fields": [b]}]}
    for (a, b, c), y, p in ROWS:
        change = {"before": None, "after": {"a": a, "b": decimal(b), "c": c, "label": y, "prediction": p}, "op": "c"}
        yield {"schema": schema, "payload": change} if with_schema else change


@pytest.mark.parametrize("at", ["after", "payload.after", None])
def test_decimals_are_read_by_their_schema(at, tmp_path):
    options = (
        f"--label {at}.label --prediction {at}.prediction --features {at}" if at else hint_for(next(changes(True)))
    )
    values = read(write(tmp_path / "changes.jsonl", changes(True)), options)
    assert as_rows(values) == ROWS
    assert not sample_warnings(values, decoder_for(options))


def test_decimals_with_no_schema_are_named(tmp_path):
    options = "--label after.label --prediction after.prediction --features after"
    values = read(write(tmp_path / "changes.jsonl", changes(False)), options)
    assert any("The text in 'b' cannot be used" in text for text in sample_warnings(values, decoder_for(options)))
    findings = check_sample("scores", Sample(list(map(decode_record, values))))
    assert any("'b' cannot be used" in finding.message for finding in findings)


def captured_and_truth():
    for number, (x, y, p) in enumerate(requests()):
        yield (
            capture(lines(x), lines(p), "CSV") | {"eventMetadata": {"eventId": "other", "inferenceId": f"r{number}"}},
            {"groundTruthData": {"data": lines(y), "encoding": "CSV"}, "eventMetadata": {"eventId": f"r{number}"}},
        )


JOINED = f"{CAPTURED} --label groundTruthData --id-field eventMetadata.inferenceId"


def joined_files(log, labels, options):
    with open_joined_files(log, labels, None, None, 7, decoder_for(options), FileFormat(), lambda text: None) as source:
        return [pair for batch in source.partitions[0].batches for pair in zip(*batch[:2], strict=True)]


def test_ground_truth_joins_captured_rows_in_files(tmp_path):
    log, truth = zip(*captured_and_truth(), strict=True)
    found = joined_files(write(tmp_path / "log.jsonl", log), write(tmp_path / "truth.jsonl", truth[::-1]), JOINED)
    assert [offset for offset, _ in found] == list(range(len(ROWS)))
    assert as_rows(value for _, value in found) == ROWS


@pytest.mark.parametrize("by_row", [True, False])
def test_a_table_of_labels_joins_separate_requests_and_responses(by_row, tmp_path):
    asked, answered, labels = [], [], [("id", "label")]
    for number, (x, y, p) in enumerate(requests()):
        event = {"specversion": "1.0", "id": f"r{number}"}
        asked.append(event | {"type": "org.kubeflow.serving.inference.request", "data": {"inputs": [tensor("x", x)]}})
        answered.append(event | {"type": "response", "data": {"model_name": "m", "outputs": [tensor("y", p)]}})
        ids = [f"r{number}#{place}" for place in range(len(y))] if y[1:] else [f"r{number}"]
        labels += zip(ids, y, strict=True) if by_row else [(f"r{number}", json.dumps(y))]
    with (tmp_path / "labels.csv").open("w", newline="") as file:
        csv.writer(file).writerows(labels)
    log = write(tmp_path / "log.jsonl", asked[::-1] + answered)
    assert as_rows(value for _, value in joined_files(log, tmp_path / "labels.csv", hint_for(asked[0]))) == ROWS


def halves(request, response):
    for number, (x, _, p) in enumerate(requests()):
        yield from ({"specversion": "1.0", "id": f"r{number}", "data": body} for body in (request(x), response(p)))


def label_lists(id_field):
    return [{id_field: f"r{number}", "label": y} for number, (_, y, _) in enumerate(requests())]


def databricks():
    for number, (x, _, p) in enumerate(requests()):
        about = {"client_request_id": None, "databricks_request_id": f"r{number}", "date": "2026-03-01"}
        about |= {"timestamp_ms": 1_772_323_200_000 + number, "status_code": 200}
        yield about | served({"dataframe_split": {"columns": NAMES, "data": x}}, {"predictions": p})


def documented_logs():
    """Each log of the manual's table, and its labels if they come apart."""
    v2 = halves(lambda x: {"inputs": [tensor("x", x)]}, lambda p: {"outputs": [tensor("y", p)]})
    records = ({"features": x, "label": y, "prediction": p, "model": "m"} for x, y, p in ROWS)
    return [
        (labelled("v2"), None),
        (v2, label_lists("id")),
        (halves(lambda x: {"instances": x}, lambda p: {"predictions": p}), label_lists("id")),
        tuple(zip(*captured_and_truth(), strict=True)),
        (databricks(), label_lists("databricks_request_id")),
        (({"specversion": "1.0", "id": "e", "data": record} for record in records), None),
        (changes(True), None),
    ]


def test_the_manuals_options_read_each_log(tmp_path):
    table = re.findall(r"^\| (.*) \| `(--.*)` \|$", (ROOT / "docs" / "reference" / "envelopes.md").read_text(), re.M)
    for (name, options), (messages, labels) in zip(table, documented_logs(), strict=True):
        log = write(tmp_path / "log.jsonl", messages)
        if labels:
            values = [value for _, value in joined_files(log, write(tmp_path / "labels.jsonl", labels), options)]
        else:
            values = read(log, options)
        assert as_rows(values) == ROWS, name


def test_the_hint_passes_over_an_id_that_is_empty():
    assert hint_for(next(databricks())).endswith("--id-field databricks_request_id")


def test_the_hint_for_a_capture_joins_its_ground_truth(tmp_path):
    log, truth = zip(*captured_and_truth(), strict=True)
    advice = remedy(json.dumps(log[0]).encode(), "'label' is missing", decoder_for(""))
    options = f"{hint_for(log[0])} {re.search(r'ground truth needs (--label [A-Za-z]+)', advice)[1]}"
    found = joined_files(write(tmp_path / "log.jsonl", log), write(tmp_path / "truth.jsonl", truth), options)
    assert as_rows(value for _, value in found) == ROWS


def test_a_finer_time_goes_before_a_date(tmp_path):
    messages = [message | {"label": y} for message, (_, y, _) in zip(databricks(), requests(), strict=True)]
    assert read(write(tmp_path / "log.jsonl", messages), BODIES)[0]["time"] == messages[0]["timestamp_ms"]


@pytest.mark.parametrize("size", [1, 2])
def test_a_labelled_envelope_gets_its_own_hint_and_no_other(size, tmp_path, run):
    messages = [LOGS["v2"][1](x, p) | {"label": y if y[1:] else y[0]} for x, y, p in requests(sizes=(size,))]
    said = run("replay", write(tmp_path / "log.jsonl", messages)).err
    assert "try --features request" in said
    assert "--features '*'" not in said
    assert ("no usable row" in said) == (size > 1)


def join(tmp_path, options, predictions, labels):
    sides = [("predictions", each) for each in predictions] + [("labels", each) for each in labels]
    messages = [Message(side, side, 0, at, 1, json.dumps(each).encode()) for at, (side, each) in enumerate(sides)]
    with JoinStore(tmp_path) as store:
        return Joiner(store, 1000, None, fields_through(decoder_for(options), decoder_for(options))).process(messages)


def test_the_joiner_writes_a_record_for_each_row(tmp_path):
    step = join(tmp_path, JOINED, *zip(*captured_and_truth(), strict=True))
    assert as_rows(pair.record for pair in step.pairs) == ROWS
    assert [pair.id for pair in step.pairs[:3]] == [b"r0", b"r1#0", b"r1#1"]


def test_a_bad_row_costs_the_joiner_no_other(tmp_path):
    asked = {"id": ["x", "y", "z"], "features": [[1], [2], [3]], "prediction": [1, 0, 1]}
    step = join(tmp_path, "", [asked], [{"id": ["z", "y", "x"], "label": [0, None, 1]}])
    assert as_rows(pair.record for pair in step.pairs) == [([3], 0, 1), ([1], 1, 1)]
    assert [each.reason for each in step.dead_letters] == [
        "'label' is missing, in 1 of the message's 3 rows, from row 1"
    ]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"features": [[1], [2], [3]], "label": [1, 0, 1], "prediction": [1, 0]}, "3 rows, but 'prediction' has 2"),
        ({"features": "1,2\n3,4", "label": 1, "prediction": [1, 0]}, "2 rows, but 'label' has 1"),
        ({"features": [{"name": "x", "shape": [9**9, 2], "data": [1]}], "label": 1, "prediction": 1}, "do not fill"),
        ({"features": {"data": "/w==", "encoding": "BASE64"}, "label": 1, "prediction": 1}, "binary data"),
        ({"features": {"data": "[" * 10**5, "encoding": "JSON"}, "label": 1, "prediction": 1}, "nested too deeply"),
        ({"features": {"data": "1\n" * 100_001, "encoding": "CSV"}, "label": 1, "prediction": 1}, "over 100,000 rows"),
        (
            {"features": [[1]] * 5000, "label": [1] * 5000, "prediction": [1] * 5000, **dict.fromkeys(range(2000))},
            "limit of 64 MB",
        ),
    ],
)
def test_a_message_that_does_not_add_up_is_one_dead_letter(message, reason, tmp_path):
    refused, *others = read(write(tmp_path / "log.jsonl", [message, *labelled("batch")]))
    assert isinstance(refused, Unreadable)
    assert reason in refused.reason
    assert refused.raw == json.dumps(message).encode()
    assert as_rows(others) == ROWS


@pytest.mark.parametrize(
    "message",
    [
        {"features": [[1, 2], [3, 4]], "label": 1, "prediction": 1},
        {"features": [[1, 2], [3, 4]], "label": 1, "prediction": [0.2, 0.8]},
        {"features": [1, 2], "label": [0, 1], "prediction": [0.2, 0.8]},
        {"features": {"embedding": [1, 2]}, "prediction": [0.2, 0.8]},
        {"features": {"note": "1,2,3", "shape": "round"}, "label": "[0, 10]", "prediction": "1,2"},
        {"features": "Paris, France", "label": 1, "prediction": 1},
        {"ndarray": [1, 2], "label": [], "prediction": 1},
        {"shape": [2], "data": [1, 2], "label": 1, "prediction": [0.2, 0.8]},
    ],
)
def test_one_rows_own_lists_and_text_stay(message):
    assert decoder_for("").spreader.rows(message) is None
