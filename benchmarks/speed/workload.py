"""The records that every contender gets: a fixed linear model scores a concept that turns back and forth."""

from typing import NamedTuple

import numpy as np
import orjson
from confluent_kafka import Producer

from streamproc.kafka.reader import TopicReader
from streamproc.kafka.topics import ensure_input_topic

_NOISE = 0.05
_BLOCK = 10_000
_ROOM = {"queue.buffering.max.messages": 0}  # No limit, so that a block of every partition fits.
OWN_FLAGS = ("--label", "outcome.is_fraud", "--prediction", "risk", "--threshold", "0.5")
"""How to read a workload with `own_names`."""


def scored_rows(is_turned, features, random, degrees=60):
    """Features, labels and predictions. The model is right 95 times in 100, and 65 after a turn of 60 degrees."""
    rows = random.standard_normal((len(is_turned), features)).round(6)
    along, across = rows[:, 0::2].mean(axis=1), rows[:, 1::2].mean(axis=1)
    turn = np.radians(degrees)
    truth = np.where(is_turned, np.cos(turn) * along + np.sin(turn) * across, along) > 0
    return rows, (truth ^ (random.random(len(rows)) < _NOISE)).astype(int), (along > 0).astype(int)


def with_id_time_and_score(records, offsets, rows):
    """A hundred records a second, scored by the model of `scored_rows`."""
    times = np.datetime_as_string(np.datetime64("2026-01-01", "ms") + 10 * offsets, timezone="UTC")
    scores = (1 / (1 + np.exp(-8 * rows[:, 0::2].mean(axis=1)))).round(5)
    for record, offset, time, score in zip(records, offsets.tolist(), times.tolist(), scores.tolist(), strict=True):
        yield record | {"id": f"r{offset}", "time": time, "score": score}


def under_own_names(record):
    """With the features at the top, the label in an object, and a score where the prediction would be."""
    stamps = {"txn_id": record["id"], "created_at": record["time"]}
    return stamps | record["features"] | {"risk": record["score"], "outcome": {"is_fraud": bool(record["label"])}}


class Workload(NamedTuple):
    records: int
    drift_every: int = 0
    """Records of a partition between changes of its concept. 0 is never."""
    partitions: int = 1
    models: int = 1
    features: int = 10
    seed: int = 1
    is_scored: bool = False
    """Whether a record also has an id, a time and a score."""
    own_names: bool = False
    """Whether it has those, and is laid out as a team might have it."""

    @property
    def name(self):
        return "speed-" + "-".join(map(str, self))

    def blocks(self, partition=0):
        """One partition's messages, some thousands at a time."""
        random, length = np.random.default_rng([self.seed, partition]), self.records // self.partitions
        names = [f"f{number}" for number in range(self.features)]
        for start in range(0, length, _BLOCK):
            offsets = np.arange(start, min(start + _BLOCK, length))
            rows, labels, predictions = scored_rows(offsets // (self.drift_every or length) % 2, self.features, random)
            models = random.integers(self.models, size=len(rows))
            columns = (each.tolist() for each in (rows, labels, predictions, models))
            records = (
                {"features": dict(zip(names, row, strict=True)), "label": y, "prediction": p, "model": f"m{model}"}
                for row, y, p, model in zip(*columns, strict=True)
            )
            if self.is_scored or self.own_names:
                records = with_id_time_and_score(records, offsets, rows)
            if self.own_names:
                records = map(under_own_names, records)
            # Copied, since each result of orjson keeps a buffer of some kilobytes.
            yield b"\n".join(map(orjson.dumps, records)).split(b"\n")

    def as_file(self, folder):
        """Written once, and then used again."""
        path = folder / f"{self.name}.jsonl"
        if not path.exists():
            with (unfinished := path.with_suffix(".part")).open("wb") as file:
                file.writelines(b"\n".join(block) + b"\n" for block in self.blocks())
            unfinished.rename(path)
        return path

    def as_topic(self, connection, name=None, encode=bytes):
        """Filled once, and then used again."""
        ensure_input_topic(connection, name := name or self.name, self.partitions)
        if not self._held(connection, name):
            producer = Producer(connection.confluent() | {"enable.idempotence": True, "linger.ms": 50} | _ROOM)
            for blocks in zip(*map(self.blocks, range(self.partitions)), strict=True):
                # In turns, since the pool merges by Kafka's timestamps.
                for messages in zip(*blocks, strict=True):
                    for partition, message in enumerate(messages):
                        producer.produce(name, encode(message), partition=partition)
                producer.flush()
        if self._held(connection, name) != self.records:
            raise SystemExit(f"the topic {name} is incomplete: delete it, or start an empty Kafka")
        return name

    def _held(self, connection, name):
        with TopicReader(connection, name) as reader:
            return sum(map(len, reader.spans().values()))
