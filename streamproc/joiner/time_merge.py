"""Puts the messages of several partitions in the order of their times, however fast each one is read."""

import heapq
from collections import deque
from collections.abc import Sequence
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
    number: int
    queue: deque[tuple[int, int, int, Message, float, int]] = field(default_factory=deque)
    """Each message after its rank, with when it was received and its size. The rank is its time, its offset and this
    lane's number, so that partitions take turns among messages of the same time."""
    size: int = 0
    is_at_end: bool = False
    latest_time: int = 0


class TimeMerge:
    """Each `now` is the driver's clock in seconds. It never decides the order of a backlog."""

    def __init__(self, places: list[Place], idle_seconds: float, now: float) -> None:
        self._lanes = {place: _Lane(now, number) for number, place in enumerate(places)}
        self._idle_seconds = idle_seconds
        self.total_size = 0

    def add(self, messages: Sequence[Message], now: float) -> None:
        """The next ones of one partition."""
        lane = self._lanes[messages[0].topic, messages[0].partition]
        append, number, total = lane.queue.append, lane.number, 0
        for message in messages:
            _, _, _, offset, time, value = message
            total += (size := _BYTES_PER_MESSAGE + len(value if isinstance(value, bytes) else raw_bytes(value)))
            append((time or 0, offset, number, message, now, size))
        lane.size += total
        self.total_size += total
        lane.heard_at, lane.is_at_end = now, False

    def reach_end(self, place: Place) -> None:
        self._lanes[place].is_at_end = True

    def size(self, place: Place) -> int:
        """About how many bytes are held for the partition."""
        return self._lanes[place].size

    def next_offset(self, place: Place, default: int) -> int:
        """Of the first message that is held for the partition."""
        return queue[0][1] if (queue := self._lanes[place].queue) else default

    def take(self, limit: int, now: float) -> list[Message]:
        """The next messages, up to the first that an unread one could precede."""
        lanes = list(self._lanes.values())
        if any(not lane.queue and not lane.is_at_end for lane in lanes):
            return []
        heads = [lane.queue[0] for lane in lanes if lane.queue]
        heapq.heapify(heads)
        taken: list[Message] = []
        room, must_settle = _BYTES_PER_TAKE, len(heads) < len(lanes)
        for _ in range(limit if heads else 0):
            time, _, number, message, received_at, size = heads[0]
            if room <= 0 or (must_settle and now - received_at < SETTLE_SECONDS):
                break
            queue = (lane := lanes[number]).queue
            queue.popleft()
            lane.size -= size
            room -= size
            if time > lane.latest_time:
                lane.latest_time = time
            taken.append(message)
            if queue:
                heapq.heapreplace(heads, queue[0])
            elif lane.is_at_end and len(heads) > 1:
                heapq.heappop(heads)
                must_settle = True
            else:
                break
        self.total_size -= _BYTES_PER_TAKE - room
        return taken

    def watermark(self, latest_time: int, now: float) -> int:
        """The time that every partition has reached. One that has long been idle at its end is not waited for."""
        reached = [latest_time]
        for lane in self._lanes.values():
            if lane.queue:
                reached.append(lane.queue[0][0] or lane.latest_time)
            elif not lane.is_at_end or now - lane.heard_at < self._idle_seconds:
                reached.append(lane.latest_time)
        return min(reached)
