"""Reads a models topic."""

import logging
from collections.abc import Iterator

from streamproc.events import BadEvent, ModelPublished, decode_event
from streamproc.kafka.reader import TopicReader

log = logging.getLogger(__name__)


def new_models(reader: TopicReader, positions: dict[int, int]) -> Iterator[ModelPublished]:
    """The models after `positions`, which move along as they are read. Anything else is logged and skipped."""
    for partition, held in reader.spans().items():
        position = positions.get(partition, 0)
        # A topic that ends before our position was made anew.
        first = position if position <= held.stop else 0
        for offset, value in reader.read(partition, first, held.stop - 1) if first < held.stop else ():
            positions[partition] = offset + 1
            try:
                event = decode_event(value)
            except BadEvent as reason:
                log.warning("Skipped offset %d of %r: %r", offset, reader.topic, str(reason))
                continue
            if isinstance(event, ModelPublished):
                yield event
        positions[partition] = held.stop
