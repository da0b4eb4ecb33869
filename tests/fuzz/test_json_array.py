"""The reader of JSON arrays against the json module, with blocks that end anywhere."""

import io
import json
import random

import pytest

from streamproc.files.errors import SourceError
from streamproc.files.json_array import json_array

CELLS = [0, -12.5e-7, 10**30, None, True, "", 'a"],[{\\', "Zürich 😀\n", [1, [2]], {"x": {}}]


def read(content):
    return [json.loads(item) for items in json_array(io.BytesIO(content)) for item in items]


@pytest.mark.parametrize("seed", range(20))
def test_items_equal_the_json_modules_and_a_cut_is_named(seed, monkeypatch):
    generator = random.Random(seed)
    monkeypatch.setattr("streamproc.files.json_array.BLOCK_BYTES", generator.randint(1, 60))
    rows = [{str(key): generator.choice(CELLS) for key in range(generator.randrange(5))} for _ in range(20)]
    rows[generator.randrange(1, 20)] = 123456
    content = json.dumps(rows, indent=generator.choice([None, 2]), ensure_ascii=seed % 2).encode()
    assert read(content) == rows
    for length in generator.sample(range(len(content)), 20):
        with pytest.raises(SourceError, match="cut off or damaged"):
            read(content[:length])


def test_damage_is_named_before_the_rest_is_read():
    stream = io.BytesIO(b'[{"label": 1}, {oops}, ' + b'{"label": 1}, ' * 10**6 + b"]")
    with pytest.raises(SourceError, match="item 1 of its JSON array is damaged"):
        list(json_array(stream))
    assert stream.read()
