"""A Faust app that hands its agent batches and loses none. Every use of Faust's private API is in this module.

The comments marked "Stock Faust" say what would go wrong without each override.
"""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Protocol, cast

import aiokafka
import faust
from aiokafka.errors import CommitFailedError, KafkaError
from faust.assignor import PartitionAssignor
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage, Message
from mode.threads import WorkerThread

from streamproc.kafka.connection import Connection
from streamproc.workers.record_batches import read_whole_batches

_FETCH_SECONDS = 0.2
_FETCH_BYTES = 10 << 20  # Of all partitions together, so that many cost no more memory than a few.
_PARTITION_FETCH_BYTES = 2 << 20  # About one full batch of typical records.
_ANSWER_SECONDS = 5.0
_SESSION_SECONDS = 10
_METADATA_SECONDS = 5
_QUEUED_BATCHES, _BATCHES_A_CALL = 4, 5

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Fetch:
    """All the records that a partition holds from `start` up to, but not including, `stop`. There may be none."""

    partition: int
    start: int
    stop: int
    offsets: list[int]
    values: list[bytes | None]
    headers: Sequence[Sequence[tuple[str, bytes]]] = ()
    timestamps: Sequence[int] = ()
    """Kafka's, in milliseconds."""


@dataclass(frozen=True)
class Recovered:
    """What the cluster knows of a partition that was just assigned."""

    state: dict[str, bytes]
    committed: int | None
    held: range


class Deposed(Exception):
    """The group has gone on without this worker, which will join it again."""


class Handler(Protocol):
    def assign(self, partitions: Mapping[int, Recovered]) -> Mapping[int, int]:
        """Take the partitions over, and return the offset from which to read each."""

    async def handle(self, batch: Fetch) -> None: ...

    async def release(self) -> None:
        """Give up all partitions."""


def state_key(partition: int, name: str) -> bytes:
    """A Faust table has one key space for all partitions."""
    return f"{partition}/{name}".encode()


