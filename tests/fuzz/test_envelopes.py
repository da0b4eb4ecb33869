"""The steps that open envelopes, against the standard library and numpy."""

import base64
import csv
import decimal
import io
import json
import math
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from streamproc.decoding.decoder import Decoder
from streamproc.decoding.envelope_advice import envelope_remedy
from streamproc.decoding.envelopes.schemas import decimal_in
from streamproc.decoding.envelopes.tables import tensor_rows
from streamproc.decoding.envelopes.text import from_csv, opened_as, opened_text
from streamproc.decoding.options import InputFormat
from streamproc.records import BadRecord, Unreadable
from streamproc.settings import Settings
from tests.fuzz.runs import generators, mutated

WORDS = ["red", "a,b", 'say "x"', "two\nlines", "é€", "1_0", "x y"]
KEYS = "data data_base64 encoding shape name datatype values tensor ndarray names columns inputs outputs instances"
KEYS += (
    " predictions dataframe_split request response schema payload fields field label prediction features id after op"
)


def any_json(draw, depth, keys):
    kind = draw.randrange(7 if depth else 3)
    if kind < 3:
        return draw.choice([draw.randint(-1, 3), draw.random(), None, True, "CSV", "BASE64", "1,2\n3,4", *WORDS[:3]])
    if kind == 3:
        return [any_json(draw, depth - 1, keys) for _ in range(draw.randrange(3))]
    value = {draw.choice(keys): any_json(draw, depth - 1, keys) for _ in range(draw.randrange(5))}
    return json.dumps(value) if kind == 4 else value


def test_json_in_a_string_or_in_base64():
    for draw in generators(100):
        text = json.dumps([any_json(draw, 3, WORDS), "padding"], ensure_ascii=draw.random() < 0.5)
        text = mutated(draw, text, '{}[],:"\\1e-')
        packed = base64.b64encode(text.encode()).decode()
        try:
            expected = json.loads(text)
        except ValueError:
            with pytest.raises(BadRecord):
                opened_as(text, "json")
        else:
            assert opened_as(text, "json") == opened_as(packed, "base64") == expected
            assert opened_text(text) == opened_text(packed) == expected


def test_csv_in_a_string():
    for draw in generators(100):
        kinds = draw.choices([draw.random, partial(draw.randint, -9, 10**9), partial(draw.choice, WORDS)], k=3)
        rows = [[kind() for kind in kinds] + [draw.gauss(0, 1e-6)] for _ in range(draw.randint(1, 5))]
        names = draw.sample(WORDS, 4) if draw.random() < 0.5 else None
        file = io.StringIO(newline="")
        writer = csv.writer(file, quoting=draw.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]))
        writer.writerows([names, *rows] if names else rows)
        expected = [dict(zip(names, row, strict=True)) for row in rows] if names else rows
        packed = base64.b64encode(file.getvalue().encode()).decode()
        assert from_csv(file.getvalue()) == opened_text(file.getvalue()) == opened_as(packed, "base64") == expected


def test_decimals():
    for draw in generators(200):
        unscaled, scale = draw.randint(-(10 ** draw.randrange(40)), 10 ** draw.randrange(40)), draw.randint(-5, 40)
        size = unscaled.bit_length() // 8 + draw.randint(1, 3)
        text = base64.b64encode(bytes.fromhex(f"{unscaled % 256**size:0{2 * size}x}")).decode()
        assert decimal_in(text, str(scale)) == float(decimal.Decimal(f"{unscaled}e{-scale}"))
        assert decimal_in(text[1:], scale) is None


def test_tensors():
    for draw in generators(200):
        shape = [draw.randint(1, 4) for _ in range(draw.randint(1, 4))]
        array = np.array([draw.random() for _ in range(math.prod(shape) + (draw.random() < 0.2))])
        if array.size != math.prod(shape):
            with pytest.raises(BadRecord):
                tensor_rows({"shape": shape, "data": array.tolist()})
            continue
        expected = array.reshape(shape[0], -1)
        found = tensor_rows({"shape": shape, "data": draw.choice([array, array.reshape(shape)]).tolist()})
        assert found == (expected[:, 0] if expected.shape[1] == 1 else expected).tolist()


def test_any_message_gives_rows_or_a_reason():
    settings, standard = Settings(), InputFormat.standard()
    for draw in generators(150):
        keys = draw.sample(KEYS.split(), 6)
        a, b, c = (".".join([key, *draw.choices([*keys, "0", "*"], k=draw.randrange(3))]) for key in keys[:3])
        given = standard.model_copy(update={"features": (a,), "prediction": b, "label": c})
        decoder = Decoder(given if draw.random() < 0.8 else standard, settings)
        message = {key: any_json(draw, 3, keys) for key in keys}
        before = json.dumps(message)
        try:
            rows = decoder.spreader.rows(message) or [message]
        except BadRecord:
            rows = [message]
        assert all(isinstance(decoder.record(row, True), dict | Unreadable) for row in rows)
        with suppress(BadRecord):
            envelope_remedy(message, "'label' is missing", decoder)
        assert json.dumps(message) == before
