"""The inputs that the fixtures were made from. They use only `random()`, whose numbers Python keeps for each seed."""

import json
import random
from typing import NamedTuple

TOPIC, PARTITION = "scores", 2
LENGTH = 7000
FLIPS = {"fraud": (1600, 3600), "triage": (2000, 4600)}
"""For each model, the offset at which its concept flips, and the one at which it flips back."""
UNUSABLE, TOMBSTONES = (70, 6100), (90, 6200)
JOIN_WAIT = 60_000
MIDNIGHT, DAY = 1_772_409_600, 86_400
"""A Monday's, in UTC."""
RECORDS_A_DAY = 5000
ANNOUNCED_AT, NOTIFIED_AT = MIDNIGHT + DAY, MIDNIGHT + DAY + 600
_COUNTRIES = ("US",) * 10 + ("DE",) * 6 + ("FR",) * 4 + ("BR",) * 4 + ("NZ",)


class Scenario(NamedTuple):
    """The fault begins at the record `start`, the release stops before `stop`, and the input ends before `end`."""

    fault: str
    start: int
    stop: int
    end: int
    partitions: int = 1
    labels_optional: bool = False
    labelled: int | None = None
    """Only so many records have a label. None stands for all."""
    seconds_apart: float = 2


INCIDENTS = {
    "concept": Scenario("concept", 6000, 9000, 17_000),
    "pooled": Scenario("concept", 6000, 9000, 17_000, partitions=3),
    "null": Scenario("null", 6000, 9000, 17_000, labels_optional=True, labelled=0),
    "segment": Scenario("segment", 16_000, 24_000, 44_000),
    "estimate": Scenario("doubt", 16_000, 21_000, 33_000, labels_optional=True, labelled=6000),
    "partition": Scenario("partition", 9000, 14_000, 26_000, partitions=3),
    "young-segment": Scenario("segment", 16_000, 18_500, 36_000),
    "unit": Scenario("unit", 3000, 5000, 9000, labels_optional=True, labelled=0),
    "collapse": Scenario("collapse", 3000, 5000, 9000, labels_optional=True, labelled=0),
}
# It stops at 22:00 on the sixth day, so a loss from then on must be told from the night that follows.
_EVENING = 5 * RECORDS_A_DAY + 22 * RECORDS_A_DAY // 24
SCENARIOS = INCIDENTS | {
    "nights": Scenario("loss", _EVENING, _EVENING, _EVENING + 2 * RECORDS_A_DAY, seconds_apart=DAY / RECORDS_A_DAY),
    "suspicion": Scenario("segment", 16_000, 18_100, 24_000),
}


def scored_messages():
    """One partition with two models. `triage` has three classes, and a second version takes a third of its records."""
    draw = random.Random(1).random
    messages = []
    for offset in range(LENGTH):
        a, b, c = (round(2 * draw() - 1, 3) for _ in range(3))
        model = "triage" if offset % 2 else "fraud"
        is_flipped = FLIPS[model][0] <= offset < FLIPS[model][1]
        classes = ("low", "middle", "high") if model == "triage" else (0, 1)
        predicted = int(a + b > 0) if model == "fraud" else (a > -1 / 3) + (a > 1 / 3)
        label = (predicted + is_flipped + (draw() < 0.04)) % len(classes)
        record = {
            "features": {"a": a, "b": b, "c": c},
            "label": classes[label],
            "prediction": classes[predicted],
            "model": model,
            "model_version": "v2" if model == "triage" and offset > 600 and draw() < 1 / 3 else "v1",
            "time": f"2026-03-01T{offset // 3600:02}:{offset // 60 % 60:02}:{offset % 60:02}Z",
        }
        messages.append(b"not JSON" if offset in UNUSABLE else None if offset in TOMBSTONES else _encode(record))
    return messages


def bad_release_messages():
    """The concept stays, and from offset 1,000 the model gets two predictions in five wrong."""
    draw = random.Random(2).random
    messages = []
    for offset in range(3000):
        a, b = (round(2 * draw() - 1, 3) for _ in range(2))
        label, prediction = (a > 0) != (draw() < 0.04), (a > 0) != (offset >= 1000 and draw() < 0.4)
        messages.append(_encode({"features": [a, b], "label": int(label), "prediction": int(prediction)}))
    return messages


