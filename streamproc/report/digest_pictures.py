"""Pictures of an incident's features for the dashboard, from the digests that the pool had read by then."""

import bisect
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from streamproc.events import Incident
from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection
from streamproc.kafka.names import GROUP_HEADER
from streamproc.kafka.reader import TopicReader
from streamproc.pool.merge import Piece
from streamproc.pool.merged import merged_of
from streamproc.records import Label
from streamproc.report.feature_pictures import KEPT_ROWS, FeaturePictures, is_pictured
from streamproc.state.digest import Digest, Part, shard_of
from streamproc.state.digest_bytes import unpack_digest
from streamproc.state.envelope import StateError
from streamproc.state.pool import Intake

Pictures = dict[str, Any]
Walk = Callable[[range], Iterator[Digest]]
"""The group's digests at these offsets, which may fall."""

# These are judgements. They bound the dashboard's memory, and what it asks of Kafka.
PICTURED_INCIDENTS = 20
_MESSAGES_AT_ONCE, _MOST_BYTES_A_WALK = 64, 64 * 2**20


class DigestPictures:
    """Reads in a thread of its own, so that the page goes on refreshing."""

    def __init__(self, connection: Connection, topic: str, group: str) -> None:
        self._connection, self._topic, self._tag = connection, f"{topic}.digests", (GROUP_HEADER, group.encode())
        self.of_incident: dict[str, Pictures | str] = {}
        """Or why there are none."""
        self._latest: dict[str, Incident] = {}
        self._pending: set[str] = set()
        self._running: tuple[str, Future[Pictures | None]] | None = None
        self._thread, self._closed = ThreadPoolExecutor(1), threading.Event()

    def close(self) -> None:
        self._closed.set()
        self._thread.shutdown()

    def note(self, event: Incident) -> None:
        if is_pictured(event):
            self._latest[event.incident_id] = event
            self._pending.add(event.incident_id)

    def advance(self, incidents: list[Incident]) -> bool:
        """Whether anything has changed. The most urgent incident comes first."""
        has_finished = self._running is not None and self._running[1].done()
        if self._running and has_finished:
            (incident_id, future), self._running = self._running, None
            try:
                self.of_incident[incident_id] = future.result() or "The digests hold too little of these features."
            except (BrokerError, StateError) as error:
                self.of_incident[incident_id] = f"The features could not be read: {error}."
        for gone in self._latest.keys() - {incident.incident_id for incident in incidents}:
            del self._latest[gone]
            self._pending.discard(gone)
            self.of_incident.pop(gone, None)
        for incident_id in (incident.incident_id for incident in incidents[:PICTURED_INCIDENTS]):
            if incident_id in self._pending and not self._running:
                self._pending.remove(incident_id)
                self.of_incident.setdefault(incident_id, "The features are being read.")
                self._running = incident_id, self._thread.submit(self._read, self._latest[incident_id])
                return True
        return has_finished

    def _read(self, event: Incident) -> Pictures | None:
        with TopicReader(self._connection, self._topic, patience=ANSWER_SECONDS) as reader:
            spans = reader.spans()
            shard = shard_of(event.model, len(spans))
            return pictures_of(event, spans[shard], lambda offsets: self._walk(reader, shard, offsets))

    def _walk(self, reader: TopicReader, shard: int, offsets: range) -> Iterator[Digest]:
        read = 0
        for first in range(0, len(offsets), _MESSAGES_AT_ONCE):
            if read > _MOST_BYTES_A_WALK or self._closed.is_set():
                return
            some = offsets[first : first + _MESSAGES_AT_ONCE]
            for message in reader.messages(shard, range(min(some), max(some) + 1))[:: offsets.step]:
                read += len(message)
                if self._tag in (message.headers() or ()):
                    yield unpack_digest(message.value() or b"")


def pictures_of(event: Incident, span: range, walk: Walk) -> Pictures | None:
    """`span` has the offsets of the digests. None if they no longer hold enough of the event's records."""

    def next_own(start: int) -> Digest | None:
        return next((each for each in walk(range(start, span.stop)) if each.partition == event.partition), None)

    def is_past(start: int) -> bool:
        return (digest := next_own(start)) is None or digest.next_offset > event.offset

    start = span.start + bisect.bisect_left(span, True, key=is_past)
    deciding = next_own(start)
    if not deciding or not any(event.offset in part.rows.offsets for part in _parts(deciding, event)):
        return None
    pieces = _up_to(deciding, event, walk(range(start, span.stop)))
    earlier, floor = _back_from(deciding, event, walk(range(start - 1, span.start - 1, -1)), pieces)
    classes: list[Label] = []
    merged, pictures = merged_of(_each_once(earlier + pieces), classes, classes.append, Intake()), FeaturePictures()
    pictures.add(merged.take(int(np.searchsorted(merged.rows.timestamps, floor)), None))
    pictures.take(event)
    return pictures.of_incident.get(event.incident_id)


def _parts(digest: Digest, event: Incident) -> list[Part]:
    is_wanted = digest.partition in (*event.partitions, event.partition)
    return [part for part in digest.parts if is_wanted and part.model == event.model]


def _up_to(deciding: Digest, event: Incident, later: Iterator[Digest]) -> list[Piece]:
    """In a backlog, other partitions' records of the same time may have been read much later."""
    pieces, behind = [], {*event.partitions, event.partition}
    for digest in later:
        if digest.partition in behind:
            pieces += [Piece(digest.partition, part) for part in _parts(digest, event)]
            has_passed = digest.timestamp > deciding.timestamp or digest.caught_up_at >= deciding.read_at
            if has_passed or digest.partition == event.partition:
                behind.remove(digest.partition)
        if not behind:
            break
    return pieces


def _back_from(
    deciding: Digest, event: Incident, earlier: Iterator[Digest], later: list[Piece]
) -> tuple[list[Piece], int]:
    """The records, and the timestamp from which no partition's are missing: 0 if the digests ran out first."""
    pieces: list[Piece] = []
    reached = dict.fromkeys({*event.partitions, event.partition}, deciding.timestamp)
    times = np.concatenate([part.rows.timestamps[part.rows.sampled > 0] for _, part in later])
    for digest in earlier:
        for part in _parts(digest, event):
            times = np.append(times, part.rows.timestamps[part.rows.sampled > 0])
            if part.rows.timestamps[0] <= deciding.timestamp:
                pieces.append(Piece(digest.partition, part))
        if digest.partition in reached and digest.timestamp < reached[digest.partition]:
            reached[digest.partition] = digest.timestamp
            floor = max(reached.values()) + 1
            if np.count_nonzero((floor <= times) & (times <= deciding.timestamp)) >= KEPT_ROWS:
                return pieces, floor
    return pieces, 0


def _each_once(pieces: list[Piece]) -> list[Piece]:
    """A monitor that takes over repeats some digests, and may cut them differently."""
    kept, next_offsets = [], dict[int, int]()
    for partition, part in sorted(pieces, key=lambda piece: int(piece.part.rows.offsets[0])):
        _, new = part.split(int(np.searchsorted(part.rows.offsets, next_offsets.get(partition, 0))))
        if len(new.rows.offsets):
            kept.append(Piece(partition, new))
            next_offsets[partition] = int(new.rows.offsets[-1]) + 1
    return kept
