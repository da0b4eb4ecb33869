"""librdkafka's built-in cluster, for the demo. It needs neither Java nor Docker.

Its topics always have four partitions, and each keeps only its last 5 MB or so.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer

from streamproc.kafka.connection import ANSWER_SECONDS, EMBEDDED_BROKERS, Connection


@contextmanager
def embedded_broker() -> Iterator[Connection]:
    """A broker on 127.0.0.1 that other processes can reach too. It lives as long as the block."""
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    address = ""
    try:
        (broker,) = host.list_topics(timeout=ANSWER_SECONDS).brokers.values()
        address = f"{broker.host}:{broker.port}"
        EMBEDDED_BROKERS.add(address)
        yield Connection(broker=address)
    finally:
        EMBEDDED_BROKERS.discard(address)
        host.close()
