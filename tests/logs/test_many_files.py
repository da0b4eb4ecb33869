"""A folder, a pattern or several paths as one source."""

import gzip
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import pytest

import streamproc
from streamproc.files.errors import SourceError
from streamproc.files.parts import find_parts
from streamproc.files.source import FileSource
from streamproc.records import decode_record
from tests.streams import drifting_stream, write_csv, write_json_lines

RECORDS = drifting_stream(120)


def write_parquet(path, records):
    rows = [record["features"] | {key: record[key] for key in record if key != "features"} for record in records]
    pyarrow.parquet.write_table(pa.Table.from_pylist(rows), path)
    return path


WRITERS = {"csv": write_csv, "jsonl": write_json_lines, "parquet": write_parquet}


def read(*paths):
    notes = []
    with FileSource(find_parts(list(map(Path, paths))), notes.append) as source:
        return list(source), " ".join(notes)


def write_parts(folder, ending):
    folder.mkdir()
    for name in ("_SUCCESS", ".part-0.crc", "part-0.crc", ".hidden.csv"):
        (folder / name).write_text("not data")
    return [WRITERS[ending](folder / f"part-{n}.{ending}", RECORDS[10 * n : 10 * n + 10]) for n in range(12)]


@pytest.mark.parametrize("ending", WRITERS)
def test_a_folder_a_pattern_and_several_paths_give_the_records_of_one_file(tmp_path, ending):
    whole = read(WRITERS[ending](tmp_path / "whole", RECORDS))[0]
    parts = write_parts(folder := tmp_path / "log", ending)
    for given in ([folder], [folder / "*"], [tmp_path / "**" / "part-*"], parts, sorted(map(str, folder.iterdir()))):
        assert read(*given)[0] == whole
    assert read(parts[1], parts[0])[0] == whole[10:20] + whole[:10]


def test_the_command_and_python_take_them_alike(tmp_path, run):
    parts = write_parts(folder := tmp_path / "log", "parquet")
    for given in (folder, f"{folder}/*.parquet", parts, list(map(str, parts)), folder.glob("*.parquet")):
        assert repr(streamproc.replay(given)) == "<replay of 'log', records: 120>"
    result = run("replay", *parts)
    assert (result.status, "120 records" in result.out, "12 files as one" in result.err) == (0, True, True)
    assert "would overwrite" in run("replay", folder, "--report", parts[3]).err


@pytest.mark.parametrize("ending", WRITERS)
def test_partition_values_become_columns(tmp_path, ending):
    for number, model in enumerate(("a%2Fb", "churn")):
        (folder := tmp_path / f"model={model}").mkdir()
        WRITERS[ending](folder / f"part-0.{ending}", RECORDS[number::2])
    models = [decode_record(value).model for value in read(tmp_path)[0]]
    assert models == ["a/b"] * 60 + ["churn"] * 60


def test_a_dataset_that_pyarrow_partitioned_by_label_is_put_back_in_time_order(tmp_path):
    rows = [
        {"ts": 1.7e9 + n, "label": each["label"], "prediction": each["prediction"]} for n, each in enumerate(RECORDS)
    ]
    pyarrow.parquet.write_to_dataset(pa.Table.from_pylist(rows), tmp_path, ["label"])
    result = streamproc.replay(tmp_path)
    assert (result.summary.records, "sorted by it" in " ".join(result.notes)) == (120, True)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_columns_are_matched_by_name_or_refused_by_name(tmp_path, ending):
    write = WRITERS[ending]
    first = write(tmp_path / "first", RECORDS[:60])
    turned = [each | {"features": {"new": 1} | dict(reversed(each["features"].items()))} for each in RECORDS[60:]]
    records, notes = read(first, write(tmp_path / "second", turned))
    assert records == read(write(tmp_path / "whole", RECORDS))[0]
    assert "'new' of" in notes
    with pytest.raises(SourceError, match=r"third: it lacks columns that .*first has: 'b', 'c'"):
        read(first, write(tmp_path / "third", [each | {"features": {"a": 1}} for each in RECORDS]))


def test_empty_zipped_and_other_files_in_a_folder(tmp_path):
    text = write_csv(tmp_path / "1.csv", RECORDS).read_bytes()
    (tmp_path / "0.csv").touch()
    (tmp_path / "2.csv").write_bytes(text.splitlines()[0])
    (tmp_path / "3.csv.gz").write_bytes(gzip.compress(text))
    (tmp_path / "README.md").write_text("words")
    records, notes = read(tmp_path)
    assert records == 2 * read(tmp_path / "1.csv")[0]
    assert "no data files: README.md" in notes


def test_what_is_not_one_source_is_refused(tmp_path):
    with pytest.raises(SourceError, match="no data file"):
        read(tmp_path)
    with pytest.raises(SourceError, match="no file matches"):
        read(tmp_path / "*.csv")
    table, lines = write_csv(tmp_path / "a.csv", RECORDS), write_json_lines(tmp_path / "b.jsonl", RECORDS)
    with pytest.raises(SourceError, match=r"b.jsonl: it is JSON Lines, and .*a.csv is CSV"):
        read(table, lines)
    with pytest.raises(SourceError, match=r"cannot read .*c.csv"):
        read(table, tmp_path / "c.csv")
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(SourceError, match="Delta table"):
        read(tmp_path)
