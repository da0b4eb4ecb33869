"""The limits on a table's width and on the length of its rows."""

from collections.abc import Sequence
from typing import Any

from streamproc.decoding.limit_advice import FEWER_FEATURES
from streamproc.decoding.options import EVERY_FIELD, InputFormat
from streamproc.files.errors import SourceError
from streamproc.files.lines import CutLine
from streamproc.records import KEPT_BYTES, Unreadable, Value, raw_bytes, too_long
from streamproc.support.limits import MAX_CLASSES, MAX_FEATURES, MAX_RECORD_BYTES

# Columns that may turn out to be no features: a score for each class, and as many again for labels, ids and times.
_OTHER_COLUMNS = 2 * MAX_CLASSES
_SURELY_SHORT = MAX_RECORD_BYTES // 4  # In characters, since UTF-8 takes at most four bytes for one.


def check_width(width: int, given: InputFormat) -> None:
    """Before any row is judged, which would take minutes. A table just beyond the limit gets a warning later."""
    are_chosen = given.features and EVERY_FIELD not in given.features
    if not are_chosen and width - len(given.ignore) > MAX_FEATURES + _OTHER_COLUMNS:
        raise SourceError(
            f"the table has {width:,} columns, and the limit is {MAX_FEATURES:,} features: {FEWER_FEATURES}"
        )


def is_too_long(text: str) -> bool:
    if isinstance(text, CutLine):
        return True
    return len(text) > _SURELY_SHORT and len(text.rstrip("\r\n").encode(errors="replace")) > MAX_RECORD_BYTES


class LongRow(tuple[Any, ...]):
    """A typed table's row whose text is too long for a record, with only the beginning of each cell."""

    __slots__ = ()


def as_object(names: Sequence[str], row: Sequence[Any]) -> Value:
    fields = dict(zip(names, row, strict=True))
    return Unreadable(raw_bytes(fields), too_long("row")) if isinstance(row, LongRow) else fields


def within_length(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """The same row, or a LongRow. It looks at every cell, so keep it for batches that are large enough to hold one."""
    if _length(row) <= MAX_RECORD_BYTES:
        return row
    return LongRow(cell[: KEPT_BYTES + 1] if isinstance(cell, str) else None for cell in row)


def may_be_long(columns: Sequence[list[Any]]) -> bool:
    """Whether the longest cells of all columns are too much for one row. Columns of numbers cost next to nothing."""
    texts = (cells for cells in columns if not {str, list, dict}.isdisjoint(map(type, cells)))
    return sum(max(map(_length, cells)) for cells in texts) > MAX_RECORD_BYTES


def _length(value: Any) -> int:
    """At least this many bytes as JSON."""
    if isinstance(value, str):
        return len(value)
    if isinstance(value, dict | list | tuple):
        return sum(map(_length, value.values() if isinstance(value, dict) else value))
    return 2
