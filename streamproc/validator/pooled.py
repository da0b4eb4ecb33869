"""A pooled candidate counts its model's records. This finds them in the topic, and gives events real offsets."""

import base64
import heapq
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from streamproc.decoding.batch import usable_records
from streamproc.events import Alarm, BadEvent, Candidate, ModelPublished, Published
from streamproc.records import Record, Value
from streamproc.state.columns import Origins

# What a partition holds from one offset to another, both included.
ReadPartition = Callable[[int, int, int], Iterable[tuple[int, Value]]]

_OFFSETS_IN_TEXT = re.compile(r"(?<=detected at )offset|(?<=the drift at )offset|(?<=a sample of )offset")


def origins_of(candidate: Candidate) -> Origins:
    """Of its latest records, up to the one on which it was issued. Raises BadEvent."""
    try:
        origins = Origins.unpack(base64.b64decode(candidate.origins or ""))
    except (ValueError, zlib.error):
        raise BadEvent("the candidate's origins are damaged") from None
    if not len(origins.offsets):
        raise BadEvent("the candidate's origins are empty")
    return origins


def records_of(candidate: Candidate, read: ReadPartition) -> Iterator[tuple[int, Record]]:
    """Those of its span, in its order and under its offsets. Nothing is read until they are asked for."""
    first, last = candidate.span
    if candidate.origins is None:
        yield from usable_records(read(candidate.partition, first, last))
        return
    origins, by_partition = origins_of(candidate), []
    first = candidate.issued_offset + 1 - len(origins.offsets)
    origins = origins.take(slice(max(last + 1 - first, 0)))
    # One partition at a time, so that one connection serves. The messages wait unparsed, where they are smallest.
    for partition in np.unique(origins.partitions).tolist():
        places = np.flatnonzero(origins.partitions == partition)
        positions = dict(zip(origins.offsets[places].tolist(), (first + places).tolist(), strict=True))
        found = read(partition, min(positions), max(positions))
        by_partition.append([(positions[offset], value) for offset, value in found if offset in positions])
    yield from usable_records(heapq.merge(*by_partition, key=lambda message: message[0]))


def located(event: Published, candidate: Candidate, origins: Origins) -> Published:
    """An alarm gets the offsets of the partition on whose record it was raised, and any other those of the last."""
    first, changes = candidate.issued_offset + 1 - len(origins.offsets), dict[str, Any](partitions=candidate.partitions)
    partition, offset = int(origins.partitions[-1]), int(origins.offsets[-1])
    if isinstance(event, ModelPublished):
        changes |= {"trained_to_offset": offset, "position": candidate.issued_offset}
    elif isinstance(event, Alarm):
        partition = int(origins.partitions[max(event.detected_offset - first, 0)])
        for name in ("change_offset", "detected_offset", "confirmed_offset"):
            changes[name] = origins.offset_in(partition, getattr(event, name) - first, onwards=name == "change_offset")
    for name in {"reason", "evidence"} & type(event).model_fields.keys():
        if text := getattr(event, name):
            changes[name] = _OFFSETS_IN_TEXT.sub("pooled record", text)
    return event.model_copy(update=changes | {"partition": partition})
