"""Tells the columns that number or date the rows from those that describe them.

Such a column grows with the offset, so it alone would tell any two windows apart.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from streamproc.decoding.names import names_a_time, names_an_id, words

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?(?![\d.])|\d\d?([-/])\d\d?\2\d\d(?:\d\d)?\b|\d\d?\.\d\d?\.\d{4}\b|\d\d?:\d\d:\d\d"
    rf"|\d\d?[- ]{_MONTH}[- ,]+\d\d|{_MONTH}\.? \d\d?,? \d{{4}}",
    re.IGNORECASE,
)
_ROWS_FOR_A_PATTERN = 20
_SMALLEST_STAMP = 19_000_000  # Dates as YYYYMMDD, and any Unix time.
_UNIX_SECONDS = (1e9, 4e9)
_SPREADSHEET_DAYS = (30_000, 70_000)


def is_time(name: str, values: Sequence[Any]) -> bool:
    """`values` are the column's first ones, without the missing."""
    if not (values := _without_strays(values)):
        return False
    if not _are_numbers(values):
        dates = sum(isinstance(value, str) and bool(_DATE.match(value)) for value in values)
        return 2 * dates > len(values) or (names_a_time(name) and 2 * len(set(map(str, values))) > len(values))
    low, high, has_pattern = min(values), max(values), len(values) >= _ROWS_FOR_A_PATTERN and is_sorted(values)
    if names_a_time(name) or "time" in words(name):
        is_day = names_a_time(name) and _SPREADSHEET_DAYS[0] < low <= high < _SPREADSHEET_DAYS[1]
        is_clock = (has_pattern or (names_a_time(name) and is_sorted(values))) and _are_mostly_distinct(values)
        return low >= _SMALLEST_STAMP or is_day or is_clock
    is_unix = any(_UNIX_SECONDS[0] < low / unit <= high / unit < _UNIX_SECONDS[1] for unit in (1, 1e3, 1e6, 1e9))
    return has_pattern and is_unix and low < high


def is_id(name: str, values: Sequence[Any]) -> bool:
    """A `store_id` with a few values is a category, and stays."""
    values = _without_strays(values)
    if names_an_id(name):
        return _are_mostly_distinct(values) or (is_sorted(values) and len(set(values)) > 2)
    if len(values) < _ROWS_FOR_A_PATTERN or not _are_numbers(values):
        return False
    steps = [later - earlier for earlier, later in pairwise(values)]
    return min(steps) > 0 and 2 * steps.count(1) > len(steps)


def is_sorted(values: Sequence[Any]) -> bool:
    return len(set(map(type, values))) == 1 and all(earlier <= later for earlier, later in pairwise(values))


def _without_strays(values: Sequence[Any]) -> Sequence[Any]:
    numbers = [value for value in values if isinstance(value, int | float)]
    return numbers if len(numbers) > 0.8 * len(values) else values


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def _are_mostly_distinct(values: Sequence[Any]) -> bool:
    return 2 * len(set(values)) > len(values)
