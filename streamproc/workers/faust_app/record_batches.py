"""Takes records from aiokafka's fetches a whole record batch at a time. Every use of its fetcher is in this module.

Stock aiokafka runs five Python calls for each record, which cost more than all the monitor's own work.
"""

import weakref
from collections import OrderedDict
from collections.abc import Iterator
from functools import partial
from typing import Any

import aiokafka
from aiokafka.consumer.fetcher import FetchResult, PartitionRecords
from aiokafka.errors import CorruptRecordException


def read_whole_batches(consumer: aiokafka.AIOKafkaConsumer, most_of_a_partition: int) -> None:
    """Make `getmany` of a started read_committed consumer give aiokafka's compiled records, as they are.

    Those have no topic, no partition and no sizes.
    """
    if not isinstance(consumer._fetcher._records, _Results):
        consumer._fetcher._records = _Results(consumer._fetcher._records, most_of_a_partition)


class _Results(OrderedDict[Any, Any]):
    """The fetcher's buffer. It takes a subclass of FetchResult for an error, so each result is changed in place."""

    def __init__(self, results: dict[Any, Any], most_of_a_partition: int) -> None:
        self._most = most_of_a_partition
        super().__init__(results)

    def __setitem__(self, partition: Any, result: Any) -> None:
        if type(result) is FetchResult:
            result._partition_records = _Unread(result._partition_records)
            result.getall = partial(_take, weakref.proxy(result), partition, self._most)
        super().__setitem__(partition, result)


def _take(result: FetchResult, partition: Any, most: int, asked: int) -> list[Any]:
    if not result.check_assignment(partition) or not result.has_more():
        return []
    records, is_spent = result._partition_records.take(min(most, asked))
    result._update_position()
    if is_spent:
        result._partition_records = None
    return list(records)


class _Unread:
    """What is left of one partition's share of a fetch."""

    def __init__(self, fetched: PartitionRecords) -> None:
        self.next_fetch_offset: int = fetched.next_fetch_offset
        # Never run, it would keep `fetched` in a cycle, and the whole fetch with it, until a garbage collection.
        fetched._records_iterator.close()
        self._batches = _committed_batches(fetched)
        self._held: list[Any] = []
        self._held_to = self.next_fetch_offset

    def take(self, most: int) -> tuple[list[Any], bool]:
        """The next records, and whether they are the last."""
        while len(self._held) <= most and (batch := next(self._batches, None)):
            records, stop = batch
            # A fetch begins with the whole batch that holds its offset.
            if records and records[0].offset < self._held_to:
                records = [record for record in records if record.offset >= self._held_to]
            self._held += records
            self._held_to = max(self._held_to, stop)
        taken = self._held[:most]
        del self._held[:most]
        self.next_fetch_offset = taken[-1].offset + 1 if self._held else self._held_to
        return taken, not self._held


def _committed_batches(fetched: PartitionRecords) -> Iterator[tuple[list[Any], int]]:
    """Each batch's records and the offset after it, which compaction may have left far beyond its last record."""
    while fetched._records.has_next():
        batch = fetched._records.next_batch()
        if not batch.validate_crc():
            raise CorruptRecordException(f"Invalid CRC - {fetched._tp}")
        is_aborted = False
        if batch.producer_id is not None:
            fetched._consume_aborted_up_to(batch.base_offset)
            if batch.is_control_batch and fetched._contains_abort_marker(batch):
                fetched._aborted_producers.discard(batch.producer_id)
            is_aborted = batch.is_transactional and batch.producer_id in fetched._aborted_producers
        yield [] if is_aborted or batch.is_control_batch else list(batch), batch.next_offset
