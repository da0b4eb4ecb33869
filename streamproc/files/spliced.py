"""Consecutive chunks of records as one, of which the lazy ones stay lazy."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from typing import Any, Self

import numpy as np

from streamproc.decoding.columnar import ALONE, Columnar, Field
from streamproc.records import Value
from streamproc.support.compiled import Ints


@dataclass(frozen=True, eq=False)
class Spliced(Columnar):
    chunks: Sequence[Sequence[Value]]
    starts: list[int]
    """Of each chunk, and then the end of the last."""
    kinds: Ints

    @classmethod
    def of(cls, chunks: Sequence[Sequence[Value]]) -> Self:
        starts = list(accumulate(map(len, chunks), initial=0))
        kinds, unused = np.full(starts[-1], ALONE), 0
        for start, chunk in zip(starts, chunks, strict=False):
            if isinstance(chunk, Columnar):
                kinds[start : start + len(chunk)] = np.where(chunk.kinds == ALONE, ALONE, chunk.kinds + unused)
                unused += int(chunk.kinds.max(initial=ALONE)) + 1
        return cls(chunks, starts, kinds)

    def column(self, field: Field, places: Ints) -> list[Any]:
        order = np.argsort(places, kind="stable")
        rising, values = places[order], []
        cuts = np.searchsorted(rising, self.starts).tolist()
        for chunk, start, first, stop in zip(self.chunks, self.starts, cuts, cuts[1:], strict=False):
            if first < stop:
                assert isinstance(chunk, Columnar)
                values += chunk.column(field, rising[first:stop] - start)
        return values if np.array_equal(rising, places) else [values[rank] for rank in np.argsort(order).tolist()]

    def whole(self, place: int) -> Value:
        place = range(len(self))[place]
        number = bisect_right(self.starts, place) - 1
        return self.chunks[number][place - self.starts[number]]

    def part(self, span: slice) -> Self:
        first, stop, step = span.indices(len(self))
        if step != 1:
            return self.of([[self.whole(place) for place in range(first, stop, step)]])
        return self.of(
            [
                chunk[max(first - start, 0) : stop - start]
                for chunk, start in zip(self.chunks, self.starts, strict=False)
                if max(first, start) < min(stop, start + len(chunk))
            ]
        )

    def __iter__(self) -> Iterator[Value]:
        return chain.from_iterable(self.chunks)
