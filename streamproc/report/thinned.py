"""A series of bounded length that never loses its worst points."""

from typing import Generic, TypeVar

from streamproc.judge.readings import MOST_READINGS

T = TypeVar("T")


class Thinned(Generic[T]):
    """Keeps the worst of every `stride` items in a row. The stride doubles as the series grows.

    >>> series = Thinned()
    >>> for number in range(1000):
    ...     series.add(number, badness=number == 333)
    >>> series.stride, len(series.items), 333 in series.items
    (4, 250, True)
    """

    def __init__(self) -> None:
        self.stride, self._count = 1, 0
        self._kept: list[tuple[float, T]] = []

    @property
    def items(self) -> list[T]:
        return [item for _, item in self._kept]

    def add(self, item: T, badness: float) -> None:
        if self._count == MOST_READINGS * self.stride:
            pairs = zip(self._kept[::2], self._kept[1::2], strict=True)
            self._kept, self.stride = [max(pair, key=lambda each: each[0]) for pair in pairs], 2 * self.stride
        if self._count % self.stride == 0:
            self._kept.append((badness, item))
        elif badness > self._kept[-1][0]:
            self._kept[-1] = badness, item
        self._count += 1