class BatchApp(faust.App):
    """One agent on `source`, and one table whose changelog the handler writes and Faust recovers."""

    def __init__(
        self,
        connection: Connection,
        group: str,
        source: str,
        changelog: str,
        batch_size: int,
        handler: Handler,
        keeps_headers: bool = False,
    ) -> None:
        super().__init__(
            group,
            broker=[f"kafka://{address}" for address in connection.broker.split(",")],
            store="memory://",
            PartitionAssignor=_Assignor,
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_buffer_maxsize=_QUEUED_BATCHES,
            stream_wait_empty=False,
            # Recovery gives up after this long without an answer. A broker restart should not end the worker.
            broker_request_timeout=300.0,
        )
        # Stock Faust only logs a failed send, and commits past it. All writes go through our Publisher instead.
        self.boot_strategy.enable_kafka_producer = False
        self.connection, self.source, self.changelog = connection, source, changelog
        self.batch_size, self.handler, self.keeps_headers = batch_size, handler, keeps_headers
        self._failure: BaseException | None = None
        raw: dict[str, Any] = {"key_type": bytes, "value_type": bytes}
        log_topic = self.topic(changelog, key_serializer="raw", value_serializer="raw", allow_empty=True, acks=False)
        self.saved_state = self.Table("state", changelog_topic=log_topic, recovery_buffer_size=50, **raw)
        # Stock Faust acks an event whose agent raised, and crawls over gaps in offsets. So we commit, not Faust.
        self.agent(self.topic(source, schema=_BatchSchema(), acks=False), name="batches")(self._consume)

    @property
    def failure(self) -> BaseException | None:
        """What stopped the app from working, if anything has."""
        return self._failure or self.crash_reason

    def fail(self, error: BaseException) -> None:
        self._failure = self._failure or error

    async def rewind(self, partition: int, offset: int) -> None:
        await self.consumer.seek_wait({TP(self.source, partition): offset})

    async def commit_offsets(self, offsets: Mapping[int, int]) -> bool:
        """Whether Kafka answered and took them. Raises Deposed if the group no longer takes this worker's word."""
        named = {aiokafka.TopicPartition(self.source, partition): offset for partition, offset in offsets.items()}
        taken = await self._client.call_thread(self._client.try_commit, named)
        if taken is None:
            raise Deposed
        return bool(taken)

    async def first_offset(self, partition: int) -> int:
        found = await self._client.call_thread(self._client.look_up, [TP(self.source, partition)])
        return int(found[partition][1].start)

    async def end_offsets(self, partitions: Collection[int]) -> dict[int, int] | None:
        """None while Kafka does not answer."""
        named = [aiokafka.TopicPartition(self.source, partition) for partition in partitions]
        return cast(dict[int, int] | None, await self._client.call_thread(self._client.try_end_offsets, named))

    async def extent(self, partitions: Collection[int]) -> tuple[int, dict[int, int]] | None:
        """How many partitions the source has, and where these end, open transactions included. None if unanswered."""
        named = [aiokafka.TopicPartition(self.source, partition) for partition in partitions]
        return cast(tuple[int, dict[int, int]] | None, await self._client.call_thread(self._client.try_extent, named))

    async def has_outgrown_changelog(self) -> bool:
        """Whether the source has gained partitions, which stay unassigned until the changelog has as many."""
        return bool(await self._client.call_thread(self._client.has_outgrown_changelog))

    @property
    def _client(self) -> "_Thread":
        return cast(_Consumer, self.consumer)._thread

    async def _consume(self, batches: faust.StreamT[Fetch]) -> None:
        async for batch in batches:
            # Stock Faust restarts an agent that raised, and goes on with the next event.
            if self.failure is None:
                try:
                    await self.handler.handle(batch)
                except Exception as error:
                    self.fail(error)

    def _new_consumer(self) -> "_Consumer":
        return _Consumer(
            self.transport,
            callback=self.topics.on_message,
            on_partitions_revoked=self._on_partitions_revoked,
            on_partitions_assigned=self._on_partitions_assigned,
            loop=self.loop,
            beacon=self.beacon,
        )

    def _create_directories(self) -> None:
        """Tables live in memory and in Kafka, so nothing is written to the working directory."""


class _Assignor(PartitionAssignor):
    """Stock Faust assigns topics of different sizes apart, which can part a partition from its state."""

    def assign(self, cluster: Any, member_metadata: Any) -> Any:
        app = cast(BatchApp, self.app)
        source, changelog = (cluster.partitions_for_topic(topic) or set() for topic in (app.source, app.changelog))
        in_both: Any = SimpleNamespace(partitions_for_topic=lambda _: source & changelog)
        return super().assign(in_both, member_metadata)


class _BatchSchema(faust.Schema[Any, Any]):
    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        return message.value


class _DaemonThread(WorkerThread):
    """A consumer that waits for a dead broker must not keep the process from ending."""

    def start(self) -> None:
        self.daemon = True
        super().start()


