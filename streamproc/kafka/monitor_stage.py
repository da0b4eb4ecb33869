"""The monitor agent: records in; alerts, candidates and dead letters out."""

import logging

from streamproc.kafka.faust_app import Batch
from streamproc.kafka.stage import Owned, Stage
from streamproc.pipeline.monitor import Monitor

log = logging.getLogger(__name__)


class MonitorStage(Stage[Monitor]):
    """Sends events at once, and leaves the state, which is far larger, to the next timed checkpoint."""

    role = "monitor"
    source_suffix = ""
    event_types = ("suspected", "candidate", "dead_letter")

    def refresh_gauges(self) -> None:
        super().refresh_gauges()
        self.metrics.show_streams({number: owned.machine.status() for number, owned in self._owned.items()})

    def _restore(self, partition: int, state: dict[str, bytes]) -> tuple[Monitor, int]:
        monitor = Monitor(self.settings, self.topic, partition, state or None)
        for note in monitor.notes:
            log.warning("Partition %d: %s", partition, note)
        self.metrics["records_total"].labels(partition)
        return monitor, monitor.next_offset

    async def _process(self, owned: Owned[Monitor], batch: Batch) -> None:
        async with self._writing:
            if self._owns(owned):
                if batch.offsets:
                    counted = owned.machine.records
                    await self._publish(owned.machine.process(batch.offsets, batch.values))
                    self.metrics["records_total"].labels(owned.number).inc(owned.machine.records - counted)
                owned.published = batch.stop

    def _changed_state(self, owned: Owned[Monitor]) -> dict[str, bytes]:
        return owned.machine.checkpoint()
