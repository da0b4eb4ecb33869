"""Times what an agent waits for, so that no stall is silent or looks healthy."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from streamproc.workers.health import STUCK

_WARNINGS_UNTIL_STUCK = 10  # Every 30 seconds by default, which is the longest that joining a group should take.

log = logging.getLogger(__name__)


class RecoveryClock:
    """Runs while a recovery makes no progress. A long one that goes on reading is no stall."""

    def __init__(self, stall_seconds: float) -> None:
        self._stall_seconds = stall_seconds
        self._entries_read = 0
        self.restart()

    def restart(self) -> None:
        self._moved_at = self._warned_at = time.monotonic()

    def note(self, entries_read: int, awaited: str) -> None:
        if entries_read != self._entries_read:
            self._entries_read = entries_read
            self.restart()
        now = time.monotonic()
        if now - self._warned_at >= self._stall_seconds / _WARNINGS_UNTIL_STUCK:
            self._warned_at = now
            level = logging.ERROR if self.state == STUCK else logging.WARNING
            log.log(level, "Recovery has not moved for %d seconds, and waits for %s", now - self._moved_at, awaited)

    @property
    def state(self) -> str:
        return STUCK if time.monotonic() - self._moved_at >= self._stall_seconds else "recovering"


class Writes:
    """Those that Kafka has yet to acknowledge. One topic can lack a leader while all else answers."""

    def __init__(self) -> None:
        self._begun: list[float] = []

    @contextmanager
    def awaited(self) -> Iterator[None]:
        self._begun.append(now := time.monotonic())
        try:
            yield
        finally:
            self._begun.remove(now)

    @property
    def longest_wait(self) -> float:
        return time.monotonic() - self._begun[0] if self._begun else 0.0
