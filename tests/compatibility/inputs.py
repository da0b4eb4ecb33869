"""The inputs that the fixtures were made from. They use only `random()`, whose numbers Python keeps for each seed."""

import json
import random

TOPIC, PARTITION = "scores", 2
LENGTH = 7000
FLIPS = {"fraud": (1600, 3600), "triage": (2000, 4600)}
"""For each model, the offset at which its concept flips, and the one at which it flips back."""
UNUSABLE, TOMBSTONES = (70, 6100), (90, 6200)
JOIN_WAIT = 60_000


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


def write_lines(path, messages):
    path.write_bytes(b"".join(message + b"\n" for message in messages if message is not None))
    return path


def _encode(fields):
    return json.dumps(fields).encode()
