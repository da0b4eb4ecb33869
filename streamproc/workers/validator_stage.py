"""The validator agent: candidates in; outcomes and models out."""

import asyncio
import logging
import time
from collections.abc import Generator
from contextlib import closing

from streamproc.decoding.batch import usable_records
from streamproc.decoding.options import InputFormat
from streamproc.events import BadEvent, Candidate, DeadLetter, Published, decode_event
from streamproc.kafka.connection import AccessError, BrokerError, Connection
from streamproc.kafka.reader import TopicReader
from streamproc.settings import Settings
from streamproc.validator.changelog import StoredValidator
from streamproc.validator.validator import Validator
from streamproc.validator.warm_up import load_validator_kernels
from streamproc.workers.faust_app import Fetch
from streamproc.workers.stage import GROUP_HEADER, Owned, Stage

_RETRY_SECONDS = 2.0

log = logging.getLogger(__name__)


class ValidatorStage(Stage[StoredValidator]):
    """Saves after each candidate. A rebalance or a stop never waits for a test: the next owner runs it again."""

    role = "validator"
    source_suffix = ".candidates"
    event_types = ("drift", "performance_shift", "dismissed", "unverifiable", "model", "dead_letter")
    reads_headers = True
    load_kernels = staticmethod(load_validator_kernels)

    def __init__(
        self,
        connection: Connection,
        settings: Settings,
        topic: str,
        group: str,
        batch_size: int,
        input_format: InputFormat | None = None,
    ) -> None:
        try:
            Validator(settings)  # A wrong estimator is refused now, and not once a partition is assigned.
        except ValueError as error:
            raise BrokerError(f"the validator cannot start: {error}") from None
        super().__init__(connection, settings, topic, group, batch_size, input_format)
        self._reader: TopicReader | None = None

    def _on_more_partitions(self) -> None:
        super()._on_more_partitions()
        self._reader = None

    def _restore(self, partition: int, state: dict[str, bytes]) -> tuple[StoredValidator, int]:
        stored = StoredValidator(self.settings, state)
        for note in stored.notes:
            log.warning("Partition %d: %s", partition, note)
        return stored, stored.next_offset

    def _changed_state(self, owned: Owned[StoredValidator]) -> dict[str, bytes]:
        return owned.machine.checkpoint(owned.published)

    async def _process(self, owned: Owned[StoredValidator], batch: Fetch) -> None:
        for offset, value, headers in zip(batch.offsets, batch.values, batch.headers, strict=True):
            # Another group's candidates come from other settings, and would make ours look like repeats.
            is_ours = all(header == self._tag for header in headers if header[0] == GROUP_HEADER)
            if is_ours and offset >= owned.published and self._owns(owned):
                await self._finish(owned, await self._judge(owned, offset, value), offset + 1)
        await self._finish(owned, [], batch.stop)

    async def _finish(self, owned: Owned[StoredValidator], events: list[Published], next_offset: int) -> None:
        async with self._writing:
            if self._owns(owned):
                await self._publish(events)
                owned.published = next_offset
        await self._save([owned])

    async def _judge(self, owned: Owned[StoredValidator], offset: int, value: bytes | None) -> list[Published]:
        try:
            candidate = self._decode(owned.number, value)
        except BadEvent as reason:
            return [DeadLetter.of(self.source, owned.number, offset, value or b"", str(reason)[:1000])]

        def test() -> list[Published]:
            with closing(self._window(candidate)) as records:
                return owned.machine.validator.process(candidate, usable_records(self.decoder.window(records)))

        while self._owns(owned):
            try:
                started = time.monotonic()
                events = await self._decoding(owned, test) or []
                self.metrics["test_seconds"].labels(candidate.stage).observe(time.monotonic() - started)
                return events
            except AccessError:
                raise
            except BrokerError as error:
                # An outage says nothing about whether the window still exists.
                log.warning("Will read the window again: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)
        return []

    def _window(self, candidate: Candidate) -> Generator[tuple[int, bytes | None], None, None]:
        reader = self._reader = self._reader or TopicReader(self.connection, self.topic)
        yield from reader.read(candidate.partition, *candidate.span)

    def _decode(self, partition: int, value: bytes | None) -> Candidate:
        event = decode_event(value)
        if not isinstance(event, Candidate):
            raise BadEvent(f"a '{event.type}' event is not a candidate")
        if (event.topic, event.partition) != (self.topic, partition):
            raise BadEvent("the candidate belongs to another topic or partition")
        return event
