"""The validator agent: candidates in; outcomes and models out."""

import asyncio
import base64
import logging
from collections.abc import Generator
from contextlib import closing
from functools import cached_property

import orjson

from streamproc.events import BadEvent, Candidate, DeadLetter, Published, decode_event, event_id
from streamproc.kafka.connection import BrokerError, Connection
from streamproc.kafka.faust_app import Batch
from streamproc.kafka.reader import TopicReader
from streamproc.kafka.stage import Owned, Stage
from streamproc.kafka.threads import off_loop
from streamproc.pipeline.state import StateError
from streamproc.pipeline.validator import Validator
from streamproc.settings import Settings

_POSITION = "@position"
_POSITION_VERSION = 1
_DEAD_LETTER_BYTES = 500_000
_RETRY_SECONDS = 2.0

log = logging.getLogger(__name__)


class ValidatorStage(Stage[Validator]):
    """Saves after each candidate. A rebalance or a stop never waits for a test: the next owner runs it again."""

    role = "validator"
    source_suffix = ".candidates"

    def __init__(self, connection: Connection, settings: Settings, topic: str, group: str, batch_size: int) -> None:
        try:
            Validator(settings)  # A wrong estimator is refused now, and not once a partition is assigned.
        except ValueError as error:
            raise BrokerError(f"the validator cannot start: {error}") from None
        super().__init__(connection, settings, topic, group, batch_size)

    def _restore(self, partition: int, state: dict[str, bytes]) -> tuple[Validator, int]:
        position = state.pop(_POSITION, None)
        return Validator(self.settings, state or None), 0 if position is None else _decode_position(position)

    def _changed_state(self, owned: Owned[Validator]) -> dict[str, bytes]:
        position = orjson.dumps({"version": _POSITION_VERSION, "next_offset": owned.published})
        return owned.machine.checkpoint() | {_POSITION: position}

    async def _process(self, owned: Owned[Validator], batch: Batch) -> None:
        for offset, value in zip(batch.offsets, batch.values, strict=True):
            if offset >= owned.published and self._owns(owned):
                await self._finish(owned, await self._judge(owned, offset, value), offset + 1)
        await self._finish(owned, [], batch.stop)

    async def _finish(self, owned: Owned[Validator], events: list[Published], next_offset: int) -> None:
        async with self._writing:
            if self._owns(owned):
                await self._publish(events)
                owned.published = next_offset
                await self._save([owned])

    async def _judge(self, owned: Owned[Validator], offset: int, value: bytes | None) -> list[Published]:
        try:
            candidate = self._decode(owned.number, value)
        except BadEvent as reason:
            return [self._dead_letter(owned.number, offset, value or b"", str(reason))]

        def test() -> list[Published]:
            with closing(self._window(candidate)) as records:
                return owned.machine.process(candidate, records)

        while self._owns(owned):
            try:
                return await off_loop(test)
            except BrokerError as error:
                # An outage says nothing about whether the window still exists.
                log.warning("Will read the window again: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)
        return []

    @cached_property
    def _reader(self) -> TopicReader:
        return TopicReader(self.connection, self.topic)

    def _window(self, candidate: Candidate) -> Generator[tuple[int, bytes | None], None, None]:
        yield from self._reader.read(candidate.partition, *candidate.span)

    def _decode(self, partition: int, value: bytes | None) -> Candidate:
        event = decode_event(value)
        if not isinstance(event, Candidate):
            raise BadEvent(f"a '{event.type}' event is not a candidate")
        if (event.topic, event.partition) != (self.topic, partition):
            raise BadEvent("the candidate belongs to another topic or partition")
        return event

    def _dead_letter(self, partition: int, offset: int, value: bytes, reason: str) -> DeadLetter:
        return DeadLetter(
            id=event_id(self.source, partition, "dead_letter", offset),
            topic=self.source,
            partition=partition,
            offset=offset,
            reason=reason[:1000],
            value_base64=base64.b64encode(value[:_DEAD_LETTER_BYTES]).decode(),
            truncated=len(value) > _DEAD_LETTER_BYTES,
        )


def _decode_position(entry: bytes) -> int:
    try:
        position = orjson.loads(entry)
        version, offset = position["version"], int(position["next_offset"])
    except (ValueError, TypeError, KeyError):
        raise StateError("the validator's position is unreadable") from None
    if version != _POSITION_VERSION:
        raise StateError("the validator's position was written by a newer release of streamproc")
    return offset
