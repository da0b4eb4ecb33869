"""Hands partitions from one joiner to another, so that no two can ever commit for the same one.

The leader, which is the holder of the lease, changes the plan in three steps:

1. It closes the plan.
2. It fences the transactional id of each of that plan's members.
3. It opens a new plan, or works alone.

A member takes its transactional id first, and then makes sure that its plan is still open. So either step 2 fences it,
or it sees step 1. Every plan is written in a transaction, so a deposed joiner writes none.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

from confluent_kafka import OFFSET_BEGINNING, Consumer, Message, Producer, TopicPartition

from streamproc.joiner.placement import dealt
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.reader import groupless_consumer
from streamproc.kafka.topics import STATE_CONFIG, Cluster, HiddenTopic, MissingTopic
from streamproc.state.envelope import pack, unpack
from streamproc.state.join_plan import JoinPlan, Partitioner
from streamproc.workers.join.transactions import PATIENCE_SECONDS, committed_so_far, fencing_producer, retrying_outages

RETRY_SECONDS = 3600.0
"""After sharing has failed. Each try costs a rebuild of the stores."""

_LOOK_SECONDS = 1.0  # As often as the leader counts the members.
_LOOK_WHEN_HIDDEN_SECONDS = 60.0  # The broker logs each denial.


class Plans:
    """The topic exists only once the group has shared."""

    def __init__(self, connection: Connection, group: str, changelog: str) -> None:
        self._connection, self._group, self._changelog = connection, group, changelog
        self.topic = changelog.removesuffix("state") + "plan"
        self._cluster = Cluster(connection)
        self._plan, self._offset = JoinPlan(), -1
        self._follower: Consumer | None = None
        self._look_at = 0.0

    def close(self) -> None:
        if self._follower is not None:
            self._follower.close()

    def heard(self) -> JoinPlan:
        """The latest that has arrived, which may be out of date."""
        if self._follower is None and time.monotonic() >= self._look_at:
            with suppress(BrokerError):
                self._exists()
        while self._follower is not None and (message := self._follower.poll(0)) is not None:
            if message.error() is None:
                self._hear(message)
        return self._plan

    def current(self) -> JoinPlan:
        with retrying_outages():
            exists = self._exists()
        if exists:
            for messages in committed_so_far(self._connection, self.topic, OFFSET_BEGINNING, lambda: True):
                for message in messages:
                    self._hear(message)
        elif self._offset >= 0:
            raise BrokerError(f"'{self.topic}' is gone: stop all joiners of the group before any is started again")
        return self._plan

    def transactional_id(self, plan: JoinPlan, member: str) -> str:
        return f"{self._group}.{sorted(plan.members).index(member)}"

    def recall(self, leader: Producer) -> JoinPlan:
        """Steps 1 and 2."""
        if (plan := self.current()).is_open:
            self._write(leader, replace(plan, is_open=False))
        if not plan.members:
            return plan
        self._fence(plan)
        return self.current()  # A member may have given up meanwhile.

    def open(self, leader: Producer, partitioner: Partitioner, count: int, members: list[str]) -> JoinPlan:
        """Step 3."""
        before = self._plan
        plan = JoinPlan(before.number + 1, True, partitioner, count, dealt(count, members, before.members))
        if len(plan.members) > len(before.members):
            self._fence(plan)  # So that a missing right shows now, while one joiner can still do the work.
        with retrying_outages():
            self._cluster.ensure(self.topic, 1, STATE_CONFIG, like=self._changelog)
        self._write(leader, plan)
        self.current()
        return plan

    def give_up(self, member: Producer, plan: JoinPlan) -> None:
        """For a member that has found a message in the wrong partition."""
        self._write(member, replace(plan, is_open=False, partitioner=None, not_before=time.time() + RETRY_SECONDS))
        self.current()

    def _exists(self) -> bool:
        self._look_at = time.monotonic() + _LOOK_SECONDS
        try:
            self._cluster.require(self.topic)
        except MissingTopic:
            return False
        except HiddenTopic:
            self._look_at += _LOOK_WHEN_HIDDEN_SECONDS
            return False
        if self._follower is None:
            self._follower = groupless_consumer(self._connection)
            self._follower.assign([TopicPartition(self.topic, 0, OFFSET_BEGINNING)])
        return True

    def _hear(self, message: Message) -> None:
        if (offset := message.offset() or 0) > self._offset:
            self._plan, self._offset = unpack(JoinPlan, self.topic, message.value() or b""), offset

    def _fence(self, plan: JoinPlan) -> None:
        ids = [self.transactional_id(plan, member) for member in plan.members]
        with ThreadPoolExecutor() as threads:
            list(threads.map(partial(fencing_producer, self._connection), ids))

    def _write(self, producer: Producer, plan: JoinPlan) -> None:
        producer.begin_transaction()
        producer.produce(self.topic, pack(plan), b"plan", 0)
        producer.commit_transaction(PATIENCE_SECONDS)
