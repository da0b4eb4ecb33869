"""Tables of features, and what a judge makes of them."""

import numpy as np

from streamproc.judge.judge import Arrivals, Judge
from streamproc.judge.telling import Names
from streamproc.monitor.sampling import draw
from streamproc.settings import Settings
from streamproc.state.cells import as_cells, code_of
from streamproc.state.digest import UNLABELLED
from streamproc.state.judge import JudgeState
from streamproc.state.monitor import Drawing
from streamproc.state.reference import Drawn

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


def arrivals_of(table, predictions, labels=None, scores=None, times=None):
    """As one partition of a file gives them. Classes are numbers, and times are in seconds."""
    count = len(predictions)
    offsets, zeros, is_new = np.arange(count), np.zeros(count, int), np.ones(count, bool)
    places, texts = np.flatnonzero(draw(Drawing(), zeros, 0)), set()
    cells = np.zeros((len(places), len(table)), np.float32)
    for number, column in enumerate(table.values()):
        if column.dtype.kind in "fiub":
            cells[:, number] = as_cells(column[places])
            continue
        own = column[places].tolist()
        texts.update(cell for cell in own if isinstance(cell, str))
        cells[:, number] = [
            code_of(cell) if isinstance(cell, str) else np.nan if cell is None else cell for cell in own
        ]
    labels = np.full(count, UNLABELLED, np.uint8) if labels is None else labels.astype(np.uint8)
    predictions, scores = predictions.astype(np.uint8), np.full(count, np.nan) if scores is None else scores
    fields, scores = np.zeros((len(places), 2), np.float32), scores.astype(np.float16).astype(np.float32)
    every = Drawn(labels, predictions, is_new, scores, *[np.zeros((count, 0), np.float32)] * 2)
    drawn = Drawn(labels[places], predictions[places], is_new[places], scores[places], cells, fields)
    written = [None] * len(places) if times is None else [str(int(time)) for time in times[places]]
    names = Names(list(range(10)), list(table), [])
    return Arrivals(zeros, offsets, zeros, every, places, drawn, written, list(texts), names)


def incidents_of(*columns, settings=None, **more):
    """All events of a judge that gets `arrivals_of` these."""
    judge = Judge(settings or Settings(), "t", "default", JudgeState())
    return [event for _, events in judge.add(arrivals_of(*columns, **more)) for event in events]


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
