"""What the joiner tells of its work, in metrics and in the log."""

import logging
import time
from collections import Counter
from collections.abc import Mapping
from typing import get_args

from streamproc.joiner.joiner import Fate, Side, Step
from streamproc.joiner.time_merge import Place
from streamproc.state.join_progress import JoinState
from streamproc.workers.logs import log_events
from streamproc.workers.metrics import Metrics

_SUMMARY_SECONDS = 60.0

log = logging.getLogger(__name__)


class Tally:
    def __init__(self, metrics: Metrics, sides: Mapping[str, Side]) -> None:
        self._metrics, self._sides = metrics, sides
        self._unlogged: Counter[tuple[Side, Fate]] = Counter()
        self._summarised_at = time.monotonic()
        for side in get_args(Side):
            for fate in get_args(Fate):
                metrics["join_messages_total"].labels(side, fate)

    def count(self, step: Step) -> None:
        for labels, count in step.counts.items():
            self._metrics["join_messages_total"].labels(*labels).inc(count)
        self._unlogged += step.counts
        log_events(step.dead_letters)
        self._metrics.count_events(step.dead_letters)

    def count_deleted(self, place: Place, count: int) -> None:
        self._metrics["expired_offsets_total"].labels(self._name(place)).inc(count)

    def show(self, lags: Mapping[Place, int], state: JoinState) -> None:
        for place, lag in lags.items():
            self._metrics["lag_offsets"].labels(self._name(place)).set(lag)
        for side, count in state.waiting.items():
            self._metrics["join_waiting"].labels(side).set(count)
        if time.monotonic() - self._summarised_at > _SUMMARY_SECONDS:
            self._log_summary()

    def withdraw(self) -> None:
        """The partitions may go to another joiner."""
        self._log_summary()
        self._metrics["lag_offsets"].clear()
        self._metrics["join_waiting"].clear()

    def _name(self, place: Place) -> str:
        return f"{self._sides[place[0]]}/{place[1]}"

    def _log_summary(self) -> None:
        for side in get_args(Side):
            if parts := [f"{n} {fate}" for fate in get_args(Fate) if (n := self._unlogged[side, fate])]:
                log.info("%s: %s", side.capitalize(), ", ".join(parts))
        self._unlogged.clear()
        self._summarised_at = time.monotonic()
