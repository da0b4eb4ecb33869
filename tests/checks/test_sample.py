"""What the checks are given, from the records through the digests to the pool."""

import math
import random

import numpy as np
import pytest

from streamproc.checks.seen import NO_TEXT
from streamproc.decoding.batch import Batch
from streamproc.monitor.monitor import Monitor
from streamproc.monitor.sampling import ONE_IN, weights_of
from streamproc.pool import model
from streamproc.pool.pool import Pool
from streamproc.settings import Settings
from streamproc.state.digest import UNLABELLED, pack_in_pieces, unpack_digest
from streamproc.support.limits import MAX_WATCHED_FEATURES
from tests.streams import as_messages

SETTINGS = Settings(labels_optional=True)


class Recorder:
    def __init__(self):
        self.rows, self.labels = {}, {}

    def add(self, seen):
        places = list(zip(seen.partitions.tolist(), seen.rows.offsets.tolist(), strict=True))
        self.labels |= {
            place: None if number == UNLABELLED else seen.classes[number]
            for place, number in zip(places, seen.rows.labels, strict=True)
        }
        for row, place in enumerate(seen.sampled):
            self.rows[places[place]] = [self._row(cells, row) for cells in (seen.features, seen.segment_by)]
        return []

    def settle(self):
        return []

    @staticmethod
    def _row(cells, row):
        found = zip(cells.names, cells.numbers[row].tolist(), cells.words[row].tolist(), strict=True)
        return {
            name: number if word == NO_TEXT else cells.texts[word]
            for name, number, word in found
            if word != NO_TEXT or not math.isnan(number)
        }


def recorded(logs, monkeypatch, most_bytes=10**7, first=0):
    recorder, generator = Recorder(), random.Random(0)
    monkeypatch.setattr(model, "checks_of", lambda *_: [recorder])
    pool = Pool(SETTINGS, "t")
    for number, records in enumerate(logs):
        monitor, done = Monitor(SETTINGS, "t", number), 0
        while part := records[done : done + generator.randint(1, 300)]:
            offsets, done = range(first + done, first + done + len(part)), done + len(part)
            digest = monitor.digest(Batch.of(offsets, as_messages(part), labels_optional=True), list(offsets))[1]
            for piece in pack_in_pieces(digest.stamped(partitions=len(logs), read_at=1, caught_up_at=0), most_bytes):
                assert len(piece) <= most_bytes
                pool.process(0, unpack_digest(piece))
    pool.close([])
    return recorder


@pytest.mark.parametrize("most_bytes", [10**7, 1500])
def test_the_pool_gets_the_features_of_the_drawn_and_the_wrong(monkeypatch, most_bytes):
    generator, first = random.Random(1), 10**6

    def record():
        cells = {name: generator.choice([generator.random(), 7, "a", "é", "7"]) for name in generator.sample("abcd", 3)}
        extra = {"segments": {"shop": generator.choice("xy")}} if generator.random() < 0.5 else {}
        return {"features": cells, "label": generator.choice([None, "y", "y", "y", "n"]), "prediction": "y"} | extra

    logs = [[record() for _ in range(700)] for _ in range(3)]
    recorder = recorded(logs, monkeypatch, most_bytes, first)
    everything = {(number, first + n): each for number, log in enumerate(logs) for n, each in enumerate(log)}
    assert recorder.labels == {place: each["label"] for place, each in everything.items()}
    assert recorder.rows == {
        (number, offset): [each["features"], each.get("segments", {})]
        for (number, offset), each in everything.items()
        if each["label"] == "n" or weights_of(np.array([offset]), number)[0]
    }


def test_odd_features_are_cut_to_the_limits(monkeypatch):
    odd = {"long": "x" * 500, "huge": 10**400, "nested": {"flag": True}, "half": "\ud800", "null": None}
    records = [{"features": features, "label": 1, "prediction": 1} for features in (odd, [0.5] * 500, None)]
    rows = recorded([records], monkeypatch).rows
    assert rows[0, 0][0] == {"long": "x" * 64, "nested.flag": 1, "half": "?"}
    assert list(rows[0, 1][0]) == list(map(str, range(MAX_WATCHED_FEATURES - len(odd))))
    assert rows[0, 2][0] == {}


@pytest.mark.parametrize(("partitions", "turns"), [(1, 2), (1, 8), (1, 13), (24, 1), (96, 1)])
def test_no_rhythm_of_models_or_partitions_escapes_the_draw(partitions, turns):
    places = np.arange(0, 40_000, turns)
    drawn = np.array(
        [weights_of(np.array([10**6 + place // partitions]), int(place % partitions))[0] for place in places]
    )
    assert (drawn[: len(drawn) // 500 * 500].reshape(-1, 500) > 0).sum(axis=1).min() >= 0.8 * 500 / ONE_IN
