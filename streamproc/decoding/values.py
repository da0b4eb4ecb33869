"""The values of typed formats, as JSON would hold them."""

from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

HEADER_BYTES = 5
"""Before each value: a zero, and the id of its schema in the registry."""
_PLAIN = {float, int, str, bool, type(None)}


def as_json_value(value: Any) -> Any:
    """
    >>> as_json_value({"price": Decimal("1.50"), "days": [date(2026, 3, 1)], "name": b"ok"})
    {'price': 1.5, 'days': ['2026-03-01'], 'name': 'ok'}
    """
    if value.__class__ in _PLAIN:
        return value
    if isinstance(value, dict):
        return {str(key): each if each.__class__ in _PLAIN else as_json_value(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_json_value, value))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return float(value) if isinstance(value, Decimal) else str(value)
