"""Tables of features, as the check of feature health is given them."""

import numpy as np

from streamproc.checks.health import Health
from streamproc.checks.seen import NO_TEXT, Cells, Seen
from streamproc.monitor.sampling import weights_of
from streamproc.settings import Settings
from streamproc.state.digest import UNLABELLED, Rows, numbered
from streamproc.state.health import HealthState

COUNTRIES = {"US": "United States", "DE": "Germany", "FR": "France", "GB": "Britain", "BR": "Brazil", "NZ": "Aotearoa"}


def shop(random, count):
    return {
        "amount": random.lognormal(3.5, 1, count).round(2),
        "trust": random.normal(5, 1, count),
        "balance": random.normal(0, 1, count),
        "age": random.integers(18, 80, count).astype(float),
        "tenure": np.where(random.random(count) < 0.1, np.nan, random.exponential(400, count).round()),
        "items": random.poisson(2, count).astype(float),
        "member": (random.random(count) < 0.4).astype(float),
        "country": random.choice(list(COUNTRIES), count, p=[0.35, 0.25, 0.18, 0.12, 0.08, 0.02]).astype(object),
        "device": random.choice(["phone", "desktop", "tablet"], count, p=[0.55, 0.35, 0.1]).astype(object),
        "session": random.gamma(9, 10, count),
    }


def changed(table, name, change, which):
    """`change` takes one cell."""
    column = table[name].astype(object)
    column[which] = [cell if cell != cell else change(cell) for cell in column[which]]
    return table | {name: column}


def seen_of(table, predictions, first_offset=10_000, seconds_apart=0):
    count = len(predictions)
    offsets, zeros = first_offset + np.arange(count), np.zeros(count, int)
    weights = weights_of(offsets, 0)
    sampled, texts = np.flatnonzero(weights), {}
    numbers = np.full((len(sampled), len(table)), np.nan)
    words = np.full(numbers.shape, NO_TEXT, np.int32)
    for place, column in enumerate(table.values()):
        if column.dtype.kind in "fiub":
            numbers[:, place] = column[sampled]
            continue
        cells = column[sampled].tolist()
        words[:, place] = [texts.setdefault(cell, len(texts)) if isinstance(cell, str) else NO_TEXT for cell in cells]
        numbers[:, place] = [np.nan if cell is None or isinstance(cell, str) else cell for cell in cells]
    stamps, labels = offsets * seconds_apart * 1000, np.full(count, UNLABELLED)
    rows = Rows(offsets, stamps, zeros, labels, predictions, zeros, zeros, zeros, weights, numbered(weights > 0))
    cells, classes = Cells(list(table), numbers, words, list(texts)), list(range(predictions.max() + 1))
    return Seen(zeros, rows, classes, [None], 0, offsets, np.ones(count, bool), sampled, cells, cells)


def part_of(seen, first, end):
    span, own = slice(first, end), slice(*np.searchsorted(seen.sampled, [first, end]))
    return seen._replace(
        partitions=seen.partitions[span],
        rows=seen.rows.take(span),
        is_new=seen.is_new[span],
        sampled=seen.sampled[own] - first,
        features=seen.features.take(own),
    )


def concerns_of(seen, size=10_000, state=None):
    """Each with the place of its record."""
    check = Health(Settings(), state or HealthState())
    starts = range(0, len(seen.is_new), size)
    return [(first + place, told) for first in starts for place, told in check.add(part_of(seen, first, first + size))]


def payments(count, start):
    """The label follows the amount, which the model gets in cents from `start`."""
    random = np.random.default_rng(3)
    for place in range(count):
        size, trust = random.normal(size=2).tolist()
        cents = place >= start
        features = {"amount": float(np.exp(size)) * (100 if cents else 1), "trust": trust}
        label = int(size + trust + 0.3 * random.normal() > 0)
        yield {"features": features, "prediction": int(size + 4.6 * cents + trust > 0), "label": label}


def unlabelled(records):
    return [{name: value for name, value in record.items() if name != "label"} for record in records]