def join_messages():
    """Side, topic, partition, offset, time and value. A label may come early, late, twice or never."""
    draw = random.Random(3).random
    timed = []
    for number in range(120):
        time, key = 1_770_000_000_000 + 2000 * number, f"order-{number}"
        for model in ("fraud", "shadow")[: (draw() < 0.9) + (draw() < 0.3)]:
            fields = {"id": key, "prediction": number % 2, "features": {"a": round(draw(), 3)}, "model": model}
            timed.append((time, "predictions", _encode(fields | {"model_version": "v1"})))
        for _ in range((draw() < 0.85) + (draw() < 0.2)):
            label = _encode({"id": key, "label": (0, 1, "unsure")[number % 3]})
            timed.append((time + int(100_000 * draw()) - 25_000, "labels", label))
    timed.append((time, "labels", b'{"label": 1}'))
    return [(side, side, 0, offset, time, value) for offset, (time, side, value) in enumerate(sorted(timed))]


def scenario_messages(name, *, faulty):
    """Partition, Kafka's timestamp and value. Up to the stop they are the same, whether or not it is `faulty` after."""
    scenario, draw = SCENARIOS[name], random.Random(4).random
    messages = []
    for number in range(scenario.end):
        is_faulty = number >= scenario.start and (faulty or number < scenario.stop)
        time = MIDNIGHT + int(number * scenario.seconds_apart)
        draws, partition = [draw() for _ in range(5)], int(draw() * scenario.partitions)
        fault = scenario.fault if is_faulty else None
        if fault == "partition":
            fault = "concept" if partition == 1 else None
        record = _scenario_record(draws, fault, name == "nights" and time % DAY < DAY / 4)
        if scenario.labelled is not None and number >= scenario.labelled:
            del record["label"]
        messages.append((partition, 1000 * time, _encode(record | {"time": time})))
    return messages


def digested_messages():
    """The start of the concept's change. One record in ten has no label, and one in seven has a null."""
    messages = []
    for number, (_, timestamp, value) in enumerate(scenario_messages("concept", faulty=True)[:6500]):
        record = json.loads(value)
        if number % 10 == 0:
            del record["label"]
        if number % 7 == 0:
            record["features"]["amount"] = None
        messages.append((PARTITION, timestamp, _encode(record)))
    return messages


def by_partition(messages):
    """Each partition's timestamps and values. A message's offset is its place in them."""
    logs = {}
    for partition, timestamp, value in messages:
        timestamps, values = logs.setdefault(partition, ([], []))
        timestamps.append(timestamp)
        values.append(value)
    return dict(sorted(logs.items()))


def fetches(messages, start, stop, size=250):
    """The partition, offsets, values and timestamps of each fetch that brings the messages from `start` to `stop`."""
    offsets = {partition: len(values) for partition, (_, values) in by_partition(messages[:start]).items()}
    for first in range(start, stop, size):
        for partition, (timestamps, values) in by_partition(messages[first : min(first + size, stop)]).items():
            offset = offsets.get(partition, 0)
            offsets[partition] = offset + len(values)
            yield partition, range(offset, offsets[partition]), values, timestamps


def reader_of(messages):
    """Gives what a partition holds from one offset to another, both included."""
    logs = by_partition(messages)
    return lambda partition, first, last: enumerate(logs[partition][1][first : last + 1], first)


def _scenario_record(draws, fault, is_night):
    """8% are errors, and 25% at night. The draws are the same under any fault, so a repair brings the usual records."""
    a, b, amount, place, luck = draws
    a, b, country = round(2 * a - 1, 3), round(2 * b - 1, 3), _COUNTRIES[int(place * len(_COUNTRIES))]
    # The scores are calibrated, and the model is least sure near its boundary.
    doubt = 0.16 * (1 - abs(a)) + 0.2 * (fault == "doubt")
    errors = doubt + 0.17 * is_night + 0.15 * (fault == "loss") + 0.55 * (fault == "segment" and country == "NZ")
    truth = a + 1.5 * b > 0 if fault == "concept" else a > 0
    amount = None if fault == "null" else round((20_000 if fault == "unit" else 200) * amount, 2)
    return {
        "features": {"a": a, "b": b, "amount": amount, "country": country},
        "label": int(truth != (luck < errors)),
        "prediction": int(a > 0 and fault != "collapse"),
        "score": round(1 - doubt if a > 0 else doubt, 3),
        "model": "fraud",
        "model_version": "v1",
    }


def write_lines(path, messages):
    path.write_bytes(b"".join(message + b"\n" for message in messages if message is not None))
    return path


def _encode(fields):
    return json.dumps(fields).encode()
