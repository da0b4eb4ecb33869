"""The joiner agent: two topics in; the monitor's records and dead letters out."""

import logging
import threading
import time
from collections import Counter
from contextlib import closing
from functools import cached_property
from typing import get_args

from confluent_kafka import KafkaError, KafkaException

from streamproc.decoding.decoder import SAMPLE_RECORDS, Decoder, segment_name
from streamproc.joiner.joiner import Fate, FieldsOf, Joiner, Message, Side, Step
from streamproc.joiner.time_merge import Place
from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.refusals import is_denial
from streamproc.kafka.topic_ids import TopicIds
from streamproc.kafka.topics import (
    MAX_EVENT_BYTES,
    STATE_CONFIG,
    Cluster,
    MissingTopic,
    ensure_output_topics,
)
from streamproc.records import Value
from streamproc.state.join_progress import Progress
from streamproc.state.join_store import JoinStore
from streamproc.workers.health import READY
from streamproc.workers.join.input import JoinInput
from streamproc.workers.join.lease import Lease
from streamproc.workers.join.ledger import Ledger
from streamproc.workers.join.options import JoinOptions, seconds_in
from streamproc.workers.logs import log_events
from streamproc.workers.metrics import JOINER_METRICS, Metrics
from streamproc.workers.options import WorkerOptions

_SURVEY_SECONDS = 5.0
_SUMMARY_SECONDS = 60.0
_OUTAGE_SECONDS = 300.0
_GATHER_SECONDS = 0.1

log = logging.getLogger(__name__)


