"""Puts the messages of several partitions in the order of their times, however fast each one is read."""

import heapq
from collections import deque
from dataclasses import dataclass, field

from streamproc.joiner.joiner import Message
from streamproc.records import raw_bytes

Place = tuple[str, int]
"""A topic and a partition."""

SETTLE_SECONDS = 0.5
"""A partition that was at its end may have a message on its way. The others wait this long for it."""

_BYTES_PER_MESSAGE = 250
_BYTES_PER_TAKE = 4 * 2**20


@dataclass
class _Lane:
    heard_at: float
    queue: deque[tuple[Message, float, int]] = field(default_factory=deque)
    """Each message, when it was received, and its size."""
    size: int = 0
    is_at_end: bool = False
    latest_time: int = 0


class TimeMerge:
    """Each `now` is the driver's clock in seconds. It never decides the order of a backlog."""

    def __init__(self, places: list[Place], idle_seconds: float, now: float) -> None:
        self._lanes = {place: _Lane(now) for place in places}
        self._idle_seconds = idle_seconds
        self.total_size = 0

    def add(self, message: Message, now: float) -> None:
        lane = self._lanes[message.topic, message.partition]
        size = _BYTES_PER_MESSAGE + len(raw_bytes(message.value))
        lane.queue.append((message, now, size))
        lane.size += size
        self.total_size += size
        lane.heard_at, lane.is_at_end = now, False

    def reach_end(self, place: Place) -> None:
        self._lanes[place].is_at_end = True

    def size(self, place: Place) -> int:
        """About how many bytes are held for the partition."""
        return self._lanes[place].size

    def take(self, limit: int, now: float) -> list[Message]:
        """The next messages, up to the first that an unread one could precede."""
        lanes = list(self._lanes.values())
        if any(not lane.queue and not lane.is_at_end for lane in lanes):
            return []
        heads = [_rank(lane, number) for number, lane in enumerate(lanes) if lane.queue]
        heapq.heapify(heads)
        taken: list[Message] = []
        room = _BYTES_PER_TAKE
        while heads and len(taken) < limit and room > 0:
            lane = lanes[number := heads[0][-1]]
            message, received_at, size = lane.queue[0]
            if len(heads) < len(lanes) and now - received_at < SETTLE_SECONDS:
                break
            lane.queue.popleft()
            lane.size, room = lane.size - size, room - size
            lane.latest_time = max(lane.latest_time, message.time or 0)
            taken.append(message)
            if lane.queue:
                heapq.heapreplace(heads, _rank(lane, number))
            elif lane.is_at_end:
                heapq.heappop(heads)
            else:
                break
        self.total_size -= _BYTES_PER_TAKE - room
        return taken

    def watermark(self, latest_time: int, now: float) -> int:
        """The time that every partition has reached. One that has long been idle at its end is not waited for."""
        reached = [latest_time]
        for lane in self._lanes.values():
            if lane.queue:
                reached.append(lane.queue[0][0].time or lane.latest_time)
            elif not lane.is_at_end or now - lane.heard_at < self._idle_seconds:
                reached.append(lane.latest_time)
        return min(reached)


def _rank(lane: _Lane, number: int) -> tuple[int, int, int]:
    """Partitions take turns, by offset, among messages of the same time."""
    message = lane.queue[0][0]
    return message.time or 0, message.offset, number
