"""What the name of a field or a column gives away."""

import functools
import re

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_ID_ENDINGS = {"id", "uuid", "guid"}
_ROW_NUMBERS = {"index", "idx", "row", "rowid", "rownum", "rownumber", "unnamed0", "indexlevel0"}
_TIME_ENDINGS = {"timestamp", "datetime", "date", "ts", "at"}
_TIMES = {"time", "eventtime", "timestampms", "tsms"}


def words(name: str) -> list[str]:
    """
    >>> words("requestID"), words("Event Time")
    (['request', 'id'], ['event', 'time'])
    """
    return [word.lower() for word in _WORD.findall(name)]


@functools.lru_cache(4096)
def names_an_id(name: str) -> bool:
    parts = words(name)
    return bool(parts) and (parts[-1] in _ID_ENDINGS or "".join(parts) in _ROW_NUMBERS)


@functools.lru_cache(4096)
def names_a_time(name: str) -> bool:
    """A moment, that is: `response_time` is a feature."""
    parts = words(name)
    return bool(parts) and ((parts[-1] in _TIME_ENDINGS and parts != ["at"]) or "".join(parts) in _TIMES)
