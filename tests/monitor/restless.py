"""Seeded streams on which much happens: steps, slopes, blips, repeats and releases."""

import numpy as np
import orjson


def restless_messages(seed, stretches=40, classes=3):
    random, messages = np.random.default_rng(seed), []
    accuracy, turn, release = 0.9, 0, 0
    for _ in range(stretches):
        length = int(random.choice([15, 40, 150, 600, 2500]))
        target = random.uniform(0.4, 0.98)
        accuracies = np.linspace(accuracy if random.random() < 0.3 else target, target, length)
        accuracy, turn, release = target, turn + (random.random() < 0.3), release + (random.random() < 0.2)
        canary, repeats = random.choice([0, 0, 0.3]), random.choice([1] * 9 + [4])
        features = random.random((length, 2)).round(3)
        labels = ((features[:, 0] * classes).astype(int) + turn) % classes
        predictions = np.where(random.random(length) < accuracies, labels, (labels + 1) % classes)
        versions = release + (random.random(length) < canary)
        for row, label, prediction, version in zip(
            *(each.tolist() for each in (features, labels, predictions, versions)), strict=True
        ):
            record = {"features": row, "label": label, "prediction": prediction, "model_version": f"v{version}"}
            messages += [orjson.dumps(record)] * repeats
    return messages


def sliding_messages(seed):
    """One long, gradual fall in accuracy."""
    random = np.random.default_rng(seed)
    hits = random.random(14_000) < np.interp(np.arange(14_000), [2000, 14_000], [0.98, 0.3])
    labels = random.integers(2, size=len(hits))
    pairs = zip(labels.tolist(), np.where(hits, labels, 1 - labels).tolist(), strict=True)
    return [orjson.dumps({"label": label, "prediction": prediction}) for label, prediction in pairs]
