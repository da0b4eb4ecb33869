"""Runs the agents until they are told to stop, or fail."""

import asyncio
import logging
import signal
from contextlib import ExitStack
from typing import Any

from aiokafka.errors import KafkaError

from streamproc.kafka.child import STOP_SECONDS, ChildWorker
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.logs import configure_logging
from streamproc.kafka.options import WorkerOptions
from streamproc.kafka.stage import Stage, group_and_changelog
from streamproc.kafka.topics import ensure_output_topics
from streamproc.settings import Settings

_LEAVE_SECONDS = 4.0

log = logging.getLogger(__name__)


def run_worker(connection: Connection, settings: Settings, topic: str, options: WorkerOptions) -> None:
    """Work until SIGTERM or SIGINT, then save, commit and leave. It takes over the main thread and the logging."""
    role = "monitor" if options.role == "all" else options.role
    configure_logging(role, options.log_level)
    group_and_changelog(options.group, topic, role)  # A bad name is refused before anything is created.
    ensure_output_topics(connection, topic)
    with ExitStack() as stack:
        child = None
        if options.role == "all":
            # A process of its own, since a test that holds the interpreter's lock would stall the monitor.
            validator = options.model_copy(update={"role": "validator"})
            child = stack.enter_context(ChildWorker(connection, settings, topic, validator))
        # Not asyncio.run: that waits for every task, and some never end while the broker is away.
        loop = asyncio.new_event_loop()
        asyncio.set_event_loop(loop)
        stage = _stage_class(role)(connection, settings, topic, options.group, options.batch_size)
        try:
            loop.run_until_complete(_serve(stage, options.checkpoint_seconds, child))
        except KafkaError as error:
            raise BrokerError(f"the {role} cannot go on with Kafka at {connection.broker}: {error}") from None
        finally:
            # What is left of Faust's tasks would otherwise complain as the interpreter ends.
            logging.getLogger("asyncio").disabled = True


def _stage_class(role: str) -> type[Stage[Any]]:
    """Imported late, so that each process loads only its own half of the pipeline."""
    if role == "monitor":
        from streamproc.kafka.monitor_stage import MonitorStage

        return MonitorStage
    from streamproc.kafka.validator_stage import ValidatorStage

    return ValidatorStage


async def _serve(stage: Stage[Any], checkpoint_seconds: float, child: ChildWorker | None) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)

    async def keep_checkpointing() -> None:
        while True:
            await asyncio.sleep(checkpoint_seconds)
            await stage.checkpoint()

    def note_failure(task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) is not None:
            stage.app.fail(error)

    tasks = [asyncio.create_task(stage.app.start()), asyncio.create_task(keep_checkpointing())]
    for task in tasks:
        task.add_done_callback(note_failure)
    while not stopping.is_set() and stage.app.failure is None and (child is None or child.is_running()):
        await asyncio.sleep(0.1)

    if child is not None:
        child.ask_to_stop()
    try:
        await asyncio.wait_for(stage.release(), STOP_SECONDS - 2 * _LEAVE_SECONDS)
    except TimeoutError:
        stage.app.fail(BrokerError("Kafka did not take the last checkpoint. The next start repeats the work since"))
    except BrokerError as error:
        stage.app.fail(error)
    failure = stage.app.failure
    await asyncio.wait([asyncio.create_task(stage.app.stop())], timeout=_LEAVE_SECONDS)
    if failure is not None:
        raise failure
    log.info("Stopped")
