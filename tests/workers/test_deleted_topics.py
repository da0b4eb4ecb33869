"""Topics that are deleted, or made anew, under a worker."""

import asyncio

import pytest
from confluent_kafka.admin import AdminClient

from streamproc.kafka.topics import MissingTopic, ensure_input_topic, partition_count
from tests.streams import drifting_stream
from tests.workers.test_faust_fixes import Probe, probe_app, running, until


def delete(connection, *topics):
    admin = AdminClient(connection.confluent())
    for deletion in admin.delete_topics(list(topics)).values():
        deletion.result(30)


def last_line(deployment, worker):
    deployment.may_fail(worker)
    assert worker.wait(60) == 1
    return deployment.log(worker).splitlines()[-1]


def test_asking_about_a_deleted_topic_does_not_create_it(connection, topic):
    probe = Probe()

    async def scenario():
        async with running(probe_app(connection, topic, probe)) as app:
            await until(lambda: probe.assignments)
            await asyncio.to_thread(delete, connection, topic)
            for _ in range(5):
                await app._client.call_thread(app._client._consumer._client.force_metadata_update)
                await asyncio.sleep(0.2)

    asyncio.run(scenario())
    with pytest.raises(MissingTopic):
        partition_count(connection, topic)


@pytest.mark.parametrize("suffix", ["", ".streamproc.monitor-state"])
def test_a_worker_whose_topic_is_deleted_says_so_and_exits(deployment, connection, topic, suffix):
    ensure_input_topic(connection, topic, 1)
    deployment.send(0, drifting_stream(10))
    worker = deployment.start("worker", "--role", "monitor", "--no-pool")
    deployment.drain("monitor")
    delete(connection, topic + suffix)
    assert last_line(deployment, worker).startswith(f"error: the topic '{topic}{suffix}' was deleted")
    with pytest.raises(MissingTopic):
        partition_count(connection, topic + suffix)
