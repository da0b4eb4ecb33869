"""A table read by its columns gives what its rows give one by one, however odd its cells and lines are."""

import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from streamproc.decoding.batch import SKIPPED, Batch
from streamproc.decoding.columnar import ALONE, Columnar
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.files.chunks import in_batches
from streamproc.files.errors import SourceError
from streamproc.files.options import FileFormat
from streamproc.files.source import FileSource
from streamproc.files.spool import Spool
from streamproc.settings import Settings

NAMES = ["id", "time", "amount", "city", "score", "model", "prediction", "label"]
ODD_CELLS = [
    "",
    " ",
    "NA",
    "nan",
    "inf",
    "1e999",
    " 1",
    "1 ",
    "1_0",
    "TRUE",
    "0.5",
    "12 %",
    "$3",
    "é",
    "\udcff",
    "\x0c",
]
ODD_CELLS += ['"1"', '"a,b"', '"a""b"', '"a\nb"', '"', ' "0"', "x" * 300, "[0.2]", "total", "\0", "label", '"1,234"']
OPTIONS = [{}, {"prediction": "score", "threshold": 0.5}, {"segment_by": ["city"]}, {"score": ["score", "amount"]}]
FIELDS = ["time", "features", "segments"]
ROWS = 900


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr("streamproc.files.lines.BLOCK_BYTES", 3000)
    monkeypatch.setattr("streamproc.files.layout._ROWS_FOR_THE_SCORE", 100)
    monkeypatch.setattr("streamproc.files.parquet._CELLS_AT_A_TIME", 1000)


def usual_row(generator, number):
    score, city = round(generator.random(), 4), generator.choice(["Oslo", "Köln"])
    time = datetime(2026, 3, 1, tzinfo=UTC) + timedelta(seconds=number)
    return [f"r{number}", time, generator.randrange(99) / 2, city, score, "m", int(score > 0.5), generator.randrange(2)]


def odd_csv(generator):
    delimiter, ending = generator.choice(",,;\t§"), generator.choice(["\n", "\n", "\r\n", "\r"])
    quote, lines = generator.choice(["", "", '"']), [delimiter.join(NAMES)]
    for number in range(ROWS):
        cells = list(map(str, usual_row(generator, number)))
        cells[3] = quote + cells[3] + quote
        if number > 120 and generator.random() < 0.03:
            cells[generator.randrange(len(cells))] = generator.choice(ODD_CELLS)
        if number > 120 and generator.random() < 0.005:
            cells = generator.choice([NAMES, [""] * 8, [], cells[1:], [*cells, ""], ["Total", *cells[1:]]])
        lines.append(delimiter.join(cells))
    lines += [delimiter.join(["Total", *"1111111"])] * generator.randrange(2)
    return (ending.join(lines) + ending * generator.randrange(2)).encode(errors="surrogateescape"), delimiter


def odd_table(generator):
    rows = [usual_row(generator, number) for number in range(ROWS)]
    for row in generator.sample(rows[130:], 60):
        column = generator.randrange(len(row))
        odd = {float: [float("nan"), float("inf"), -0.0], str: ["", " a ", "x" * 300], int: [7, 2**60]}
        row[column] = generator.choice([None, *odd.get(type(row[column]), [])])
    table = pa.table(dict(zip(NAMES, map(list, zip(*rows, strict=True)), strict=True)))
    table = table.set_column(3, "city", table["city"].dictionary_encode())
    return table.append_column("fee", pa.array([Decimal(number) / 4 for number in range(ROWS)]))


def seen(path, options, **file_options):
    """All that the agents can learn of each row, and the share of rows that were read by columns."""
    decoder, found, by_columns = Decoder(InputFormat(**options), Settings()), [], 0
    with FileSource(path, found.append, decoder, FileFormat(**file_options)) as source, Spool() as spool:
        for offsets, values in in_batches(source, 250):
            spool.append(offsets.start, values)
            batch = Batch.of(offsets, values)[3:]
            usable = np.flatnonzero(batch.case_numbers != SKIPPED)
            cases = [batch.cases[number] for number in batch.case_numbers[usable]]
            found += [*values, *cases, batch.scores, sorted(batch.refusals.items())]
            found += batch.columns(FIELDS, usable[::-2])
            by_columns += np.sum(values.kinds != ALONE) if isinstance(values, Columnar) else 0
        return list(map(repr, [*found, *spool.read(0, ROWS)])), by_columns / ROWS


def one_by_one(monkeypatch):
    monkeypatch.setattr("streamproc.files.delimited._even_rows", lambda *_: None)
    monkeypatch.setattr("streamproc.files.arrow_rows.ArrowRows.can_wait", lambda _: False)
    monkeypatch.setattr("streamproc.files.table_records._in_columns", lambda *_: None)


@pytest.mark.parametrize("seed", range(16))
def test_the_columns_of_csv_agree_with_its_rows(tmp_path, monkeypatch, seed):
    content, delimiter = odd_csv(random.Random(seed))
    (path := tmp_path / "a.csv").write_bytes(content)
    found, share = seen(path, OPTIONS[seed % 4], delimiter=delimiter)
    one_by_one(monkeypatch)
    assert (found, 0) == seen(path, OPTIONS[seed % 4], delimiter=delimiter)
    assert share > 0.5


@pytest.mark.parametrize("seed", range(4))
def test_the_columns_of_parquet_agree_with_its_rows(tmp_path, monkeypatch, seed):
    (folder := tmp_path / "day=3").mkdir()
    pyarrow.parquet.write_table(odd_table(random.Random(seed)), folder / "a.parquet")
    found, share = seen(tmp_path, OPTIONS[seed])
    one_by_one(monkeypatch)
    assert (found, 0) == seen(tmp_path, OPTIONS[seed])
    assert share > 0.5


def test_a_number_with_two_readings_stops_the_reading_though_its_row_is_never_built(tmp_path):
    lines = ["x;label;prediction", *["1;0;0", "2;1;1"] * 1000]
    lines[1501] = "1.234;0;0"
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    with (
        pytest.raises(SourceError, match=r"row 1500: '1\.234' can be read in two ways"),
        FileSource(path, print) as file,
    ):
        list(iter(file).chunks())


def test_a_cell_that_python_cannot_hold_stops_the_reading_though_its_row_is_never_built(tmp_path):
    times = pa.array([2**62 if row == 700 else row for row in range(ROWS)], pa.timestamp("us"))
    table = pa.table({"time": times, "label": [1] * ROWS, "prediction": [1] * ROWS})
    pyarrow.parquet.write_table(table, path := tmp_path / "a.parquet")
    with pytest.raises(SourceError, match="cannot be read"), FileSource(path, print) as file:
        list(iter(file).chunks())