class _Thread(driver.AIOKafkaConsumerThread):
    """The aiokafka client, in its own thread so that heartbeats go on while the agent works."""

    app: BatchApp

    def _create_worker_consumer(self, transport: driver.Transport) -> aiokafka.AIOKafkaConsumer:
        return aiokafka.AIOKafkaConsumer(
            **self.app.connection.aiokafka(),
            group_id=self.app.conf.id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            # Stock Faust reads aborted transactions too.
            isolation_level="read_committed",
            fetch_max_bytes=_FETCH_BYTES,
            max_partition_fetch_bytes=_PARTITION_FETCH_BYTES,
            fetch_max_wait_ms=int(_FETCH_SECONDS * 1000),
            session_timeout_ms=_SESSION_SECONDS * 1000,
            heartbeat_interval_ms=1000,
            # Below the 40 seconds that aiokafka waits for any answer, since joining can take this long.
            rebalance_timeout_ms=30_000,
            # A slow permutation test fills the queue and halts fetching. That is no reason to leave the group.
            max_poll_interval_ms=2**31 - 1,
            metadata_max_age_ms=_METADATA_SECONDS * 1000,
        )

    async def on_thread_stop(self) -> None:
        # While the broker is away, aiokafka lets the cancellation of its own fetch escape.
        with suppress(asyncio.CancelledError):
            await super().on_thread_stop()

    async def fetch(self, partitions: Collection[TP]) -> dict[TP, tuple[list[Any], int]]:
        """The new records of each partition, and the offset that it has now been read up to."""
        client = self._ensure_consumer()
        named = [aiokafka.TopicPartition(*partition) for partition in partitions]
        read_whole_batches(client, self.app.batch_size)
        # Several partitions' batches at once, since each call walks through all partitions.
        most = _BATCHES_A_CALL * self.app.batch_size
        records = await client.getmany(*named, timeout_ms=_FETCH_SECONDS * 1000, max_records=most)
        assignment = client._subscription.subscription.assignment
        fetched = {}
        for partition in named:
            state = assignment and assignment.state_value(partition)
            if state and state.has_valid_position:
                fetched[TP(*partition)] = records.get(partition, []), state.position
            elif partition in records:
                fetched[TP(*partition)] = records[partition], records[partition][-1].offset + 1
        return fetched

    async def look_up(self, partitions: Collection[TP]) -> dict[int, tuple[int | None, range]]:
        """The committed offset of each partition, and the offsets that it holds."""
        client = self._ensure_consumer()
        named = [aiokafka.TopicPartition(*partition) for partition in partitions]
        while True:
            try:
                first, end = await client.beginning_offsets(named), await client.end_offsets(named)
                return {tp.partition: (await client.committed(tp), range(first[tp], end[tp])) for tp in named}
            except KafkaError as error:
                if not (error.retriable or isinstance(error, aiokafka.errors.KafkaTimeoutError)):
                    raise
                await asyncio.sleep(1)

    async def try_commit(self, offsets: Mapping[aiokafka.TopicPartition, int]) -> bool | None:
        """None if the group refused."""
        try:
            await asyncio.wait_for(self._ensure_consumer().commit(dict(offsets)), _ANSWER_SECONDS)
        except CommitFailedError:
            return None
        except (KafkaError, TimeoutError) as error:
            log.debug("The commit will be tried again: %r", error)
            return False
        return True

    async def try_end_offsets(self, partitions: list[aiokafka.TopicPartition]) -> dict[int, int] | None:
        try:
            ends = await asyncio.wait_for(self._ensure_consumer().end_offsets(partitions), _ANSWER_SECONDS)
        except (KafkaError, TimeoutError):
            return None
        return {tp.partition: end for tp, end in ends.items()}

    async def try_extent(self, partitions: list[aiokafka.TopicPartition]) -> tuple[int, dict[int, int]] | None:
        if (ends := await self.try_end_offsets(partitions)) is None:
            return None
        client = self._ensure_consumer()
        # An end offset stops at the first open transaction. Only a fetch tells what lies beyond.
        fetched = {tp.partition: client.highwater(tp) for tp in client.assignment().intersection(partitions)}
        known = {number: max(ends[number], end) for number, end in fetched.items() if end is not None}
        return len(client.partitions_for_topic(self.app.source) or ()), known

    async def has_outgrown_changelog(self) -> bool:
        known = self._ensure_consumer().partitions_for_topic
        return len(known(self.app.source) or ()) > len(known(self.app.changelog) or ())


