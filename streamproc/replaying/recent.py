"""The latest windows' records, kept parsed, since each look and each review reads much of the last one's again."""

from collections import deque
from collections.abc import Iterable, Iterator

from streamproc.decoding.batch import usable_records
from streamproc.records import Record, Value

# Of messages: some 16,000 with ten features, which is twice a review's. Parsed, they take about six times as much.
_KEPT_BYTES = 3_200_000


class RecentRecords:
    """For one partition, whose messages never change."""

    def __init__(self) -> None:
        self._records: dict[int, Record] = {}
        self._sizes: deque[tuple[int, int]] = deque()
        self._bytes = 0

    def of(self, messages: Iterable[tuple[int, Value]]) -> Iterator[tuple[int, Record]]:
        """As `usable_records`."""
        known = self._records.get
        for offset, value in messages:
            if (record := known(offset)) is not None:
                yield offset, record
                continue
            for pair in usable_records([(offset, value)]):
                # Windows move forward, so an older record must not push a newer one out.
                if isinstance(value, bytes) and (not self._sizes or offset > self._sizes[-1][0]):
                    self._keep(offset, pair[1], len(value))
                yield pair

    def _keep(self, offset: int, record: Record, size: int) -> None:
        self._records[offset] = record
        self._sizes.append((offset, size))
        self._bytes += size
        while self._bytes > _KEPT_BYTES:
            oldest, its_size = self._sizes.popleft()
            del self._records[oldest]
            self._bytes -= its_size