class JoinAgent:
    """One joiner of a group works, since only a reader of all partitions can put them in the order of time."""

    def __init__(
        self,
        connection: Connection,
        topic: str,
        options: WorkerOptions,
        join: JoinOptions,
        fields_of: FieldsOf,
        decoder: Decoder | None = None,
    ) -> None:
        """`decoder` is that of the predictions."""
        self._decoder = decoder or Decoder.plain()
        self._sample: list[Value] = []
        assert join.predictions_topic is not None
        assert join.labels_topic is not None
        self._connection, self._topic, self._join, self._fields_of = connection, topic, join, fields_of
        self._batch_size, self._cluster = options.batch_size, Cluster(connection)
        self._sides: dict[str, Side] = {join.predictions_topic: "predictions", join.labels_topic: "labels"}
        self._group, self._changelog = group_and_changelog(options.group, topic, "joiner")
        self._unlogged: Counter[tuple[Side, Fate]] = Counter()
        self._worked_at = time.monotonic()
        self.state = "starting"
        self.stopping = threading.Event()
        self.metrics = Metrics(JOINER_METRICS)
        for side in get_args(Side):
            for fate in get_args(Fate):
                self.metrics["join_messages_total"].labels(side, fate)

    def run(self) -> None:
        """Until `stopping` is set."""
        self._create_topics()
        with (
            JoinStore.first_free(self._join.directory / "joiner" / self._changelog) as store,
            Lease(self._connection, self._group, self._changelog) as lease,
        ):
            self.state = "recovering"
            while not self.stopping.wait(0.1):
                if lease.failure is not None:
                    raise lease.failure
                if lease.is_held:
                    self._try_to_work(lease, store)
                elif lease.has_joined:
                    if self.state != READY:
                        log.info("Ready, in group %s: standing by", self._group)
                    self.state, self._worked_at = READY, time.monotonic()

    def _create_topics(self) -> None:
        cluster = self._cluster
        partitions, _ = map(cluster.require, self._sides)
        predictions, _ = self._sides
        cluster.ensure(self._topic, partitions, {"max.message.bytes": str(MAX_EVENT_BYTES)}, like=predictions)
        ensure_output_topics(self._connection, self._topic)
        cluster.ensure(self._changelog, 1, STATE_CONFIG, like=predictions)

    def _try_to_work(self, lease: Lease, store: JoinStore) -> None:
        """Whatever went wrong, the changelog says where to go on, so most failures only start the work anew."""
        try:
            self._work(lease, store)
        except KafkaException as failure:
            error = failure.args[0]
            if is_denial(error) or error.code() == KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED:
                raise AccessError(f"the joiner '{self._group}' lacks a right: {error.str()}") from None
            if error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
                raise BrokerError(f"a joined record is too large: raise max.message.bytes of '{self._topic}'") from None
            self._pause_after(error.str())
        finally:
            self._log_summary()
            self.metrics["lag_offsets"].clear()
            self.metrics["join_waiting"].clear()

    def _pause_after(self, reason: str) -> None:
        if time.monotonic() - self._worked_at > _OUTAGE_SECONDS:
            raise BrokerError(f"the joiner cannot go on with Kafka at {self._connection.broker}: {reason}")
        log.warning("The work since the last commit is dropped, and will be done again: %s", reason)
        self.state = "waiting for Kafka"
        self.stopping.wait(1)

    def _work(self, lease: Lease, store: JoinStore) -> None:
        def goes_on() -> bool:
            return lease.is_held and not self.stopping.is_set()

        counts = self._partition_counts()
        self.state = "recovering"
        ledger = Ledger(self._connection, self._group, self._changelog, store)
        if (progress := ledger.restore(goes_on)) is None:
            return
        self._refuse_new_topics(progress)
        wait, period = (
            round(seconds_in(text) * 1000) if text else 0 for text in (self._join.join_wait, self._join.join_period)
        )
        optional = self._decoder.settings.labels_optional
        joiner = Joiner(store, wait, progress.join, self._fields_of, labels_optional=optional, period=period)
        places = [(topic, number) for topic in self._sides for number in range(counts[topic])]
        saved = _positions_in(progress) if progress.steps else lease.committed(places)
        starts, idle = {place: saved.get(place) for place in places}, seconds_in(self._join.join_idle)
        with closing(JoinInput(self._connection, self._sides, starts, idle, self._count_deleted)) as source:
            log.info(
                "Ready, in group %s: joining, with %d predictions and %d labels waiting",
                *(self._group, progress.join.waiting["predictions"], progress.join.waiting["labels"]),
            )
            self.state = READY
            self.metrics["recoveries_total"].inc()
            surveyed_at = summarised_at = time.monotonic()
            while goes_on():
                messages = source.read(self._batch_size)
                step = joiner.process(messages, source.watermark(progress.join.latest_time))
                self._check_segments(messages)
                if step.changes or not source.positions.items() <= saved.items():
                    self._refuse_new_topics(progress)  # After the read, so that no step holds a new topic's messages.
                    saved = saved | source.positions
                    for (topic, number), offset in saved.items():
                        progress.positions.setdefault(topic, {})[number] = offset
                    with self.metrics["checkpoint_seconds"].time():
                        ledger.commit(step, progress, self._topic, counts[self._topic])
                    lease.show(source.positions)
                    self._count(step)
                self._show_gauges(source, progress)
                if time.monotonic() - surveyed_at > _SURVEY_SECONDS:
                    self._refuse_new_topics(progress)
                    lease.show(source.positions)
                    if self._partition_counts() != counts:
                        return
                    surveyed_at = self._worked_at = time.monotonic()
                if time.monotonic() - summarised_at > _SUMMARY_SECONDS:
                    self._log_summary()
                    summarised_at = time.monotonic()
                if len(messages) < min(self._batch_size, 100):
                    self.stopping.wait(_GATHER_SECONDS)
        self.state = "recovering"

    def _check_segments(self, messages: list[Message]) -> None:
        """Once, on the first predictions, since a mistyped path finds nothing and refuses nothing."""
        decoder, wanted = self._decoder, SAMPLE_RECORDS - len(self._sample)
        if not (wanted and decoder.format.segment_by):
            return
        self._sample += [message.value for message in messages if message.side == "predictions"][:wanted]
        if len(self._sample) == SAMPLE_RECORDS:
            found = {name for fields in decoder.readable(self._sample) for name in decoder.segments(fields)}
            for path in decoder.format.segment_by:
                if segment_name(path) not in found:
                    log.warning("None of %d predictions has a value for --segment-by %s", SAMPLE_RECORDS, path)

    @cached_property
    def _ids(self) -> TopicIds:
        return TopicIds(self._connection, self._sides)

    def _refuse_new_topics(self, progress: Progress) -> None:
        """Progress with no ids is taken on trust, and gains them."""
        if renewed := self._ids.made_anew(progress.topic_ids):
            raise BrokerError(
                f"the topic '{renewed[0]}' was deleted and made anew, and '{self._changelog}' holds positions in the "
                "earlier one. That state is left as it is. Start the joiner under another --group: "
                "see 'A topic that is made anew' in docs/late-labels.md"
            )

    def _partition_counts(self) -> dict[str, int]:
        try:
            return {topic: self._cluster.require(topic) for topic in (*self._sides, self._topic)}
        except (AccessError, MissingTopic):
            raise
        except BrokerError as error:
            raise KafkaException(KafkaError(KafkaError._TRANSPORT, str(error))) from None

    def _count(self, step: Step) -> None:
        for labels, count in step.counts.items():
            self.metrics["join_messages_total"].labels(*labels).inc(count)
        self._unlogged += step.counts
        log_events(step.dead_letters)
        self.metrics.count_events(step.dead_letters)

    def _count_deleted(self, place: Place, count: int) -> None:
        self.metrics["expired_offsets_total"].labels(self._name(place)).inc(count)

    def _show_gauges(self, source: JoinInput, progress: Progress) -> None:
        for place, lag in source.lags().items():
            self.metrics["lag_offsets"].labels(self._name(place)).set(lag)
        for side, count in progress.join.waiting.items():
            self.metrics["join_waiting"].labels(side).set(count)

    def _name(self, place: Place) -> str:
        return f"{self._sides[place[0]]}/{place[1]}"

    def _log_summary(self) -> None:
        for side in get_args(Side):
            if parts := [f"{n} {fate}" for fate in get_args(Fate) if (n := self._unlogged[side, fate])]:
                log.info("%s: %s", side.capitalize(), ", ".join(parts))
        self._unlogged.clear()


def _positions_in(progress: Progress) -> dict[Place, int]:
    return {(topic, number): at for topic, offsets in progress.positions.items() for number, at in offsets.items()}
