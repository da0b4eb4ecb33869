import orjson
import pytest

from streamproc.decoding.decoder import Decoder
from streamproc.files.spliced import Spliced
from streamproc.files.spool import Spool
from streamproc.records import Unreadable


@pytest.mark.parametrize("memory", [0, 30, 60, 1000])
def test_spans_are_read_across_batches_until_they_are_forgotten(monkeypatch, memory):
    monkeypatch.setattr("streamproc.files.spool._MEMORY_BYTES", memory)
    with Spool() as spool:
        for first in range(0, 40, 10):
            spool.append(first, [b"%d" % offset for offset in range(first, first + 10)])
        assert list(spool.read(8, 21)) == [(offset, b"%d" % offset) for offset in range(8, 22)]
        spool.forget_before(25)
        assert [offset for offset, _ in spool.read(0, 99)] == list(range(20, 40))


@pytest.mark.parametrize("memory", [0, 10**6])
def test_lazy_rows_are_built_only_when_they_are_read(monkeypatch, memory):
    monkeypatch.setattr("streamproc.files.spool._MEMORY_BYTES", memory)
    built = []

    def record(decoder, value, scored):
        built.append(value)
        return {"n": int(value)}

    monkeypatch.setattr(Decoder, "record", record)
    with Spool() as spool:
        for first in (0, 100):
            spool.append(first, Decoder.plain().shaped([b"%d" % row for row in range(first, first + 100)], True))
        assert not built
        assert list(spool.read(99, 100)) == [(99, b'{"n":99}'), (100, b'{"n":100}')]


def test_rows_with_line_breaks_do_not_shift_offsets():
    with Spool() as spool:
        spool.append(0, [Unreadable(b"a\nb", "broken"), {"label": "x\ny"}, b"last"])
        assert list(spool.read(0, 2)) == [(1, b'{"label":"x\\ny"}'), (2, b"last")]


def test_a_deeply_nested_row_beside_lazy_ones_is_kept():
    deep = orjson.loads(b'{"features":' + b"[" * 1000 + b"]" * 1000 + b"}")
    line = b'{"label":1,"prediction":1}'
    with Spool() as spool:
        spool.append(0, Spliced.of([[deep], Decoder.plain().shaped([line] * 100, True)]))
        (_, first), *others = spool.read(0, 100)
    assert first.startswith(b'{"features": [[[')
    assert others == [(offset, line) for offset in range(1, 101)]
