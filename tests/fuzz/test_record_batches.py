"""Whole record batches give what stock aiokafka gives. test_faust_fixes.py runs the same code on Apache Kafka."""

import struct
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED, FetchResult, PartitionRecords
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from streamproc.workers.faust_app.record_batches import read_whole_batches
from tests.fuzz.runs import generators

PARTITION = TopicPartition("scores", 0)
ABORT, COMMIT, CONTROL = 0, 1, 0x20
CHECKED_FROM = 17  # The checksum, and all that it covers.


def record_batch(base, length, kept, producer=-1, marker=None, codec=0):
    """`length` offsets, of which compaction has left `kept`."""
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, 0, 0, 1 << 20)
    for place in kept:
        key = b"key" if marker is None else struct.pack(">hh", 0, marker)
        builder.append(place, 1, key, b"%d" % (base + place) if place % 5 else None, [("place", b"%d" % place)])
    batch = builder.build()
    batch[22] |= 0 if marker is None else CONTROL
    struct.pack_into(">q", batch, 0, base)
    struct.pack_into(">i", batch, 23, length - 1)
    struct.pack_into(">I", batch, 17, calc_crc32c(bytes(batch[21:])))
    return bytes(batch)


def random_log(generator):
    """Plain batches and two producers' transactions, interleaved, and the list of those that were aborted."""
    log, aborted, begun, offset = b"", [], {}, 0
    for _ in range(20):
        producer = generator.choice([-1, 7, 8])
        if producer in begun and generator.random() < 0.5:
            first, marker = begun.pop(producer), generator.choice([ABORT, COMMIT])
            aborted += [(producer, first)] * (marker == ABORT)
            log, offset = log + record_batch(offset, 1, [0], producer, marker), offset + 1
        else:
            length = generator.randint(1, 12)
            kept = sorted(generator.sample(range(length), generator.randint(0, length)))
            log += record_batch(offset, length, kept, producer, codec=generator.randrange(5) if kept else 0)
            begun = {producer: offset} | begun if producer >= 0 else begun
            offset += length
    return log, aborted


def fetched(log, aborted, start, whole):
    state = SimpleNamespace(paused=False, position=start)
    state.consumed_to = lambda position: setattr(state, "position", position)
    records = PartitionRecords(PARTITION, MemoryRecords(log), aborted, start, None, None, True, READ_COMMITTED)
    assignment = SimpleNamespace(active=True, state_value=lambda _: state)
    consumer = SimpleNamespace(_fetcher=SimpleNamespace(_records={}))
    if whole:
        read_whole_batches(consumer, 100)
    result = FetchResult(PARTITION, assignment=assignment, partition_records=records, backoff=0)
    consumer._fetcher._records[PARTITION] = result
    return result, state


def read(result, state, most):
    found = []
    while result.has_more():
        start, records = state.position, result.getall(most)
        assert len(records) <= most
        assert all(start <= record.offset < state.position for record in records)
        found += [(record.offset, record.key, record.value, tuple(record.headers)) for record in records]
    return found, state.position


def test_records_and_positions_are_those_of_stock_aiokafka():
    for generator in generators(300):
        log, aborted = random_log(generator)
        # A fetch begins with the batch that holds its offset.
        start = generator.randrange(MemoryRecords(log).next_batch().next_offset)
        if generator.random() < 0.3:  # A fetch may end inside a batch.
            log = log[: generator.randrange(len(log))]
        most = generator.choice([1, 7, 1000])
        ours, stock = (read(*fetched(log, aborted, start, whole), most) for whole in (True, False))
        assert ours == stock


def test_a_flipped_bit_is_refused_as_by_stock_aiokafka():
    for generator in generators(300):
        batches = [bytearray(record_batch(base, 4, range(4), codec=generator.randrange(5))) for base in (0, 4, 8)]
        damaged = generator.choice(batches)
        damaged[generator.randrange(CHECKED_FROM, len(damaged))] ^= 1 << generator.randrange(8)
        for whole in True, False:
            result, state = fetched(b"".join(batches), [], 0, whole)
            with pytest.raises(CorruptRecordException):
                read(result, state, generator.choice([1, 1000]))
            assert state.position <= 4 * batches.index(damaged)


def test_a_damaged_batch_is_refused_and_never_passed():
    good, damaged, later = (record_batch(base, 3, range(3)) for base in (0, 3, 6))
    result, state = fetched(good + damaged[:-1] + b"?" + later, [], 0, whole=True)
    with pytest.raises(CorruptRecordException):
        result.getall(100)
    assert state.position == 0
    assert [record.offset for record in result.getall(100)] == [0, 1, 2]
    assert (state.position, result.has_more()) == (3, False)


def test_what_was_fetched_before_a_seek_is_dropped():
    result, state = fetched(record_batch(0, 9, range(9)), [], 0, whole=True)
    assert len(result.getall(4)) == 4
    state.position = 1
    assert (result.getall(4), state.position, result.has_more()) == ([], 1, False)
