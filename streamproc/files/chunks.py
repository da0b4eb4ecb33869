"""Rows that travel by the chunk, so that those of a lazy chunk are built only where one is asked for."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, TypeVar, cast

from streamproc.records import Value, raw_bytes

T = TypeVar("T")

_BATCH_BYTES = 8 << 20
_BYTES_PER_FEATURE = 64


def is_lazy(chunk: Sequence[Any]) -> bool:
    return not isinstance(chunk, list | tuple)


class Chunked(Iterator[T]):
    """An iterator of rows that can also hand them on as they came.

    >>> rows = Chunked([range(3), [], range(3, 6)])
    >>> next(rows), rows.part(5), list(rows.chunks())
    (0, range(1, 3), [range(3, 6)])
    """

    def __init__(self, chunks: Iterable[Sequence[T]]) -> None:
        self._later = filter(None, chunks)
        self._returned: list[Sequence[T]] = []
        self._chunk: Sequence[T] = ()
        self._taken = self._length = 0

    def __next__(self) -> T:
        if self._taken == self._length and not self._advance():
            raise StopIteration
        self._taken += 1
        return self._chunk[self._taken - 1]

    def part(self, most: int | None = None) -> Sequence[T]:
        """The next rows, from one chunk. Empty at the end."""
        if self._taken == self._length and not self._advance():
            return ()
        start = self._taken
        self._taken = self._length if most is None else min(start + most, self._length)
        return self._chunk if self._taken - start == self._length else self._chunk[start : self._taken]

    def chunks(self) -> Iterator[Sequence[T]]:
        return iter(lambda: self.part() or None, None)

    def put_back(self, rows: Sequence[T]) -> None:
        """They come next, as a chunk of their own."""
        if self._taken < self._length:
            self._returned.append(self.part())
        self._chunk, self._taken, self._length = rows, 0, len(rows)

    def is_lazy_next(self) -> bool:
        return (self._taken < self._length or self._advance()) and is_lazy(self._chunk)

    def _advance(self) -> bool:
        self._chunk = self._returned.pop() if self._returned else next(self._later, ())
        self._taken, self._length = 0, len(self._chunk)
        return bool(self._length)


def between(chunks: Iterable[Sequence[T]], first: int, stop: int | None) -> Iterator[Sequence[T]]:
    """As `islice` of their rows."""
    start = 0
    for chunk in chunks:
        end = start + len(chunk)
        if stop is not None and end >= stop:
            yield chunk[max(first - start, 0) : stop - start]
            return
        if end > first:
            yield chunk[first - start :] if first > start else chunk
        start = end


def merged(chunks: Iterable[Sequence[Value]], size: int) -> Iterator[list[Value]]:
    """Chunks of unparsed messages, as ones of `size` bytes or a little more. Those read before an error still come."""
    rows: list[Value] = []
    room = size
    try:
        for chunk in chunks:
            rows += chunk
            room -= sum(map(len, cast(Sequence[bytes], chunk))) if set(map(type, chunk)) == {bytes} else room
            if room <= 0:
                yield rows
                rows, room = [], size
    except Exception:
        yield rows
        raise
    yield rows


def in_batches(values: Iterable[Value], size: int, first_offset: int = 0) -> Iterator[tuple[range, Sequence[Value]]]:
    """Offsets and values, in batches of `size`, or fewer where the records are wide."""
    rows = iter(values)
    remaining: Chunked[Value] = rows if isinstance(rows, Chunked) else Chunked(zip(rows))
    while True:
        parts: list[Sequence[Value]] = []
        count = weight = 0
        while weight < _BATCH_BYTES and count < size:
            if remaining.is_lazy_next():
                more = remaining.part(size - count)
                weighed: Sequence[Value] = more[0], more[-1]
            elif more := _built_rows(remaining, min(size - count, 8 + count)):
                weighed = more[:: 1 + len(more) // 8]
            else:
                break
            parts.append(more)
            count += len(more)
            weight += len(more) * max(map(_weight, weighed))
        if not parts:
            return
        yield range(first_offset, first_offset + count), _joined(parts)
        first_offset += count


def _built_rows(rows: Chunked[Value], most: int) -> list[Value]:
    """Up to the next lazy chunk."""
    found: list[Value] = []
    while len(found) < most and not rows.is_lazy_next() and (more := rows.part(most - len(found))):
        found += more
    return found


def _joined(parts: list[Sequence[Value]]) -> Sequence[Value]:
    if len(parts) == 1:
        return parts[0]
    if not any(map(is_lazy, parts)):
        return list(chain.from_iterable(parts))
    from streamproc.files.spliced import Spliced  # It loads numpy, which --help does without.

    return Spliced.of(parts)


def _weight(value: Value) -> int:
    return _BYTES_PER_FEATURE * len(value.get("features", ())) if isinstance(value, dict) else len(raw_bytes(value))
