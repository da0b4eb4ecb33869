"""A worker in a process of its own, which ends when its parent does, however the parent ends."""

import os
import signal
import subprocess
import sys
from typing import Self

import orjson

from streamproc.decoding.options import InputFormat
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.settings import Settings
from streamproc.workers.options import WorkerOptions

STOP_SECONDS = 20.0


class ChildWorker:
    """Starts at once. Leaving the block stops it, and raises BrokerError if it failed."""

    def __init__(
        self,
        connection: Connection,
        settings: Settings,
        topic: str,
        options: WorkerOptions,
        input_format: InputFormat | None = None,
    ) -> None:
        self._name = "worker" if options.role == "all" else options.role
        # The orders hold every setting and secret, and go through a pipe, where no process list shows them.
        fields = (input_format or InputFormat.standard()).with_secrets()
        orders = [connection.with_secrets(), settings.model_dump(), topic, options.model_dump(), fields]
        errors, error_end = os.pipe()
        self._errors = os.fdopen(errors, "rb")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__, str(error_end)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[error_end],
            env={name: value for name, value in os.environ.items() if not name.upper().startswith("STREAMPROC_")},
        )
        os.close(error_end)
        assert self._process.stdin is not None
        self._lifeline = self._process.stdin
        self._lifeline.write(orjson.dumps(orders) + b"\n")
        self._lifeline.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.ask_to_stop()
        try:
            status = self._process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            status = self._process.wait()
        with self._errors:
            # SIGTERM ends a child outright only before it has begun to work.
            if error_type is None and status not in (0, -signal.SIGTERM):
                reason = self._errors.read().decode(errors="replace")
                raise BrokerError(reason or f"the {self._name} process ended with status {status}")

    def is_running(self) -> bool:
        return self._process.poll() is None

    def ask_to_stop(self) -> None:
        self._lifeline.close()
