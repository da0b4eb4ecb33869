"""Brings a local store up to date with the changelog.

The changelog has the entries of all ids, whoever wrote them. A joiner that works alone ends a transaction with
`progress`. One that shares ends it with `progress/3-of-8` for each of its partitions. Later ones overrule earlier ones.
"""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from copy import deepcopy
from dataclasses import replace
from itertools import compress

from confluent_kafka import OFFSET_BEGINNING

from streamproc.joiner.placement import are_within
from streamproc.kafka.connection import Connection
from streamproc.state.envelope import StateError, pack, unpack
from streamproc.state.join_entry import Entry, time_of
from streamproc.state.join_plan import Share
from streamproc.state.join_progress import JoinState, Mark, Progress
from streamproc.state.join_store import JoinStore
from streamproc.workers.join.transactions import committed_so_far

ENTRY_PREFIX, _PROGRESS_KEY = b"id/", b"progress"
_ENTRIES_AT_ONCE = 5000  # About as many as a step holds.
_TRUSTED_SECONDS = 12 * 3600
"""Kafka keeps a deletion for a day, so a store that was left for longer may never hear of it."""

log = logging.getLogger(__name__)


def progress_messages(progress: Progress, share: Share | None) -> dict[bytes, bytes]:
    if share is None:
        return {_PROGRESS_KEY: pack(progress)}
    messages = {}
    for number in share.partitions:
        own = {topic: {number: at[number]} for topic, at in progress.positions.items() if number in at}
        messages[b"%s/%d-of-%d" % (_PROGRESS_KEY, number, share.count)] = pack(replace(progress, positions=own))
    return messages


class _Sum:
    """What the progress messages since `mark` add up to, for the holder of `share`."""

    def __init__(self, mark: Mark | None, share: Share | None) -> None:
        self._mark, self._share = mark, share
        self._progress = deepcopy(mark.progress) if mark else Progress()
        self._times: dict[int, int] = {}
        self._count = 0
        self.offset: int | None = None

    @property
    def is_of_parts(self) -> bool:
        return bool(self._times)

    def add(self, key: bytes, found: Progress, offset: int) -> bool:
        """False if it does not continue from the mark."""
        part, _, count = key.partition(b"/")[2].partition(b"-of-")
        number, mark, self.offset = int(part) if part else None, self._mark, offset
        if mark is not None:
            if found.history != mark.progress.history or offset < mark.offset:
                return False
            if offset == mark.offset:
                is_copy = number is None and mark.share is None
                return found == mark.progress if is_copy else found.steps <= mark.progress.steps
            is_own = number is None or self._share is None or number in self._share.partitions
            if is_own and found.steps <= mark.progress.steps:
                return False
        if number is None:
            self._progress, self._times = found, {}
            return True
        progress, self._count, self._times[number] = self._progress, int(count), found.join.latest_time
        progress.history, progress.steps = found.history, max(progress.steps, found.steps)
        progress.topic_ids |= found.topic_ids
        for topic, positions in found.positions.items():
            progress.positions.setdefault(topic, {}).update(positions)
        return True

    def progress(self) -> Progress:
        """Time goes on from the partition that is furthest behind."""
        numbers, join = self._share.partitions if self._share else range(self._count), self._progress.join
        time = min((self._times.get(number, join.latest_time) for number in numbers), default=join.latest_time)
        return replace(self._progress, join=replace(join, latest_time=time))


class Recovery:
    """The store ends up with the ids of `share`, or with all. Whoever else wrote those must be fenced already."""

    def __init__(self, connection: Connection, changelog: str, store: JoinStore, share: Share | None) -> None:
        self._connection, self._changelog, self._store, self._share = connection, changelog, store, share

    def run(self, goes_on: Callable[[], bool]) -> Progress | None:
        """None if `goes_on` said no before the end. Once it has said no, it must go on doing so."""
        mark = self._trusted_mark()
        if mark is not None:
            if (progress := self._catch_up(mark, goes_on)) is not None or not goes_on():
                return progress
            log.warning("The local store does not match '%s', so it is built anew", self._changelog)
        self._store.clear()
        return self._catch_up(None, goes_on) or (Progress() if goes_on() else None)

    def _trusted_mark(self) -> Mark | None:
        try:
            mark = unpack(Mark, "mark", self._store.mark or b"")
        except StateError:
            return None
        has_all_ids = mark.share is None or mark.share.covers(self._share)
        return mark if has_all_ids and abs(time.time() - mark.written_at) < _TRUSTED_SECONDS else None

    def _catch_up(self, mark: Mark | None, goes_on: Callable[[], bool]) -> Progress | None:
        """None if the changelog has no progress, or if it does not continue from `mark`."""
        total, start = _Sum(mark, self._share), mark.offset if mark else OFFSET_BEGINNING
        with closing(committed_so_far(self._connection, self._changelog, start, goes_on)) as batches:
            for messages in batches:
                changes: dict[bytes, bytes | None] = {}
                for message in messages:
                    key, value = message.key() or b"", message.value()
                    if not key.startswith(_PROGRESS_KEY):
                        if value is not None:
                            time_of(value)  # Refuses a damaged entry, and one of a later release.
                        changes[key.removeprefix(ENTRY_PREFIX)] = value
                    elif not total.add(key, unpack(Progress, self._changelog, value or b""), message.offset() or 0):
                        return None
                if self._share is not None:
                    changes = dict(compress(changes.items(), are_within(self._share, list(changes))))
                if changes:
                    # Unmarked until the end, since these may yet turn out to be of another changelog.
                    self._store.apply(changes)
        if total.offset is None or not goes_on():
            return None
        mark = Mark(total.progress(), total.offset, time.time(), self._share)
        if (self._share is not None or total.is_of_parts) and not self._take_stock(mark, goes_on):
            return None
        self._store.apply({}, pack(mark))
        return mark.progress

    def _take_stock(self, mark: Mark, goes_on: Callable[[], bool]) -> bool:
        """Drops the ids of others, and counts what waits among the rest. False if it was interrupted."""
        waiting = mark.progress.join.waiting = JoinState().waiting
        if self._share is not None:
            self._store.apply({}, pack(mark))  # A share is always counted anew, so this holds already.
        for entries in self._store.batches(_ENTRIES_AT_ONCE):
            if self._share is not None:
                own = dict(compress(entries.items(), are_within(self._share, list(entries))))
                if others := entries.keys() - own.keys():
                    self._store.apply(dict.fromkeys(others), pack(mark))
                entries = own
            for entry in map(Entry.unpack, entries.values()):
                waiting["predictions"] += len(entry.waiting)
                waiting["labels"] += entry.label is not None and len(entry.waiting) == len(entry.sources)
            if not goes_on():
                return False
        return True
