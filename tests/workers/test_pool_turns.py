import asyncio
from unittest.mock import AsyncMock

from streamproc.decoding.batch import Batch
from streamproc.kafka.topics import ensure_input_topic
from streamproc.monitor.monitor import Monitor
from streamproc.settings import Settings
from streamproc.state.digest_bytes import pack_digest
from streamproc.workers.faust_app.handler import Fetch, Recovered
from streamproc.workers.options import WorkerOptions
from streamproc.workers.pooling import prepare_pooling
from streamproc.workers.stages.pool_stage import PoolStage
from tests.streams import drifting_stream


def test_a_rebalance_does_not_wait_for_a_backlog_of_digests(connection, topic):
    """It would outlast the group's patience, and each successor would be deposed over the same backlog."""
    ensure_input_topic(connection, topic, 1)
    prepare_pooling(connection, topic, "streamproc", ["pool"])
    monitor, records = Monitor(Settings(), topic, 0), drifting_stream(10_000, range(2000, 10_000, 2000), seed=1)
    digests = [
        pack_digest(monitor.digest(Batch.of(range(first, first + 100), records[first : first + 100]))[1])
        for first in range(0, len(records), 100)
    ]

    async def scenario():
        stage = PoolStage(connection, Settings(), topic, WorkerOptions())
        stage.app.commit_offsets = AsyncMock(return_value=True)
        stage.assign({0: Recovered({}, None, range(len(digests)))})
        backlog = Fetch(0, 0, len(digests), list(range(len(digests))), digests, [[stage._tag]] * len(digests))
        await asyncio.gather(stage.handle(backlog), stage.release())
        return stage.app.commit_offsets.call_args.args[0][0]

    assert 0 < asyncio.run(scenario()) < len(digests) / 2
