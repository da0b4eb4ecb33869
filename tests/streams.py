"""Seeded streams for tests: a fixed model scores records whose concept changes at known offsets."""

import csv
import json
import random
from bisect import bisect_right

FEATURES = ("a", "b", "c")


def drifting_stream(length, changes=(), *, seed=0, noise=0.05, predictions=True, **fields):
    """Records whose label follows `a + b`, and after each change in turn `a - b` or `a + b` again.

    The model knows only the first concept, so it is right half the time under the second. `c` never matters.
    `fields` are added to every record.
    """
    generator = random.Random(seed)
    records = []
    for offset in range(length):
        a, b, c = (round(generator.uniform(-1, 1), 4) for _ in FEATURES)
        truth = (a - b if bisect_right(changes, offset) % 2 else a + b) > 0
        record = {"features": {"a": a, "b": b, "c": c}, "label": int(truth != (generator.random() < noise)), **fields}
        if predictions:
            record["prediction"] = int(a + b > 0)
        records.append(record)
    return records


def bad_release_stream(length, release, *, seed=0):
    """A stable concept, whose model gets two predictions in five wrong from `release` on."""
    generator = random.Random(f"release {seed}")
    records = drifting_stream(length, seed=seed)
    for record in records[release:]:
        record["prediction"] ^= generator.random() < 0.4
    return records


def as_messages(records):
    return [json.dumps(record).encode() for record in records]


def write_json_lines(path, records):
    path.write_bytes(b"".join(message + b"\n" for message in as_messages(records)))
    return path


def write_csv(path, records):
    rows = [record["features"] | {key: record[key] for key in record if key != "features"} for record in records]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def write_usenet_stand_in(folder):
    """It has the length and the drifts of USENET1."""
    rows = drifting_stream(1500, [300, 600, 900, 1200], predictions=False)
    lines = [",".join(map(str, [*row["features"].values(), ("no", "yes")[row["label"]]])) for row in rows]
    head = ["@relation r", *(f"@attribute {name} numeric" for name in "abc"), "@attribute class {no,yes}", "@data"]
    (folder / "usenet1.arff").write_text("\n".join(head + lines))
