"""Deletes topics, and makes them anew."""

import time

from confluent_kafka.admin import AdminClient

from streamproc.kafka.topics import ensure_input_topic, partition_count


def make_anew(connection, *topics):
    """Each comes back empty, with as many partitions as it had."""
    admin, counts = AdminClient(connection.confluent()), [partition_count(connection, name) for name in topics]
    for deletion in admin.delete_topics(list(topics)).values():
        deletion.result(30)
    for name, count in zip(topics, counts, strict=True):
        while admin.list_topics(name, timeout=30).topics[name].partitions:
            time.sleep(0.02)
        ensure_input_topic(connection, name, count)
