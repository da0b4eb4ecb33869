"""Monitors, pool and validators back to back, for all partitions of a topic at once."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from streamproc.decoding.batch import Batch
from streamproc.events import Candidate, Published
from streamproc.monitor.monitor import Monitor
from streamproc.pool.merge import FOR_EVER
from streamproc.pool.pool import Pool
from streamproc.records import Value
from streamproc.replaying.errors import BadRequest
from streamproc.replaying.partitions import Job, Tally
from streamproc.replaying.replay import is_upkeep
from streamproc.replaying.sources import Source
from streamproc.state.digest import Digest
from streamproc.validator.pooled import records_of
from streamproc.validator.validator import Validator


def replay_pooled(source: Source, job: Job, tally: Tally) -> Iterator[Published]:
    """The partition that is furthest behind is read next, so that few records wait in the pool."""
    partitions = {partition.number: partition for partition in source.partitions}
    count, settings = max(partitions) + 1, job.settings
    total = sum(map(len, source.origin[1].values())) if source.origin else 0
    monitors = {number: Monitor(settings, source.topic, number) for number in partitions}
    pool, validators = Pool(settings, source.topic), defaultdict[int, Validator](lambda: Validator(settings))
    pool.hear(job.orders)
    try:
        validators[0]
    except ValueError as error:  # A setting that only the validator can judge.
        raise BadRequest(str(error)) from None

    def read(partition: int, first: int, last: int) -> Iterable[tuple[int, Value]]:
        return partitions[partition].read(first, last)

    def judged(events: list[Published]) -> Iterator[Published]:
        for event in events:
            if not is_upkeep(event):
                yield event
            if isinstance(event, Candidate):
                yield from validators[event.partition].process(event, records_of(event, read))
        if job.watcher:
            job.watcher.look_at(pool, None, events)

    def ended(number: int) -> list[Published]:
        return pool.process(0, Digest(number, FOR_EVER, FOR_EVER, partitions=count))

    if job.watcher:
        job.watcher.look_at(pool, None, [])
    for number in set(range(count)) - partitions.keys():
        ended(number)
    behind = [(0, 0, number) for number in sorted(partitions)]
    while behind:
        *_, number = heapq.heappop(behind)
        if (messages := next(partitions[number].batches, None)) is None:
            yield from judged(ended(number))
            continue
        batch = Batch.of(messages.offsets, messages.values, labels_optional=settings.labels_optional)
        events, digest = monitors[number].digest(batch, messages.timestamps)
        yield from judged(events + pool.process(0, replace(digest, partitions=count)))
        heapq.heappush(behind, (digest.timestamp, digest.next_offset, number))
        if job.watcher:
            job.watcher.update(job.watcher.findings, number, monitors[number].stream_states())
        tally.read += len(messages.offsets)
        tally.tombstones += 0 if all(messages.values) else messages.values.count(None)
        tally.show_progress(tally.read, tally.read / total if total else None)
    last_looks = [event for monitor in monitors.values() for event in monitor.close() if isinstance(event, Candidate)]
    yield from judged(pool.close(last_looks))
    tally.close(pool, job)
    tally.notes += next(filter(None, (each.notes for each in monitors.values())), [])  # All say much the same.
    tally.records += sum(monitor.records for monitor in monitors.values())
    tally.unlabelled += sum(monitor.unlabelled for monitor in monitors.values())
