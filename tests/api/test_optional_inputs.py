"""Records with no label, and fields to segment by, through each kind of source."""

import json

import pandas as pd
import pytest

import streamproc
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.files.source import FileSource
from streamproc.records import decode_record
from streamproc.settings import Settings

ROWS = [
    {"id": f"r{n}", "country": "DE" if n % 3 else "FR", "truth": None if n % 4 == 0 else n % 2, "guess": n % 2, "x": x}
    for n in range(120)
    for x in [n * 37 % 11 + 0.5]
]
TABLE = pd.DataFrame(ROWS)
OWN = {"label": "truth", "prediction": "guess", "progress": False}
STANDARD = [
    {"features": {"x": row["x"]}, "label": row["truth"], "prediction": row["guess"], "country": row["country"]}
    for row in ROWS
]


def counts(result):
    return result.summary.records, result.summary.unlabelled, result.summary.dead_letters


def saved(table, kind, folder):
    if kind in ("frame", "records"):
        return table if kind == "frame" else table.to_dict("records")
    path = folder / f"rows.{kind}"
    getattr(table, f"to_{kind}")(path, index=False)
    return path


def decoder_for(**options):
    return Decoder(InputFormat(**options), Settings(labels_optional=True))


@pytest.mark.parametrize("kind", ["csv", "parquet", "frame", "records"])
def test_empty_labels_are_counted_apart_and_without_the_option_the_advice_names_it(kind, tmp_path):
    source = saved(TABLE, kind, tmp_path)
    taken, refused = streamproc.replay(source, labels_optional=True, **OWN), streamproc.replay(source, **OWN)
    assert counts(taken) == (90, 30, 0)
    assert not [note for note in taken.notes if "refused" in note or "warning" in note]
    assert counts(refused) == (90, 0, 30)
    assert "`labels_optional`" in refused.notes[-1]


@pytest.mark.parametrize("kind", ["csv", "parquet", "frame", "records"])
def test_a_source_with_no_labels_at_all_has_none(kind, tmp_path):
    source = saved(TABLE.drop(columns="truth"), kind, tmp_path)
    assert counts(streamproc.replay(source, prediction="guess", labels_optional=True, progress=False)) == (0, 120, 0)


def test_a_table_with_neither_labels_nor_predictions_is_refused():
    with pytest.raises(ValueError, match="there is no prediction either"):
        streamproc.replay(TABLE.drop(columns="truth"), labels_optional=True, progress=False)


@pytest.mark.parametrize("options", [{"serve": True}, {"detector": "DDM"}, {"prediction": None, "train": 40}])
def test_replays_that_need_every_label_only_count_the_others(options):
    result = streamproc.replay(TABLE, labels_optional=True, **OWN | options)
    assert counts(result) == (90 - options.get("train", 0), 30, 0)
    assert any("only counted" in note for note in result.notes)


def test_a_prediction_that_never_got_its_label_is_a_record_with_none(tmp_path):
    TABLE.drop(columns="truth").to_csv(predictions := tmp_path / "predictions.csv", index=False)
    TABLE[["id", "truth"]].dropna().to_csv(labels := tmp_path / "labels.csv", index=False)
    result = streamproc.replay(predictions, labels=labels, labels_optional=True, segment_by="country", **OWN)
    assert counts(result) == (90, 30, 0)
    assert not [note for note in result.notes if "warning" in note]
    assert counts(streamproc.replay(predictions, labels=labels, **OWN)) == (90, 0, 0)


def test_a_monitor_takes_none_for_a_label_only_with_the_option():
    monitor = streamproc.DriftMonitor(labels_optional=True)
    events = [event for row in STANDARD for event in monitor.update(row["features"], row["label"], row["prediction"])]
    assert events + monitor.close() == []
    assert (monitor._replay.monitor.records, monitor._replay.monitor.unlabelled) == (90, 30)
    assert [event.type for event in streamproc.DriftMonitor().update([1], None, 1)] == ["dead_letter"]


@pytest.mark.parametrize("feature", ["x", "features.x"])
def test_segments_leave_a_standard_record_as_it_is(feature):
    messages = [json.dumps(row | {"segments": {"app": "ios"}}).encode() for row in STANDARD[:2]]
    decoder = decoder_for(segment_by=["country", feature])
    for values in decoder.records(messages), [value for _, value in decoder.window(enumerate(messages))]:
        for message, value, row in zip(messages, values, ROWS, strict=False):
            segments = {"app": "ios", "country": row["country"], "x": row["x"]}
            assert decode_record(value, True) == decode_record(message, True)._replace(segments=segments)


def test_segments_make_no_features_and_leave_a_bad_message_its_bytes():
    bare, bad = b'{"label": 1, "prediction": 1, "country": "DE"}', b'{"label":  1, "country": "DE"}'
    first, second = decoder_for(segment_by=["country"]).records([bare, bad])
    assert (decode_record(first).features, decode_record(first).segments, second) == (None, {"country": "DE"}, bad)


@pytest.mark.parametrize("kind", ["csv", "parquet", "jsonl"])
def test_an_ignored_field_can_be_a_segment(kind, tmp_path):
    if kind == "jsonl":
        (path := tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, ROWS)))
    else:
        path = saved(TABLE, kind, tmp_path)
    decoder = decoder_for(label="truth", prediction="guess", ignore=["country"], segment_by=["country", "x"])
    with FileSource(path, lambda note: None, decoder) as source:
        records = [decode_record(value, True) for value in source]
    assert [record.features for record in records] == [{"x": row["x"]} for row in ROWS]
    assert [record.segments for record in records] == [{"country": row["country"], "x": row["x"]} for row in ROWS]


def test_a_segment_that_no_record_has_is_named():
    options = {"segment_by": ["country", "contry"], "labels_optional": True}
    notes = streamproc.replay(STANDARD, progress=False, **options).notes
    assert [note for note in notes if "contry" in note and "country" not in note]
    with pytest.raises(ValueError, match="there is no column 'contry'"):
        streamproc.replay(TABLE, **OWN | options)
