"""Small streams, and a driver for the pipeline with no broker."""

import bisect

import numpy as np
import orjson

from streamproc.replaying.replay import Replay
from streamproc.settings import Settings


def turning(seed, concepts, width=4):
    """For each (records, angle), a boundary turned by that angle. The deployed model is right for the angle 0."""
    random = np.random.default_rng(seed)
    angles = np.concatenate([np.broadcast_to(angle, records) for records, angle in concepts])
    features = random.normal(size=(len(angles), width)).round(4)
    margins = np.cos(angles) * features[:, 0] + np.sin(angles) * features[:, 1] + 0.25 * random.normal(size=len(angles))
    return features, (margins > 0).astype(int), (features[:, 0] > 0).astype(int)


def messages(features, labels, predictions, **fields):
    """A field given as a list has one value for each record."""
    columns = {"features": features, "label": labels, "prediction": predictions} | fields
    columns = {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in columns.items()}
    return [
        orjson.dumps({name: value[row] if isinstance(value, list) else value for name, value in columns.items()})
        for row in range(len(labels))
    ]


def reader(offsets, values, expired_below=0):
    def read(first, last):
        start, end = bisect.bisect_left(offsets, max(first, expired_below)), bisect.bisect_right(offsets, last)
        return zip(offsets[start:end], values[start:end], strict=True)

    return read


def drive(pipeline, offsets, values, batch=1000):
    events = []
    for start in range(0, len(values), batch):
        events += pipeline.feed(offsets[start : start + batch], values[start : start + batch])
    return events + pipeline.close()


def replay(values, settings=None, offsets=None, batch=1000, expired_below=0):
    offsets = offsets or range(len(values))
    return drive(Replay(settings or Settings(), "t", 0, reader(offsets, values, expired_below)), offsets, values, batch)


def of_type(events, kind):
    return [event for event in events if event.type == kind]
