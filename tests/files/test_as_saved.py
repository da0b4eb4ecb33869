"""Tables as spreadsheets and other programs save them."""

import gzip
import io
import random

import pyarrow as pa
import pyarrow.parquet
import pytest

from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.files.errors import SourceError
from streamproc.files.options import FileFormat
from streamproc.files.source import FileSource
from streamproc.settings import Settings

CLEAN = "amount,city,label,prediction\n1234.5,Zürich,1,0\n-0.25,Leeds,0,0\n7,Leeds,1,1\n"
RECORDS = [
    {"features": {"amount": amount, "city": city}, "label": label, "prediction": prediction}
    for amount, city, label, prediction in [(1234.5, "Zürich", 1, 0), (-0.25, "Leeds", 0, 0), (7, "Leeds", 1, 1)]
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, mapping=None, **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        decoder = Decoder(InputFormat(**mapping or {}), Settings())
        with FileSource(tmp_path / "data", lambda note: None, decoder, FileFormat(**options)) as source:
            return list(source)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        gzip.compress(CLEAN.encode("utf-16")),
        GERMAN,
        GERMAN.replace("1234", "1.234").replace(";1;0", ";1,0;0,0"),
        "sep=;\n" + GERMAN,
        CLEAN.replace("1234.5", '"$1,234.50"').replace("-0.25", "-25%"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("Leeds", ' "Leeds" '),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,,,,\n"),
        "Scores, March 2026\nLabel,fraud\n\n" + CLEAN,
        "# " + CLEAN.replace("label,prediction", "LABEL, Prediction "),
        CLEAN.replace("7,", "amount,city,label,prediction\n7,"),
    ],
    ids=range(17),
)
def test_a_saved_table_gives_the_clean_records(read, content):
    assert read(content) == RECORDS


def test_options_settle_what_a_file_cannot(read):
    assert "--encoding" in read(CLEAN.encode("cp1252"))[0].reason
    assert read(CLEAN.encode("cp1252"), encoding="cp1252") == RECORDS
    assert read(CLEAN.replace(",", " "), delimiter=" ") == RECORDS
    assert [read("x;label\n1,234;0", decimal=mark)[0]["features"]["x"] for mark in ("point", "comma")] == [1234, 1.234]
    assert [len(read("red,yes\nblue,no\n", header=header)) for header in (True, False)] == [1, 2]


def test_a_headerless_table_with_decimal_commas_is_not_split_at_them(read):
    assert read("1,5;2,5;0\n3,5;4,5;1\n")[0] == {"features": [1.5, 2.5], "label": 0}


@pytest.mark.parametrize(
    ("content", "place", "reason"),
    [
        (CLEAN + "Total,,2,1\n", 3, "totals"),
        (CLEAN.replace("\n", "\nEUR,-,-,-\n", 1), 0, "units"),
        (CLEAN + "1,Leeds,NA,1\n", 3, "missing"),
    ],
)
def test_a_row_that_is_no_record_does_not_become_a_class(read, content, place, reason):
    records = read(content)
    assert reason in records.pop(place).reason
    assert records == RECORDS


def test_ids_and_times_are_told_from_features_with_like_names(read):
    draw = random.Random(1).randrange
    rows = [f"{n},{draw(10**6)},{draw(3)},{draw(900)},{draw(900)},2026-03-01 10:{n:02},1,0" for n in range(50)]
    content = "\n".join(["n,userId,store_id,response_time,time,seen,label,prediction", *rows])
    assert list(read(content)[1]["features"]) == ["store_id", "response_time", "time"]
    assert read(content)[1]["time"] == "2026-03-01 10:01"
    assert list(read(content, {"features": ["*", "n"], "ignore": ["time", "3"]})[0]["features"]) == [
        "n",
        "response_time",
    ]


def test_a_mapped_column_replaces_its_namesake_and_must_exist(read):
    mapping = {"prediction": "Score", "threshold": 0.5}
    assert read("x,score,prediction,label\n1,0.7,0,1\n", mapping) == [
        {"features": {"x": 1}, "label": 1, "prediction": 1, "score": 0.7}
    ]
    with pytest.raises(SourceError, match="no column 'Score'; the columns are amount, city"):
        read(CLEAN, mapping)


def test_sparse_arff_leaves_out_zeros_and_first_values(read):
    header = "@attribute x real\n@attribute c {'a b',d}\n@attribute label {no,yes}\n@data\n"
    empty, full, bad = read(header + "{}\n{0 ?, 1 'd', 2 yes}, {3}\n{7 1}\n")
    assert empty == {"features": {"x": 0, "c": "a b"}, "label": "no"}
    assert full == {"features": {"x": None, "c": "d"}, "label": "yes"}
    assert bad.raw == b"{7 1}"


def test_parquet_keeps_its_times_and_its_bad_rows(read):
    seen = pa.array([1_772_323_200_000_000_001, 1_772_323_201_000_000_000], pa.timestamp("ns"))
    columns = {"seen": seen, "city": pa.array(["a", "b"]).dictionary_encode(), "label": [True, None]}
    pyarrow.parquet.write_table(pa.table(columns), file := io.BytesIO())
    good, bad = read(gzip.compress(file.getvalue()))
    assert good == {"features": {"city": "a"}, "label": 1, "time": "2026-03-01T00:00:00"}
    assert (bad.reason, b'"city": "b"' in bad.raw) == ("'label' is missing", True)


def test_an_array_is_its_items_as_a_file_and_kept_as_a_line(read):
    assert read('[\n{"label": 1},\n{"label":\n0}\n]') == [b'{"label": 1}', b'{"label": 0}']
    assert read('[{"label": 1}]\n{"label": 0}') == [b'[{"label": 1}]', b'{"label": 0}']
