"""Digests on their way to the pool."""

import json
import zlib
from contextlib import suppress

import numpy as np

from streamproc.decoding.batch import Batch
from streamproc.monitor.monitor import Monitor
from streamproc.settings import Settings
from streamproc.state.digest_bytes import pack_digest, pack_in_pieces, unpack_digest
from streamproc.state.envelope import StateError
from tests.fuzz.runs import generators, mutated

CELLS = [0, 0.5, -1e29, 1e31, 10**400, True, None, "", "é€", "\ud800", "x" * 99, [1, 2], {"a": {"b": "c"}}]
CLASSES = [0, 1, -1, 2**62, "spam", "é", None]


def any_digest(draw):
    def record():
        cells = {name: draw.choice(CELLS) for name in draw.sample(["a", "b", "", "é", "\ud800"], draw.randrange(4))}
        fields = {
            "features": draw.choice([cells, list(cells.values())]),
            "segments": {"shop": draw.choice(CELLS)},
            "score": draw.choice([draw.random(), -1e9, [0.2, 0.8], "high"]),
            "sample_weight": draw.choice([1, 2.5]),
            "model": draw.choice("mn"),
            "model_version": draw.choice(["v1", 2]),
            "time": draw.choice([1_770_000_000, "2026-03-01T10:00:00Z", "\ud800", "soon"]),
        }
        return {"label": draw.choice(CLASSES), "prediction": draw.choice(CLASSES)} | dict(
            draw.sample(list(fields.items()), draw.randrange(len(fields) + 1))
        )

    count, most_gap = draw.randint(1, 60), draw.choice([1, 300, 70_000, 2**33])
    offsets, times = (np.cumsum([draw.randint(least, most_gap) for _ in range(count)]).tolist() for least in (1, -1))
    batch = Batch.of(offsets, [json.dumps(record()).encode() for _ in offsets], labels_optional=True)
    return Monitor(Settings(labels_optional=True), "t", 0).digest(batch, times)[1]


def rows_of(digests):
    """By offset, with nothing left that depends on the part's numbering."""
    found = {}
    for part in (part for digest in digests for part in digest.parts):
        samples = [cells_of(sample, len(part.times)) for sample in (part.features, part.segment_by)]
        for *row, sampled, amounts in zip(*(column.tolist() for column in part.rows), strict=True):
            row += amounts if not np.isnan(amounts).all() else []
            drawn = [each[sampled - 1] for each in (part.times, *samples)] if sampled else None
            found[row[0]] = repr([part.model, part.classes, part.versions, row, drawn])
    return found


def cells_of(sample, rows):
    if sample is None:
        return [[]] * rows
    cells = iter(sample.cells.tolist())
    return [[(name, next(cells)) for name in sample.layouts[number]] for number in sample.layout_numbers]


def test_a_digest_gives_the_same_rows_whole_and_in_pieces():
    for draw in generators(100):
        digest = any_digest(draw)
        pieces = list(map(unpack_digest, pack_in_pieces(digest, draw.choice([300, 1000, 10**6]))))
        assert rows_of(pieces) == rows_of([digest])
        assert (pieces[-1].next_offset, pieces[-1].timestamp) == (digest.next_offset, digest.timestamp)


def test_a_damaged_digest_is_a_state_error_even_under_a_right_checksum():
    for draw in generators(300):
        body = pack_digest(any_digest(draw)).partition(b"\n")[2]
        body = mutated(draw, body, [bytes([number]) for number in range(256)], most=3)
        with suppress(StateError):
            unpack_digest(b"streamproc-state %d %08x\n%s" % (draw.choice([1, 2, 3, 3, 3, 3]), zlib.crc32(body), body))
