"""Faust's recovery of the table, made to end in an assignment however long Kafka takes."""

import math
from typing import Any

from faust.tables import TableManager
from faust.tables.recovery import Recovery


class _PatientRecovery(Recovery):
    stats_interval = math.inf  # Stock Faust logs a wait for a leader as an internal error, every 5 seconds.

    async def _wait(self, coro: Any, timeout: Any = None) -> None:
        """Stock Faust takes a timeout for a stop, and never recovers again. The stage reports a long wait."""
        await super()._wait(coro)

    async def on_recovery_completed(self, generation_id: int = 0) -> None:
        await super().on_recovery_completed(generation_id)
        # Stock Faust leaves the last step out for a worker with no partitions, which would seem to recover for ever.
        if self.app.consumer_generation_id == generation_id and not self.app.consumer.assignment():
            await self.app.consumer.perform_seek()


class Tables(TableManager):
    @property
    def recovery(self) -> Recovery:
        if self._recovery is None:
            self._recovery = _PatientRecovery(self.app, self, beacon=self.beacon, loop=self.loop)
        return self._recovery
