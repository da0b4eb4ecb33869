"""Delimited text, against the csv module."""

import csv
import io
from contextlib import suppress

import pytest

from streamproc.files import lines
from streamproc.files.delimited import _split_rows
from streamproc.files.errors import SourceError
from streamproc.files.source import as_message
from streamproc.records import Unreadable, parse_fields
from tests.fuzz.runs import generators, mutated
from tests.fuzz.tables import records_of

PIECES = [*'ab1.,;\t| ""\'\\\n\ré\u2028\x0c', "\r\n", "label", "1,5", "NA", "sep=", "\0", "\ufeff"]


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    """So that blocks end inside cells and line endings."""
    monkeypatch.setattr(lines, "BLOCK_BYTES", 17)


def written(generator, table):
    delimiter, text = generator.choice(",;\t|"), io.StringIO()
    quoting = generator.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    ending = generator.choice(["\n", "\r\n", "\r"])
    for row in table:  # Older versions quote only the line endings that they write.
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        text.write(line.getvalue().removesuffix("\r\n") + ending)
    return text.getvalue(), delimiter


def any_text(generator):
    return "".join(generator.choices(PIECES, k=generator.randrange(4)))


def any_table(generator):
    """With words that begin and end in a letter, so that none is trimmed or taken for a number."""
    names = [f"c{place}" for place in range(generator.randint(2, 4))]
    makers = generator.choices([lambda: f"w{any_text(generator)}w", lambda: generator.gauss()], k=len(names))
    rows = [[*(make() for make in makers), generator.randrange(2), generator.randrange(2)] for _ in range(6)]
    return [[*names, "label", "prediction"], *rows]


def filled(rows, delimiter):
    """Cells are trimmed when they are read, and a row with nothing in it is no row."""
    return [[cell.strip() for cell in row] for row in rows if "".join(row).strip(f' \t\r\n"\0\ufeff{delimiter}')]


def test_rows_are_those_of_the_csv_module_and_no_line_is_lost():
    compared = total = 0
    for generator in generators(1000):
        width = generator.randint(2, 4)
        table = [
            [f"c{place}" for place in range(width)],
            *([any_text(generator) for _ in range(width)] for _ in "1234"),
        ]
        text, delimiter = written(generator, table)
        text, total = mutated(generator, text, PIECES), total + 1
        rows = list(_split_rows(lines.text_lines(io.StringIO(text, newline="")), delimiter))
        assert [letter for row in rows for letter in row.text if letter.isalnum()] == list(filter(str.isalnum, text))
        with suppress(csv.Error):
            file = io.StringIO(text, newline="")
            expected = list(filter(None, csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=True)))
            # In a ragged table, a quote that spans lines is taken for a stray.
            if len(set(map(len, expected))) == 1:
                assert filled([row.cells or ["refused"] for row in rows], delimiter) == filled(expected, delimiter), (
                    text
                )
                compared += 1
    assert compared > total / 4


def test_a_table_that_the_csv_module_wrote_is_read_with_no_option(tmp_path):
    for generator in generators(100):
        header, *rows = table = any_table(generator)
        text, _ = written(generator, table)
        expected = [
            {"features": dict(zip(header[:-2], row, strict=False)), "label": row[-2], "prediction": row[-1]}
            for row in rows
        ]
        found = records_of(tmp_path / "a.csv", text, features=header[:-2])
        assert [isinstance(each, dict) and {name: each[name] for name in expected[0]} for each in found] == expected, (
            text
        )


def test_a_damaged_table_gives_records_or_its_own_error(tmp_path):
    for generator in generators(100):
        text = mutated(generator, written(generator, any_table(generator))[0], PIECES, 12)
        with suppress(SourceError):
            for record in records_of(tmp_path / "a.csv", text):
                assert isinstance(record, Unreadable) or "label" in parse_fields(as_message(record)), text
