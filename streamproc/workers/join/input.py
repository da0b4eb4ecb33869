"""Reads every partition of the joiner's two topics, in the order of the messages' times."""

import logging
import time
from collections.abc import Callable, Mapping

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

from streamproc.joiner.joiner import Message, Side
from streamproc.joiner.time_merge import Place, TimeMerge
from streamproc.kafka.connection import ANSWER_SECONDS, BrokerError, Connection

_BUFFER_BYTES = 16 * 2**20
_LEAST_PER_PARTITION = 256 * 2**10
_FUTURE_SECONDS = 3600
_POLLS_PER_READ = 50_000

log = logging.getLogger(__name__)


class JoinInput:
    """`starts` has every partition. None stands for its earliest offset."""

    def __init__(
        self,
        connection: Connection,
        sides: Mapping[str, Side],
        starts: Mapping[Place, int | None],
        idle_seconds: float,
        on_deleted: Callable[[Place, int], None],
    ) -> None:
        self._sides, self._on_deleted = sides, on_deleted
        self._consumer = Consumer(
            connection.confluent()
            | {
                "group.id": "streamproc.reader",
                "enable.auto.commit": False,
                "isolation.level": "read_committed",
                "auto.offset.reset": "error",
                "enable.partition.eof": True,
                "queued.max.messages.kbytes": 4096,
                "fetch.max.bytes": 4 * 2**20,
                "fetch.queue.backoff.ms": 5,
                "fetch.wait.max.ms": 100,
            }
        )
        self._merge = TimeMerge(list(starts), idle_seconds, time.monotonic())
        self._share = max(_BUFFER_BYTES // len(starts), _LEAST_PER_PARTITION)
        self._next = {place: OFFSET_BEGINNING if start is None else start for place, start in starts.items()}
        self._resting = set(starts)  # Not being fetched.
        self.positions = {place: start for place, start in starts.items() if start is not None}
        """The first offset of each partition that `read` has not returned."""

    def close(self) -> None:
        self._consumer.close()

    def read(self, limit: int) -> list[Message]:
        if hungry := [place for place in self._resting if self._merge.size(place) <= self._share // 2]:
            self._consumer.incremental_assign([TopicPartition(*place, self._next[place]) for place in hungry])
            self._resting.difference_update(hungry)
        self._fetch()
        messages = self._merge.take(limit, time.monotonic())
        self.positions |= {(message.topic, message.partition): message.offset + 1 for message in messages}
        # Past transaction markers too, so that the lag comes down to zero.
        self.positions |= {
            place: offset for place, offset in self._next.items() if offset > 0 and not self._merge.size(place)
        }
        return messages

    def watermark(self, latest_time: int) -> int:
        return self._merge.watermark(latest_time, time.monotonic())

    def lags(self) -> dict[Place, int]:
        ends = {
            place: self._consumer.get_watermark_offsets(TopicPartition(*place), cached=True) for place in self._next
        }
        return {place: max(end - self.positions.get(place, 0), 0) for place, (_, end) in ends.items() if end >= 0}

    def _fetch(self) -> None:
        now, latest_credible = time.monotonic(), (time.time() + _FUTURE_SECONDS) * 1000
        for _ in range(_POLLS_PER_READ):
            if (fetched := self._consumer.poll(0)) is None:
                return
            topic, partition = place = fetched.topic() or "", fetched.partition() or 0
            offset = fetched.offset()
            if (error := fetched.error()) is not None:
                self._on_error(error, place, offset or 0)
            elif offset is not None and offset >= self._next[place] and place not in self._resting:
                # One wrong clock must not expire everything that waits.
                stamp = fetched.timestamp()[1]
                credible = stamp if 0 < stamp <= latest_credible else None
                self._merge.add(Message(self._sides[topic], topic, partition, offset, credible, fetched.value()), now)
                self._next[place] = offset + 1
                # A busy partition may use the room that quiet ones leave.
                if self._merge.total_size > _BUFFER_BYTES and self._merge.size(place) > self._share:
                    self._rest(place)

    def _rest(self, place: Place) -> None:
        self._consumer.incremental_unassign([TopicPartition(*place)])
        self._resting.add(place)

    def _on_error(self, error: KafkaError, place: Place, offset: int) -> None:
        if error.code() not in (KafkaError._PARTITION_EOF, KafkaError._AUTO_OFFSET_RESET):
            raise KafkaException(error)
        if place in self._resting:
            return
        if error.code() == KafkaError._PARTITION_EOF:
            self._next[place] = max(self._next[place], offset)
            self._merge.reach_end(place)
        else:
            self._skip_deleted(place)

    def _skip_deleted(self, place: Place) -> None:
        first, end = self._consumer.get_watermark_offsets(TopicPartition(*place), timeout=ANSWER_SECONDS)
        wanted = self._next[place]
        if wanted > end:
            raise BrokerError(
                f"partition {place[1]} of '{place[0]}' ends before offset {wanted}, which was read already. "
                "If the topic was made anew, use another --group"
            )
        if 0 <= wanted < first:
            log.warning("Offsets %d to %d of '%s', partition %d, were deleted unread", wanted, first - 1, *place)
            self._on_deleted(place, first - wanted)
        self._next[place] = max(wanted, first)
        self._rest(place)
