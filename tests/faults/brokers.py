"""Everything that the suite does to Kafka. One node is away at a time, which three replicas allow."""

import signal
import time
from contextlib import contextmanager

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from tests.faults.patience import wait_until

SESSION_SECONDS = 10
"""A worker's. A broker's is shorter."""
# The topic that each one leads. Kafka's own have one partition here, so one node coordinates all groups.
TARGETS = {
    "input's leader": "{}",
    "digests' leader": "{}.digests",
    "groups' coordinator": "__consumer_offsets",
    "feed's coordinator": "__transaction_state",
}
_ANSWER_SECONDS = 5


class Brokers:
    def __init__(self, cluster, topic):
        self._nodes, self._topic, self._struck = cluster.nodes, topic, None

    def create_input(self, partitions):
        self.settle()
        request = NewTopic(self._topic, partitions, len(self._nodes))
        self._change(lambda admin: admin.create_topics([request]), KafkaError.TOPIC_ALREADY_EXISTS)
        wait_until(lambda: all(self._topic in self._view(node).topics for node in self._nodes.values()), "the input")

    def grow_input(self, partitions):
        request = NewPartitions(self._topic, partitions)
        self._change(lambda admin: admin.create_partitions([request]), KafkaError.INVALID_PARTITIONS)

    def configure(self, topic, name, value):
        wait_until(lambda: self._witness.configure(topic, name, value) or True, f"{name}={value} on '{topic}'")

    def settle(self):
        """Wait until every partition, the workers' too, has a replica in sync on every node."""

        def is_whole():
            for node in self._nodes.values():
                node.check_alive()
            view = self._view(self._witness)
            in_sync = [each.isrs for topic in view.topics.values() for each in topic.partitions.values()]
            return all(set(numbers) == set(self._nodes) for numbers in (view.brokers, *in_sync))

        wait_until(is_whole, "three replicas in sync")

    def kill(self, target, generator):
        with self._striking(target, generator) as node:
            node.kill()
        node.start()

    def restart(self, target, generator):
        with self._striking(target, generator) as node:
            node.stop()
        node.start()

    def freeze(self, target, generator):
        """Past its own session and the workers'. It wakes in the belief that it still leads."""
        with self._striking(target, generator) as node:
            node.send_signal(signal.SIGSTOP)
            time.sleep(SESSION_SECONDS + generator.uniform(1, 3))
        node.send_signal(signal.SIGCONT)

    @contextmanager
    def _striking(self, target, generator):
        """Yields the node to strike, and then waits until the others have taken over from it."""
        time.sleep(generator.uniform(0, 3))
        name, place = TARGETS[target].format(self._topic), generator.random()

        def leader():
            partitions = self._view(self._witness).topics[name].partitions
            return self._nodes.get(partitions[int(place * len(partitions))].leader)

        def is_replaced():
            topics = self._view(self._witness).topics.values()
            return all(each.leader != node.number for topic in topics for each in topic.partitions.values())

        self._struck = node = wait_until(leader, f"the {target}")
        yield node
        wait_until(is_replaced, f"other leaders than node {node.number}")

    @property
    def _witness(self):
        """The node that was struck last may be away, or tell of the past."""
        return next(node for node in self._nodes.values() if node is not self._struck)

    @staticmethod
    def _view(node):
        # Only a new client is sure to ask the node that it was given.
        admin = AdminClient(node.connection.confluent())
        return admin.list_topics(timeout=_ANSWER_SECONDS)

    def _change(self, request, done_already):
        def is_done():
            try:
                request(self._witness.admin)[self._topic].result()
            except KafkaException as error:
                if error.args[0].code() != done_already:
                    raise
            return True

        wait_until(is_done, f"a change to '{self._topic}'")
