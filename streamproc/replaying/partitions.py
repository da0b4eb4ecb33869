"""Runs a replay's partitions through the pipeline: one after another, or side by side in processes."""

import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from streamproc.control import Order
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.options import InputFormat
from streamproc.events import Published, Scorecard, Summary, decode_event
from streamproc.incident_text import OpenIncidents
from streamproc.records import BadRecord, Value, is_absent, parse_fields
from streamproc.replaying.earnings import Earnings
from streamproc.replaying.errors import BadRequest, ReplayError
from streamproc.replaying.sources import Messages, Partition, Source, topic_partition
from streamproc.settings import Settings
from streamproc.support.progress import ShowProgress

if TYPE_CHECKING:
    from streamproc.pool.observations import Observation
    from streamproc.pool.pool import Pool
    from streamproc.replaying.closed_loop import Answer, ClosedLoop
    from streamproc.replaying.detector_replay import DetectorReplay
    from streamproc.replaying.replay import Replay
    from streamproc.state.baseline import Learnt

WritePredictions = Callable[[Sequence["Answer"]], None]

REGISTRY_PATIENCE = 120.0
_RECORDS_WORTH_A_PROCESS = 200_000


class StreamWatcher(NamedTuple):
    """Looks at a partition's streams after each batch, in whichever process replays it."""

    update: Callable[[dict[Any, Any], int, dict[str, Any]], None]
    """Called with `findings`, the partition's number and its streams' states. Other processes import it by name."""
    findings: dict[Any, Any]
    """No key may belong to two partitions, since the findings of several processes are merged."""
    longest_step: int
    """The most records that may pass between two looks."""
    observe: Callable[[dict[Any, Any], int | None, "list[Observation]", list[Published]], None]
    """Called with `findings`, the pool's partition if it has only one of several, what it saw, and the events."""

    def look_at(self, pool: "Pool | None", partition: int | None, events: list[Published]) -> None:
        """Once before the pool's first records, and then after each batch."""
        if pool:
            self.observe(self.findings, partition, pool.take_observations(), events)


class Job(NamedTuple):
    settings: Settings
    train: int
    batch_size: int
    detector: str | None
    input_format: InputFormat
    watcher: StreamWatcher | None = None
    serve: bool = False
    orders: Sequence[Order] = ()
    keeps_what_is_learnt: bool = False

    def is_plain_for(self, source: Source) -> bool:
        """Whether it is the workers' own pipeline, on the source's own predictions."""
        return not (self.detector or self.serve or source.lacks_predictions)


@dataclass
class Tally:
    show_progress: ShowProgress
    read: int = 0
    records: int = 0
    tombstones: int = 0
    unlabelled: int = 0
    earnings: Earnings = field(default_factory=Earnings)
    still_open: OpenIncidents = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    scorecards: list[Scorecard] = field(default_factory=list)

    learnt: "dict[str, Learnt]" = field(default_factory=dict)

    def close(self, pool: "Pool", job: Job) -> None:
        self.learnt |= pool.learnt() if job.keeps_what_is_learnt else {}
        self.still_open |= {incident.incident_id: incident for incident in pool.open_incidents()}
        self.notes += pool.take_notes()
        self.scorecards += pool.scorecards()

    def add(self, other: "Tally") -> None:
        self.records += other.records
        self.tombstones += other.tombstones
        self.unlabelled += other.unlabelled
        self.earnings.add(other.earnings)
        self.still_open |= other.still_open
        self.notes += other.notes
        self.scorecards += other.scorecards
        self.learnt |= other.learnt


def replay_partition(
    source: Source, partition: Partition, job: Job, tally: Tally, write: WritePredictions
) -> Iterator[Published]:
    driver = _driver(source, partition, job, tally.earnings)

    def pool() -> "Pool | None":
        # Asked for each time, since a closed loop may go back to a copy.
        layer = getattr(getattr(driver, "learner", driver), "first_layer", None)
        return layer.pool if layer else None

    def watched(events: list[Published]) -> list[Published]:
        if job.watcher:
            is_one_of_several = source.origin is not None and len(source.origin[1]) > 1
            job.watcher.look_at(pool(), partition.number if is_one_of_several else None, events)
        return events

    def step(action: Callable[..., list[Published]], *batch: Any) -> list[Published]:
        if not hasattr(driver, "take_predictions"):
            return watched(action(*batch))
        try:
            events = action(*batch)
        except ValueError as error:
            raise ReplayError(str(error)) from None
        write(driver.take_predictions())
        return watched(events)

    watched([])
    if first := pool():
        first.hear(job.orders)
    skips_unlabelled = job.settings.labels_optional and not job.is_plain_for(source)
    for messages in partition.batches:
        offsets, values, share, _ = messages
        fed = _labelled(messages) if skips_unlabelled else messages
        tally.unlabelled += len(offsets) - len(fed.offsets)
        if len(fed.offsets):
            yield from step(driver.feed, fed.offsets, fed.values, fed.timestamps)
        if job.watcher:
            job.watcher.update(job.watcher.findings, partition.number, driver.monitor.stream_states())
        partition.forget_before(driver.monitor.oldest_needed_offset)
        tally.read += len(offsets)
        tally.tombstones += values.count(None) if source.origin and not all(values) else 0
        tally.show_progress(tally.read, share)
    yield from step(driver.close)
    if last := pool():
        tally.close(last, job)
    tally.records += driver.monitor.records
    tally.notes += getattr(driver.monitor, "notes", [])
    tally.unlabelled += getattr(driver.monitor, "unlabelled", 0)


