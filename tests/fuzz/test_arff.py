"""ARFF, against liac-arff, of which scikit-learn has a copy."""

from contextlib import suppress

from sklearn.externals import _arff as liac

from streamproc.files.arff import _content, _read_header, _row
from streamproc.files.errors import SourceError
from streamproc.files.source import as_message
from streamproc.records import Unreadable, parse_fields
from tests.fuzz.runs import generators, mutated
from tests.fuzz.tables import records_of

LETTERS = [*"ab1., \t'\"\\%?{}@\n\ré\x01"]
PIECES = [*LETTERS, "@data", "@attribute ", "{0 ", "9" * 12]


def any_file(generator):
    def word():
        return f"w{''.join(generator.choices(LETTERS, k=generator.randrange(4)))}w"

    def cell(kind):
        if generator.random() < 0.1:
            return None
        return generator.gauss() if kind == "REAL" else word() if kind == "STRING" else generator.choice(kind)

    is_sparse = generator.random() < 0.3
    kinds = generator.choices(["REAL", "STRING", [word(), word()]], k=generator.randint(1, 4))
    attributes = [(generator.choice(["c", "a b", "a,b"]) + str(place), kind) for place, kind in enumerate(kinds)]
    attributes.append(("label", ["no", "yes"]))
    rows = [[cell(kind) for _, kind in attributes] for _ in range(5)]
    if is_sparse:  # What a missing string means is left open by the format.
        rows = [
            {
                place: each
                for place, each in enumerate(row)
                if attributes[place][1] == "STRING" or generator.random() < 0.6
            }
            for row in rows
        ]
    return liac.dumps({"relation": "r", "description": "a comment", "attributes": attributes, "data": rows})


def test_names_and_cells_are_those_of_liac_arff():
    compared = total = 0
    for generator in generators(500):
        text, total = any_file(generator), total + 1
        try:
            expected = liac.loads(text, encode_nominal=True)
        except (liac.ArffException, ValueError):  # It cannot read all that it writes.
            continue
        content = _content(iter(text.split("\n")))
        names, omitted = _read_header(content)
        assert names == [name for name, _ in expected["attributes"]], text
        for line, row in zip(content, expected["data"], strict=True):
            for cell, value, (_, kind) in zip(_row(line, omitted).cells, row, expected["attributes"], strict=True):
                wanted = kind[value] if isinstance(kind, list) and value is not None else value
                assert (None if cell == "" else float(cell) if kind == "REAL" else cell) == wanted, text
        compared += 1
    assert compared > total / 2


def test_a_damaged_file_gives_records_or_its_own_error(tmp_path):
    for generator in generators(100):
        text = mutated(generator, any_file(generator), PIECES, 8)
        with suppress(SourceError):
            for record in records_of(tmp_path / "a.arff", text):
                assert isinstance(record, Unreadable) or "label" in parse_fields(as_message(record)), text
