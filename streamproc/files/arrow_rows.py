"""A batch of Arrow's columns as rows, whose cells become Python's values on demand."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self, overload

import numpy as np
import pyarrow as pa
import pyarrow.compute

from streamproc.decoding.values import as_json_value
from streamproc.files.row_reader import LazyRows

_PAGE = 64  # Rows converted at once for one that is asked for. A call costs about as much as this many cells.


class Constant(NamedTuple):
    """A column that a folder's name gives."""

    value: Any


class ArrowRows(LazyRows[tuple[Any, ...]]):
    def __init__(self, arrays: Sequence[Any], length: int) -> None:
        self._arrays, self._length = arrays, length
        self._page: tuple[int, list[tuple[Any, ...]]] = -1, []

    def can_wait(self) -> bool:
        """Whether every cell is sure to convert, so that no damage goes unseen for not being read."""
        try:
            for array in self._arrays:
                if not isinstance(array, Constant):
                    array.validate(full=True)
                    _values(array.take(_indices([0])), 1)  # Not every type can be picked from, or converted.
                    if pa.types.is_temporal(array.type):
                        ends = pyarrow.compute.min_max(array)
                        _values(pa.concat_arrays([pa.repeat(end, 1) for end in ends.values()]), 2)
        except (pa.ArrowException, ValueError, OverflowError):
            return False
        return True

    def columns(self, numbers: Sequence[int], places: list[int] | None = None) -> Sequence[Sequence[Any]]:
        rows = type(self)([self._arrays[number] for number in numbers], self._length)
        if places is not None:
            indices = _indices(places)
            rows = rows._changed(lambda array: array.take(indices), len(places))
        return [_values(array, len(rows)) for array in rows._arrays]

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self.columns(range(len(self._arrays))), strict=True)

    @overload
    def __getitem__(self, which: int) -> tuple[Any, ...]: ...
    @overload
    def __getitem__(self, which: slice) -> Self: ...
    def __getitem__(self, which: int | slice) -> tuple[Any, ...] | Self:
        if isinstance(which, slice):
            return self._changed(lambda array: array[which], len(range(self._length)[which]))
        page, place = divmod(range(self._length)[which], _PAGE)
        if page != self._page[0]:
            self._page = page, list(self[page * _PAGE : (page + 1) * _PAGE])
        return self._page[1][place]

    def __reduce__(self) -> tuple[Any, ...]:
        """A slice would be pickled with all the rows that it was cut from."""
        own = self._changed(lambda array: pa.concat_arrays([array]), self._length)
        return type(self), (own._arrays, self._length)

    def _changed(self, change: Any, length: int) -> Self:
        return type(self)([each if isinstance(each, Constant) else change(each) for each in self._arrays], length)


def _indices(places: list[int]) -> Any:
    """Not by pa.array, which imports pandas."""
    return pa.Array.from_buffers(pa.int64(), len(places), [None, pa.py_buffer(np.array(places, np.int64))])


def _values(column: Any, length: int) -> list[Any]:
    if isinstance(column, Constant):
        return [column.value] * length
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind) or kind == pa.string():
        return list(column.to_pylist())
    if (coarser := _in_microseconds(kind)) != kind:
        column = column.cast(coarser, safe=False)
    return list(map(as_json_value, column.to_pylist(maps_as_pydicts="lossy")))


def _in_microseconds(kind: Any) -> Any:
    """Python's times hold nothing finer, and pandas writes nanoseconds."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_in_microseconds(field.type)) for field in kind])
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(_in_microseconds(kind.value_type)))
    if getattr(kind, "unit", None) != "ns":
        return kind
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    return pa.duration("us") if pa.types.is_duration(kind) else pa.time64("us")
