"""Recovery ends when it can, and a wait shows in the log and in the agent's health."""

import asyncio
import threading
import time

from aiokafka.cluster import ClusterMetadata
from confluent_kafka import Producer

from streamproc.kafka.topics import ensure_input_topic, ensure_output_topics
from streamproc.settings import Settings
from streamproc.workers.faust_app import client, state_key
from streamproc.workers.health import Board, Report
from streamproc.workers.options import WorkerOptions
from streamproc.workers.stages import stage as stage_module
from streamproc.workers.stages.monitor_stage import MonitorStage
from streamproc.workers.stages.waits import RecoveryClock
from tests.workers.test_faust_fixes import Probe, probe_app, running, until
from tests.workers.test_worker import assigned, batch_of


def test_a_recovery_without_a_leader_says_so_and_ends_when_one_is_back(connection, topic, monkeypatch, caplog):
    """One node cannot lose a leader and still answer, so the client's metadata is made to say that it has."""
    ensure_input_topic(connection, topic, 1)
    ensure_output_topics(connection, topic)
    offline, leader_of = set(), ClusterMetadata.leader_for_partition
    monkeypatch.setattr(
        ClusterMetadata, "leader_for_partition", lambda self, tp: -1 if tp.topic in offline else leader_of(self, tp)
    )
    monkeypatch.setattr(client, "_ANSWER_SECONDS", 1.0)

    async def scenario():
        stage = MonitorStage(connection, Settings(pool=False), topic, WorkerOptions(stall_seconds=1))
        stage.app.conf.broker_request_timeout = 1  # Stock Faust's deadline for each step.
        offline.update([stage.changelog, topic])
        board = Board([])
        async with running(stage.app):
            for name in (stage.changelog, topic):
                await until(lambda name=name: f"'{name}'" in stage.app.awaited)
                await asyncio.sleep(1.5)
                await stage.survey()
                assert f"waits for the leaders of '{name}', partitions 0" in caplog.text
                board.post(Report(stage.role, stage.state))
                assert not board.is_live()
                offline.remove(name)
            await until(lambda: stage.state == "ready")

    asyncio.run(scenario())


def test_a_recovery_that_reads_on_is_not_stuck(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    clock, states = RecoveryClock(300), []
    for entries_read in (1, 2, 2, 2, 3):
        now[0] += 200
        clock.note(entries_read, "the changelog")
        states.append(clock.state)
    assert states == ["recovering", "recovering", "recovering", "stuck", "recovering"]


def test_a_changelog_that_ends_in_a_marker_is_recovered(connection, topic):
    probe = Probe()
    producer = Producer(connection.confluent() | {"transactional.id": topic})
    producer.init_transactions(60)

    async def scenario():
        app = probe_app(connection, topic, probe)
        for name, end in (("committed", producer.commit_transaction), ("aborted", producer.abort_transaction)):
            producer.begin_transaction()
            producer.produce(app.changelog, b"copied", state_key(0, name), 0)
            producer.flush(30)
            end(30)
        async with running(app):
            await until(lambda: probe.assignments)

    asyncio.run(scenario())
    assert probe.assignments[0][0].state == {"entry": b"saved", "committed": b"copied"}


def test_a_worker_with_no_partitions_ends_its_recovery(connection, topic):
    first, second = Probe(), Probe()

    async def scenario():
        async with running(probe_app(connection, topic, first)):
            await until(lambda: first.assignments)
            async with running(probe_app(connection, topic, second)):
                await until(lambda: second.assignments and len(first.assignments) > 1)
                assert sorted(len(each.assignments[-1]) for each in (first, second)) == [0, 1]

    asyncio.run(scenario())


def test_an_agent_is_not_ready_while_a_write_hangs(connection, topic, monkeypatch):
    monkeypatch.setattr(stage_module, "_UNANSWERED_SECONDS", 0.2)
    is_taken = threading.Event()

    async def scenario():
        stage = assigned(MonitorStage, connection, topic, pool=False)
        stage._publisher.flush = lambda: is_taken.wait(60)

        def state_while_all_else_answers():
            stage._answered_at = time.monotonic()
            return stage.state

        handling = asyncio.create_task(stage.handle(batch_of([b"unusable"])))
        await until(lambda: state_while_all_else_answers() == "waiting for Kafka")
        is_taken.set()
        await handling
        assert state_while_all_else_answers() == "ready"

    asyncio.run(scenario())
