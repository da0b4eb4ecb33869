import json
import random

from streamproc.decoding.scanner import first_twins
from streamproc.monitor.monitor import Monitor
from streamproc.records import BadRecord, decode_record
from streamproc.settings import Settings

ORIGINALS = [
    b'{"features": {"a": -1.5e-3, "b": [true, false, null, {}], "label": 9}, "label": 1, "prediction": 0}',
    b' {"label":1,"prediction":0,"features":[0,10.25,2E+2,[]],"id":"a\\"\\u00e9\\\\"}\r\n',
    b'{"model": "m", "label": "yes", "prediction": "no", "model_version": 1.0, "label": "no"}',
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
        return decode_record(value)._replace(features=None)
    except BadRecord as error:
        return str(error)


def test_twins_mean_the_same_to_the_real_parser():
    values = [*ORIGINALS, *mutants(40_000)]
    twins = first_twins(values).tolist()
    paired = [(values[place], values[twin]) for place, twin in enumerate(twins) if twin != place]
    assert twins[:4] == [0, 0, 2, 3]
    assert len(paired) > 10_000
    for value, twin in paired:
        assert isinstance(json.loads(value), dict)
        assert meaning(value) == meaning(twin)


def test_a_batch_gives_what_its_records_give_one_by_one():
    values = list(mutants(2000))
    together, apart = Monitor(Settings(), "t", 0), Monitor(Settings(), "t", 0)
    expected = [event for offset, value in enumerate(values) for event in apart.process([offset], [value])]
    assert together.process(range(2000), values) == expected
    assert together.status() == apart.status()
