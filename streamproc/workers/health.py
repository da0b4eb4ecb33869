"""What each agent reports of itself, and the board on which a worker gathers the reports of its processes."""

import os
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from typing import Any

import orjson
from prometheus_client import CollectorRegistry
from prometheus_client import Metric as Family

READY, STUCK = "ready", "stuck"
SILENCE_SECONDS = 120.0
"""An agent reports every second. Its first start can take a minute, while the kernels are compiled."""

_PARENT_VARIABLE = "_STREAMPROC_PARENT"


@dataclass(frozen=True)
class Report:
    role: str
    state: str
    """READY, or in a few words why not."""
    families: list[Any] = field(default_factory=list)
    """The name, help, type and samples of each metric."""


Post = Callable[[Report], None]


def families_of(registry: CollectorRegistry) -> list[Any]:
    return [
        (family.name, family.documentation, family.type, [sample[:3] for sample in family.samples])
        for family in registry.collect()
    ]


class Board:
    """The latest report of each role. Any thread may use it."""

    def __init__(self, roles: Iterable[str]) -> None:
        self._latest = {role: (Report(role, "starting"), time.monotonic()) for role in roles}

    def post(self, report: Report) -> None:
        self._latest[report.role] = report, time.monotonic()

    def states(self) -> dict[str, str]:
        now = time.monotonic()
        return {
            role: STUCK if now - posted > SILENCE_SECONDS else report.state
            for role, (report, posted) in self._latest.copy().items()
        }

    def is_live(self) -> bool:
        return STUCK not in self.states().values()

    def is_ready(self) -> bool:
        return set(self.states().values()) == {READY}

    def collect(self) -> Iterable[Family]:
        """The board is a Prometheus collector."""
        merged: dict[str, Family] = {}
        for role, (report, _) in self._latest.copy().items():
            for name, meaning, kind, samples in report.families:
                for sample_name, labels, value in samples:
                    if not sample_name.endswith("_created"):
                        family = merged.setdefault(name, Family(name, meaning, kind))
                        family.add_sample(sample_name, labels | {"role": role}, value)
        return merged.values()


@contextmanager
def hearing_a_child(board: Board) -> Iterator[None]:
    """A worker process started inside this block posts to `board`, over one private connection on loopback."""
    key = secrets.token_hex()
    listener = Listener(("127.0.0.1", 0), authkey=key.encode())

    def relay() -> None:
        with listener:
            line = None
            while line is None:
                with suppress(AuthenticationError, EOFError, ConnectionError):
                    line = listener.accept()
        with line, suppress(EOFError, OSError):
            while True:
                board.post(Report(**orjson.loads(line.recv_bytes())))

    threading.Thread(target=relay, daemon=True).start()
    os.environ[_PARENT_VARIABLE] = f"{listener.address[1]} {key}"
    try:
        yield
    finally:
        del os.environ[_PARENT_VARIABLE]


def post_to_parent() -> Post:
    """The child's end of `hearing_a_child`. With no parent that listens, reports go nowhere."""
    port, _, key = os.environ.pop(_PARENT_VARIABLE, "").partition(" ")
    waiting: list[Report] = []
    posted = threading.Event()

    def post(report: Report) -> None:
        waiting[:] = [report]
        posted.set()

    def send() -> None:
        # In a thread, and only ever the latest report: a parent that does not read must not hold up the work.
        with suppress(EOFError, OSError), Client(("127.0.0.1", int(port)), authkey=key.encode()) as line:
            while posted.wait():
                posted.clear()
                line.send_bytes(orjson.dumps(waiting[0]))

    if port:
        threading.Thread(target=send, daemon=True).start()
    return post
