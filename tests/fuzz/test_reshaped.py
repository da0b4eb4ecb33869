"""A batch that is decoded by kinds, against the decoder on each message."""

import json

import numpy as np
import pytest

from streamproc.decoding.batch import SKIPPED, Batch
from streamproc.decoding.columnar import ALONE
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.settings import Settings
from tests.fuzz.runs import generators

ODD = [
    None,
    0,
    1,
    -1,
    7,
    640,
    True,
    0.0,
    1.0,
    1.01,
    2.0,
    -0.5,
    9.5,
    "",
    "a",
    "1",
    "0.7",
    "test",
    "[1]",
    '{"a": 1}',
    "é",
]
ODD += ["1,2\n3,4", float("nan"), [], [0.5], {"a": 1}]
CLASS, CHANCE, NUMBER, WORD = "class", "chance", "number", "word"
FLAT = {"txn_id": WORD, "created_at": WORD, "day_date": WORD, "amount": NUMBER, "country": WORD, "period": WORD}
LAYOUTS = {
    "threshold": (FLAT | {"risk": CHANCE, "o": {"y": CLASS}}, {"label": "o.y", "prediction": "risk", "threshold": 0.3}),
    "usual names": (FLAT | {"y_true": CLASS, "y_pred": CLASS, "y_proba": CHANCE, "score": NUMBER}, {"ignore": ["x"]}),
    "chances": (FLAT | {"truth": CLASS, "p": CHANCE, "time": WORD, "model": CLASS}, {"prediction": "p"}),
    "no options": (FLAT | {"target": CLASS, "proba": CHANCE}, {}),
    "class scores": ({"x": [NUMBER] * 2, "y": CLASS, "pred": CLASS, "probs": [CHANCE] * 2}, {"label": "y"}),
    "named features": (
        FLAT | {"label": CLASS, "prediction": CLASS, "s": CHANCE, "m": {"v": CLASS, "at": WORD}},
        {"features": ["amount", "country", "period"], "score": ["s"], "version_field": "m.v", "time_field": "m.at"},
    ),
    "one object": (
        {"in": FLAT, "out": {"scores": [CHANCE] * 2}, "label": CLASS, "shop": WORD},
        {"features": ["in"], "prediction": "out.scores.1", "threshold": 0.5, "segment_by": ["shop", "in.country"]},
    ),
    "one feature": (FLAT | {"label": CLASS, "prediction": CLASS, "score": CHANCE}, {"features": ["amount"]}),
    "segments": (
        {"features": FLAT, "label": CLASS, "prediction": CLASS, "segments": {"a": WORD}},
        {"segment_by": ["country"]},
    ),
}


def filled(generator, layout, oddities, path=()):
    if isinstance(layout, dict):
        return {key: filled(generator, each, oddities, (*path, key)) for key, each in layout.items()}
    if isinstance(layout, list):
        return [filled(generator, each, oddities, (*path, place)) for place, each in enumerate(layout)]
    if (odd := oddities(path)) and generator.random() < 0.5:
        return generator.choice(odd)
    usual = {CLASS: generator.randrange(2), CHANCE: generator.random(), NUMBER: generator.gauss(0, 9)}
    return usual.get(layout, f"w{generator.randrange(99)}")


def batch_of(generator, layout):
    """A few fields are often odd, so that odd messages too come in kinds."""
    odd = {}

    def oddities(path):
        if path not in odd:
            odd[path] = generator.sample(ODD, 3) if generator.random() < 0.2 else None
        return odd[path]

    messages = [filled(generator, layout, oddities) for _ in range(150)]
    return messages if generator.random() < 0.3 else [json.dumps(each).encode() for each in messages]


def meanings(values, labels_optional):
    batch = Batch.of(range(len(values)), values, labels_optional=labels_optional)[1:]
    usable = np.flatnonzero(batch.case_numbers != SKIPPED)
    cases = [batch.cases[number] for number in batch.case_numbers[usable]]
    letters = {place: (reason, batch.raw(place)) for place, reason in batch.refusals.items()}
    columns = [list(map(repr, column)) for column in batch.columns(["time", "features", "segments"], usable)]
    return cases, letters, batch.scores or [None] * len(batch), columns


@pytest.mark.parametrize("name", LAYOUTS)
def test_kinds_say_what_the_decoder_says_of_each_message(name):
    layout, options = LAYOUTS[name]
    shares = []
    for generator in generators(20):
        optional = generator.random() < 0.3
        decoder = Decoder(InputFormat(**options), Settings(labels_optional=optional))
        values = batch_of(generator, layout)
        if decoder.is_plain:
            together, apart = decoder.all_guessed(values, True), [decoder.guessed(value, True) for value in values]
        else:
            together, apart = decoder.records(values), [decoder.records([value])[0] for value in values]
        assert meanings(together, optional) == meanings(apart, optional)
        assert repr(list(together)) == repr(apart)
        shares.append(np.mean(together.kinds != ALONE))
    assert np.mean(shares) > 0.3
