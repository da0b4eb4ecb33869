"""One stream, in every format and spelling."""

import io
import json
import sys

import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.streams import as_messages, drifting_stream

RECORDS = drifting_stream(3000, [1500], seed=22)
FLAT = [record["features"] | {"label": record["label"], "prediction": record["prediction"]} for record in RECORDS]
DATED = [{"row": n, "ts": 1_772_000_000 + 7 * n} | row for n, row in enumerate(FLAT)]
_SAME = ("type", "detected_offset", "change_offset", "confirmed_offset", "p_value", "direction", "rates_after")


def lines(records):
    return b"\n".join(as_messages(records))


def spelled(negative, positive):
    names = negative, positive
    return lines(row | {"label": names[row["label"]], "prediction": names[row["prediction"]]} for row in RECORDS)


def table(rows, delimiter=",", header=True):
    return "\r\n".join(delimiter.join(map(str, cells)) for cells in [*rows[:header], *map(dict.values, rows)])


def parquet(rows):
    pyarrow.parquet.write_table(pa.Table.from_pylist(rows), file := io.BytesIO(), row_group_size=700)
    return file.getvalue()


def sparse_arff():
    header = "".join(f"@attribute {name} {'numeric' if len(name) == 1 else '{0,1}'}\n" for name in FLAT[0])
    entries = (", ".join(f"{place} {value}" for place, value in enumerate(row.values()) if value) for row in FLAT)
    return (header + "@data\n" + "".join(f"{{{each}}}\n" for each in entries)).encode()


def nested():
    return lines(
        {"in": row["features"], "outcome": {"is": ["ok", "fraud"][row["label"]]}, "p": 0.2 + 0.6 * row["prediction"]}
        for row in RECORDS
    )


FORMS = {
    "-1/+1": (lambda: spelled(-1, 1), ""),
    "1.0": (lambda: spelled(0.0, 1.0), ""),
    "booleans": (lambda: spelled(False, True), ""),
    "words": (lambda: spelled("ok", "fraud"), "--positive-label fraud"),
    "nested scores": (nested, "--label outcome.is --prediction p --features in --threshold 0.5 --positive-label fraud"),
    "flat JSON": (lambda: lines(DATED), "--features *"),
    "CSV with ids and times": (lambda: table(DATED).encode(), ""),
    "spreadsheet": (lambda: ("Export;;\r\n;;\r\n" + table(DATED, ";").replace(".", ",").upper()).encode("utf-16"), ""),
    "no header": (lambda: table(DATED, "\t", header=False).encode(), "--label 6 --prediction 7"),
    "sparse ARFF": (sparse_arff, ""),
    "flat Parquet": (lambda: parquet(DATED), ""),
    "nested Parquet": (lambda: parquet(RECORDS), ""),
}
_expected = []


def alarms(result):
    assert (result.events[-1]["records"], result.events[-1]["dead_letters"]) == (len(RECORDS), 0)
    return [[event.get(field) for field in _SAME] for event in result.events]


@pytest.mark.parametrize("form", FORMS)
def test_the_alarms_are_those_of_plain_json(run, tmp_path, form):
    if not _expected:
        (tmp_path / "plain").write_bytes(lines(RECORDS))
        _expected.extend(alarms(run("replay", tmp_path / "plain", "--json")))
    assert "drift" in [alarm[0] for alarm in _expected]
    content, options = FORMS[form]
    (tmp_path / "data").write_bytes(content())
    found, expected = alarms(run("replay", tmp_path / "data", "--json", *options.split())), _expected
    if form == "nested scores":  # Scores give further challengers, and so other models and remedies.
        found, expected = (
            [alarm for alarm in each if alarm[0] not in ("model", "incident")] for each in (found, expected)
        )
    assert found == expected


@pytest.mark.parametrize("content", [lambda: table(DATED).encode(), lambda: parquet(DATED)], ids=["CSV", "Parquet"])
def test_standard_input_is_read_and_its_times_reach_the_text(run, monkeypatch, content):
    class Pipe(io.BytesIO):
        def seekable(self):
            return False

    outputs = []
    for options in (["--json"], []):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Pipe(content())))
        outputs.append(run("replay", "-", *options).out)
    [drift] = [event for event in map(json.loads, outputs[0].splitlines()) if event["type"] == "drift"]
    time = DATED[drift["change_offset"]]["ts"]
    assert drift["change_time"] == str(time)
    assert f"changed near offset {drift['change_offset']} ({time})" in outputs[1]