def _labelled(messages: Messages) -> Messages:
    """And the unusable ones, for their dead letters."""
    kept = [not _is_unlabelled(value) for value in messages.values]
    offsets, values, share, timestamps = messages
    timestamps = None if timestamps is None else list(compress(timestamps, kept))
    return Messages(list(compress(offsets, kept)), list(compress(values, kept)), share, timestamps)


def _is_unlabelled(value: Value) -> bool:
    try:
        return is_absent(parse_fields(value).get("label"))
    except BadRecord:
        return False


def processes_for(source: Source, wanted: int | None) -> int:
    """A process takes a second to start, so unless told otherwise a small topic does without."""
    spans = source.origin[1].values() if source.origin else ()
    worthwhile = min(os.cpu_count() or 1, sum(map(len, spans)) // _RECORDS_WORTH_A_PROCESS)
    return min(wanted or worthwhile, len(spans))


def replay_in_processes(source: Source, job: Job, processes: int, tally: Tally) -> Iterator[Published]:
    """The same events in the same order. Those of a later partition wait in a temporary file."""
    import multiprocessing
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait

    assert source.origin is not None
    spans, context = source.origin[1], multiprocessing.get_context("spawn")
    total, portable = sum(map(len, spans.values())), replace(source, partitions=[])
    # A task is pickled late, by another thread, so it must not share the findings that this one adds to.
    task = job._replace(watcher=job.watcher and job.watcher._replace(findings={}))
    read, stop = context.Value("q", 0), context.RawValue("b", 0)
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(processes, context, _join, (read, stop, os.getpid())) as pool,
    ):
        paths = {number: Path(folder, str(number)) for number in spans}
        futures = {path: pool.submit(_replay_to_file, portable, number, task, path) for number, path in paths.items()}
        try:
            for path, future in futures.items():
                while wait([future], timeout=0.2).not_done:
                    tally.show_progress(read.value, read.value / total)
                own, findings = future.result()
                if job.watcher:
                    job.watcher.findings.update(findings)
                tally.add(own)
                with path.open("rb") as lines:
                    yield from (event for event in map(decode_event, lines) if not isinstance(event, Summary))
        except BrokenExecutor:
            raise ReplayError("a replay process was ended from outside, perhaps for memory: lower --jobs") from None
        finally:
            stop.value = 1


_shared: dict[str, Any] = {}


def _join(read: Any, stop: Any, parent: int) -> None:
    """In a child: keep the progress counter, and end as soon as the parent is done or gone."""

    def watch() -> None:
        while not stop.value and os.getppid() == parent:
            time.sleep(0.05)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _shared["read"] = read
    threading.Thread(target=watch, daemon=True).start()


def _show_nothing(_records: int, _share: float | None) -> None:
    """Unlike a closure, it can be sent to another process."""


def _replay_to_file(source: Source, number: int, job: Job, path: Path) -> tuple[Tally, dict[Any, Any]]:
    from streamproc.kafka.reader import TopicReader

    def count(records: int, _share: float | None) -> None:
        with _shared["read"].get_lock():
            _shared["read"].value += records
        tally.read = 0

    assert source.origin is not None
    (connection, spans), tally = source.origin, Tally(count)
    with TopicReader(connection, source.topic) as reader, path.open("wb") as file:
        decoder = Decoder(job.input_format, job.settings, REGISTRY_PATIENCE, topic=source.topic)
        decoder.tasks = source.tasks or decoder.tasks
        partition = topic_partition(reader, spans, number, job.batch_size, decoder, not source.lacks_predictions)
        for event in replay_partition(source, partition, job, tally, lambda rows: None):
            file.write(event.to_json() + b"\n")
    findings = job.watcher.findings if job.watcher else {}
    return replace(tally, show_progress=_show_nothing), findings


def _driver(
    source: Source, partition: Partition, job: Job, earnings: Earnings
) -> "Replay | DetectorReplay | ClosedLoop":
    """Imported here, so that the command's help and errors do not wait for the compiled kernels."""
    from streamproc.replaying.closed_loop import ClosedLoop
    from streamproc.replaying.replay import Replay
    from streamproc.replaying.two_layers import TwoLayerLearner

    settings, place = job.settings, (source.topic, partition.number)
    if job.detector:
        from streamproc.baselines.methods import method_named
        from streamproc.replaying.detector_replay import DetectorReplay, SingleLayerLearner

        method = method_named(job.detector, settings.model_dump(exclude_unset=True))
        settings = method.settings
        if method.new_detector and source.lacks_predictions:
            return ClosedLoop(SingleLayerLearner(method.new_detector, settings, *place, job.train), job.train)
        if method.new_detector:
            return DetectorReplay(method.new_detector, settings, *place)
    try:
        if source.lacks_predictions:
            return ClosedLoop(TwoLayerLearner(settings, *place, partition.read), job.train)
        if job.serve:
            learner = TwoLayerLearner(settings, *place, partition.read, earnings)
            return ClosedLoop(learner, 0, learner.answers)
        return Replay(settings, *place, partition.read)
    except ValueError as error:  # A setting that only the pipeline can judge.
        raise BadRequest(str(error)) from None
