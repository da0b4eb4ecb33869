"""The monitor agent: records in; alerts, candidates and dead letters out."""

import logging
from collections.abc import Sequence
from functools import cached_property

from streamproc.decoding.advice import InputWatch
from streamproc.decoding.batch import Batch
from streamproc.events import DeadLetter
from streamproc.monitor.monitor import Monitor
from streamproc.monitor.warm_up import load_monitor_kernels
from streamproc.records import Value
from streamproc.workers.faust_app import Fetch
from streamproc.workers.stage import Owned, Stage

log = logging.getLogger(__name__)


class MonitorStage(Stage[Monitor]):
    """Sends events at once, and leaves the state, which is far larger, to the next timed checkpoint."""

    role = "monitor"
    source_suffix = ""
    event_types = ("suspected", "candidate", "dead_letter")
    load_kernels = staticmethod(load_monitor_kernels)

    def refresh_gauges(self) -> None:
        super().refresh_gauges()
        self.metrics.show_streams({number: owned.machine.status() for number, owned in self._owned.items()})

    def _restore(self, partition: int, state: dict[str, bytes]) -> tuple[Monitor, int]:
        monitor = Monitor(self.settings, self.topic, partition, state or None)
        for note in monitor.notes:
            log.warning("Partition %d: %s", partition, note)
        self.metrics["records_total"].labels(partition)
        return monitor, monitor.next_offset

    @cached_property
    def _watch(self) -> InputWatch:
        return InputWatch(self.decoder)

    async def _process(self, owned: Owned[Monitor], batch: Fetch) -> None:
        values: Sequence[Value] = batch.values
        if not self.decoder.is_plain:
            values = await self._decoding(owned, lambda: self.decoder.records(batch.values)) or []
        async with self._writing:
            if self._owns(owned):
                if batch.offsets:
                    counted = owned.machine.records
                    events = owned.machine.process(Batch.of(batch.offsets, values))
                    await self._publish(events)
                    counted = owned.machine.records - counted
                    self.metrics["records_total"].labels(owned.number).inc(counted)
                    letters = [event for event in events if isinstance(event, DeadLetter)]
                    for warning in self._watch.see(values, counted, letters):
                        log.warning("%s", warning)
                owned.published = batch.stop

    def _changed_state(self, owned: Owned[Monitor]) -> dict[str, bytes]:
        return owned.machine.checkpoint()