class _Consumer(driver.Consumer):
    app: BatchApp
    _thread: _Thread

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._positions: dict[TP, int] = {}  # Only of partitions that were sought since the last rebalance.
        self._seeks: Counter[TP] = Counter()
        self._rebalances = 0
        self._fetching = asyncio.Lock()

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon, Worker=_DaemonThread)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self._rebalances += 1
        self._positions.clear()
        self.stop_flow()
        await super().on_partitions_revoked(revoked)
        try:
            await self.app.handler.release()
        except Exception as error:
            self.app.fail(error)

    async def perform_seek(self) -> None:
        """Recovery's last step. Stock Faust goes to the committed offsets, but the state may be on either side."""
        rebalances = self._rebalances
        sources = [tp for tp in self.assignment() if tp.topic == self.app.source]
        found = await self._thread.call_thread(self._thread.look_up, sources) if sources else {}
        if rebalances != self._rebalances:
            return
        states: dict[int, dict[str, bytes]] = defaultdict(dict)
        for key, value in self.app.saved_state.data.items():
            number, name = key.decode().split("/", 1)
            states[int(number)][name] = value
        try:
            starts = self.app.handler.assign({number: Recovered(states[number], *found[number]) for number in found})
        except Exception as error:
            self.app.fail(error)
            return
        await self.seek_wait({TP(self.app.source, partition): offset for partition, offset in starts.items()})

    async def seek_wait(self, partitions: Mapping[TP, int]) -> None:
        rebalances = self._rebalances
        # A fetch that spanned the seek would take records that nobody then delivers.
        async with self._fetching:
            if rebalances != self._rebalances:
                return
            self._seeks.update(partitions.keys())
            await super().seek_wait(partitions)
            if rebalances == self._rebalances:
                self._positions.update(partitions)

    def _may_deliver(self, partition: TP) -> bool:
        # Stock Faust resumes the source before it seeks and clears the queues, which skips records.
        recovering = partition.topic == self.app.source and self.app.rebalancing
        return self.flow_active and not recovering and partition in self._positions

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        async with self._fetching:
            # Stock Faust hands aiokafka its live set. Emptied during a fetch, that means "all partitions".
            wanted = frozenset(filter(self._may_deliver, self._active_partitions))
            seeks = self._seeks.copy()
            fetched = await self._thread.call_thread(self._thread.fetch, wanted) if wanted else {}
        if not wanted:
            await asyncio.sleep(0.02)

        def is_current(partition: TP) -> bool:
            return self._may_deliver(partition) and seeks[partition] == self._seeks[partition]

        changelog_queue = self.app.tables.changelog_queue  # type: ignore[attr-defined]
        for partition, (records, stop) in fetched.items():
            if partition.topic == self.app.changelog:
                for record in records:
                    # A put that waits on a full queue outlives a rebalance, and recovery then skips up to it.
                    while changelog_queue.full() and is_current(partition):
                        await asyncio.sleep(0)
                    if is_current(partition):
                        yield partition, self._to_message(partition, record)
            elif is_current(partition) and (records or stop != self._positions[partition]):
                yield partition, self._to_batch(partition, records, stop)

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        """A changelog entry. Our records do not know their partition."""
        return ConsumerMessage(
            *tp, record.offset, 0.0, 0, None, record.key, record.value, None, 0, 0, tp,
            generation_id=self.app.consumer_generation_id,
        )  # fmt: skip

    def _to_batch(self, partition: TP, records: list[Any], stop: int) -> Message:
        """Faust spends four tasks on an event, so a whole fetch travels as one."""
        offsets, values = [record.offset for record in records], [record.value for record in records]
        headers = [record.headers for record in records] if self.app.keeps_headers else ()
        timestamps = [record.timestamp or 0 for record in records]
        batch: Any = Fetch(partition.partition, self._positions[partition], stop, offsets, values, headers, timestamps)
        self._positions[partition] = stop
        # Stock Faust drops whatever lies before the last offset that it delivered, even after a rewind.
        self._read_offset.pop(partition, None)
        return ConsumerMessage(
            *partition, stop, 0.0, 0, None, None, batch, None, 0, 0, partition,
            generation_id=self.app.consumer_generation_id,
        )  # fmt: skip

    def on_buffer_full(self, tp: TP) -> None:
        """The full queue itself holds the fetcher back. Stock Faust's way can resume a paused partition."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Stock Faust's watchdog logs errors for a partition that is not fetched, as an idle changelog is not."""
