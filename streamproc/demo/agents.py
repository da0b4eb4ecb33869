"""The real monitor with its pool in one process, the validator in another, and a way to wait for their answer."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from confluent_kafka import Consumer, KafkaException, TopicPartition

from streamproc.events import Incident, ModelPublished, Published, Summary, decode_event
from streamproc.incident_text import is_about_remedy
from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection
from streamproc.kafka.names import group_and_changelog
from streamproc.kafka.reader import TopicReader
from streamproc.settings import Settings
from streamproc.support.options import without_environment
from streamproc.workers.child import ChildWorker
from streamproc.workers.options import WorkerOptions
from streamproc.workers.pooling import prepare_pooling

PARTITION = 0
_GROUP = "demo"
_PATIENCE_SECONDS = 120.0


class Agents:
    """Starts the agents, and leaves it to `stack` to stop them."""

    def __init__(self, connection: Connection, topic: str, stack: ExitStack) -> None:
        settings = without_environment(Settings)
        prepare_pooling(connection, topic, _GROUP, ("pool", "validator"))  # Their topics are opened below.
        self._workers = []
        for role in ("monitor", "validator"):
            options = without_environment(
                WorkerOptions, group=_GROUP, role=role, checkpoint_seconds=0.1, pool_wait_seconds=0, log_level="error"
            )
            self._workers.append(stack.enter_context(ChildWorker(connection, settings, topic, options)))
        for worker in self._workers:
            stack.callback(worker.ask_to_stop)  # So that they stop side by side.
        self._topic, self._stack = topic, stack
        self._groups = {
            role: stack.enter_context(_group_observer(connection, topic, role))
            for role in ("monitor", "pool", "validator")
        }
        self._outputs = {
            suffix: stack.enter_context(TopicReader(connection, f"{topic}.{suffix}"))
            for suffix in ("alerts", "digests", "candidates", "models", "incidents", "dead-letters")
        }
        self._positions: dict[tuple[str, int], int] = {}

    def events_until(self, offset: int) -> Iterator[Published]:
        """The new events as they come, until all agents are done with the records before `offset`."""
        self._await_commit("monitor", self._topic, PARTITION, offset)
        self._await_reader("pool", "digests")
        yield from self._new_events("dead-letters", "alerts", "candidates")
        self._await_reader("validator", "candidates")
        yield from self._new_events("alerts", "models", "incidents")

    def _await_reader(self, role: str, suffix: str) -> None:
        source = self._outputs[suffix]
        for partition, span in source.spans().items():
            self._await_commit(role, source.topic, partition, span.stop)

    def _new_events(self, *suffixes: str) -> list[Published]:
        events = [event for suffix in suffixes for event in self._read_new(self._outputs[suffix])]
        return sorted(events, key=_story_order)

    def _await_commit(self, role: str, topic: str, partition: int, offset: int) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self._committed(role, topic, partition) < offset:
            if not all(worker.is_running() for worker in self._workers):
                self._stack.close()  # A worker that failed raises its own reason here.
                raise BrokerError("an agent was stopped before the demo was over")
            if time.monotonic() > deadline:
                raise BrokerError(f"the {role} did not reach offset {offset} of '{topic}' in time")
            time.sleep(0.03)

    def _committed(self, role: str, topic: str, partition: int) -> int:
        try:
            (found,) = self._groups[role].committed([TopicPartition(topic, partition)], timeout=ANSWER_SECONDS)
        except KafkaException:
            return 0  # A new cluster has no coordinator at first. The deadline bounds the wait.
        return max(found.offset, 0)

    def _read_new(self, reader: TopicReader) -> Iterator[Published]:
        for partition, span in reader.spans().items():
            first = self._positions.get((reader.topic, partition), 0)
            self._positions[reader.topic, partition] = span.stop
            if first < span.stop:
                for _, value in reader.read(partition, first, span.stop - 1):
                    if not isinstance(event := decode_event(value), Summary):
                        yield event


def _story_order(event: Published) -> tuple[int, int]:
    """Kafka keeps no order between topics, or between the embedded broker's partitions."""
    if isinstance(event, ModelPublished):
        return 3, event.trained_to_offset
    if isinstance(event, Incident):
        return (4, 0) if is_about_remedy(event) else (3, event.offset)  # A remedy follows its model.
    return {"suspected": 0, "candidate": 1}.get(event.type, 2), 0


@contextmanager
def _group_observer(connection: Connection, topic: str, role: str) -> Iterator[Consumer]:
    """It never subscribes, so it reads the group's offsets without joining it."""
    group, _ = group_and_changelog(_GROUP, topic, role)
    with closing(Consumer(connection.confluent() | {"group.id": group, "enable.auto.commit": False})) as consumer:
        yield consumer
