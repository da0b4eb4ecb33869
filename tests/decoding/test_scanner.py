import json
import random

import numpy as np

from streamproc.decoding.batch import Batch, usable_records
from streamproc.decoding.scanner import UNSCANNED, scan
from streamproc.monitor.monitor import Monitor
from streamproc.records import BadRecord, decode_record
from streamproc.settings import Settings
from streamproc.validator.windows import collect
from tests.streams import as_messages, drifting_stream

ORIGINALS = [
    b'{"features": {"a": -1.5e-3, "b": [true, false, null, {}], "label": 9}, "label": 1, "prediction": 0}',
    b' {"label":1,"prediction":0,"features":[0,10.25,2E+2,[]],"id":"a\\"\\u00e9\\\\"}\r\n',
    b'{"model": "m", "label": "yes", "prediction": "no", "model_version": 1.0, "label": "no"}',
    b'{"score": [0.25, 0.75], "label": 1, "time": 17, "prediction": 0, "features": {"score": 3}}',
    b'{"label": 1, "score": {"0": 1e-1, "1": 0.9}, "prediction": 0, "score": 0.125}',
    b'{"la\\u0062el": 0, "label": 1, "prediction": 0, "labels": 3, "mode": {"model": "x"}}',
]


def mutants(count):
    generator = random.Random(0)
    for _ in range(count):
        value = bytearray(generator.choice(ORIGINALS))
        for _ in range(generator.randrange(3)):
            place = generator.randrange(len(value))
            value[place : place + generator.randrange(3)] = generator.choices(
                b'{}[]",:\\ \t0019.eE+-ul\0\x1f\x7f\xc3\xa9', k=generator.randrange(3)
            )
        yield bytes(value)


def meaning(value):
    try:
        return decode_record(value)
    except BadRecord as error:
        return str(error)


def test_a_scanned_batch_says_what_the_real_parser_says_of_each_message():
    values = [*ORIGINALS, *mutants(40_000)]
    first_alike = scan(values).first_alike.tolist()
    assert first_alike[:6] == [0, 0, 2, 0, 0, UNSCANNED]
    assert sum(first not in (place, UNSCANNED) for place, first in enumerate(first_alike)) > 10_000
    batch = Batch.of(range(len(values)), values)
    for place, value in enumerate(values):
        assert first_alike[place] == UNSCANNED or isinstance(json.loads(value), dict)
        expected = meaning(value)
        assert (batch.refusals.get(place) or batch.record(place)) == expected
        assert batch.scores[place] == getattr(expected, "score", None)


def test_score_and_time_reach_the_windows():
    records = drifting_stream(2500, [2000])
    values = as_messages([record | {"score": place / 4096, "time": place} for place, record in enumerate(records)])
    found = Monitor(Settings(), "t", 0).process(Batch.of(range(2500), values))
    candidate = next(event for event in found if event.type == "candidate")
    windows = collect(candidate, usable_records(enumerate(values)), np.random.default_rng(0))
    assert windows.before
    assert all((row.score, row.time) == (row.offset / 4096, str(row.offset)) for row in windows.before + windows.after)


def test_a_batch_gives_what_its_records_give_one_by_one():
    values = list(mutants(2000))
    together, apart = Monitor(Settings(), "t", 0), Monitor(Settings(), "t", 0)
    expected = [event for offset, value in enumerate(values) for event in apart.process(Batch.of([offset], [value]))]
    assert together.process(Batch.of(range(2000), values)) == expected
    assert together.status() == apart.status()
