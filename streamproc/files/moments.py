"""A record's time as numbers to sort by, from the forms in which exports write it."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

from streamproc.decoding.names import words
from streamproc.support.bookkeeping import is_sorted

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:(?<=\d{4}):|T|\b)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]m\b)?"
    r"\s*(?:UTC|GMT|Z)?\s*(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_LONGEST_TIME = 80
_LATEST_SECOND = 1e11  # The year 5138. A larger number counts thousandths, or a finer unit still.
_LAST_SHORT_YEAR = 68  # As POSIX reads a year of two digits.
_WORDS_OF_THE_EVENT = {
    *("time", "timestamp", "datetime", "date", "day", "dt", "ts", "at", "on", "stamp", "unix", "epoch", "utc", "local"),
    *("s", "ms", "us", "ns", "millis", "event", "record", "recorded", "log", "logged", "created", "inserted", "kafka"),
    *("score", "scored", "scoring", "pred", "predicted", "prediction", "inference", "served", "decision", "request"),
    *("requested", "received", "ingested", "processed", "observed", "occurred", "sent", "transaction", "trans", "txn"),
    *("tx", "order", "payment", "purchase"),
}


class Moment(NamedTuple):
    """In seconds. The two differ for a date such as 03/04/2026, and one is None for 25/04/2026."""

    month_first: float | None
    day_first: float | None

    def is_before(self, other: "Moment") -> bool:
        """Under every reading that fits both."""
        if self.month_first == self.day_first is not None and other.month_first == other.day_first is not None:
            return self < other
        pairs = [(own, its) for own, its in zip(self, other, strict=True) if own is not None and its is not None]
        return bool(pairs) and all(own < its for own, its in pairs)


def moment_of(value: Any) -> Moment | None:
    """A time with no zone is UTC. A time of day with no date is none, since it comes round again.

    >>> forms = "2026-03-01T13:00+01:00", 1772366400000, "1 Mar 2026 12:00:00 GMT", "2026/03/01 12:00 PM"
    >>> set(map(moment_of, forms)), moment_of("12:00:00")
    ({Moment(month_first=1772366400.0, day_first=1772366400.0)}, None)
    """
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        return None
    if isinstance(value, str) and ":" in value:  # No number has one, and a failed `float` is slow.
        return _from_text(value.strip())
    try:
        seconds = float(value)
    except OverflowError:
        return None
    except ValueError:
        return _from_text(str(value).strip())
    if not math.isfinite(seconds):
        return None
    while abs(seconds) >= _LATEST_SECOND:
        seconds /= 1000
    return Moment(seconds, seconds)


def names_the_event(name: str) -> bool:
    """Whether a time of this name says when the record came about.

    >>> [names_the_event(name) for name in ("created_at", "EventTime", "signup_date")]
    [True, True, False]
    """
    return {*words(name)} <= _WORDS_OF_THE_EVENT


def records_time(columns: Sequence[tuple[str, Sequence[Any]]]) -> int:
    """Which of several columns of times, each a name and its first values, says when a record came about.

    The first that is in order. One that stands still, as a day does, gives way to a finer one that is out of order.

    >>> records_time([("dob", [5e8, 3e8, 4e8]), ("day", [17e8] * 3), ("ts", [17e8 + 2, 17e8 + 1, 17e8])])
    2
    """

    def merit(place: int) -> tuple[bool, bool, bool, int]:
        name, values = columns[place]
        moments = list(filter(None, map(moment_of, values)))
        in_order = is_sorted(values) if not moments else not any(b.is_before(a) for a, b in pairwise(moments))
        kinds = len(set(map(str, values)))
        return in_order, kinds > 1, bool(moments) and names_the_event(name), kinds

    merits = list(map(merit, range(len(columns))))
    has_finer = any(not in_order and is_named for in_order, _, is_named, _ in merits)
    ordered = (place for place, (in_order, moves, _, _) in enumerate(merits) if in_order and (moves or not has_finer))
    return next(ordered, max(range(len(columns)), key=lambda place: merits[place][2:]))


def _from_text(text: str) -> Moment | None:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        seconds = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        return Moment(seconds, seconds)
    if len(text) > _LONGEST_TIME:
        return None
    clock = _CLOCK.search(text)
    date = f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text
    numbers = re.findall(r"\d+", date)
    named = [_MONTHS.index(word[:3]) + 1 for word in words(date) if word[:3] in _MONTHS]
    since_midnight = _since_midnight(clock) if clock else timedelta()
    if named and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        month_first = day_first = _seconds(year, named[0], day, since_midnight)
    elif len(numbers) != 3:
        return None
    elif len(numbers[0]) == 4:
        month_first = day_first = _seconds(numbers[0], int(numbers[1]), numbers[2], since_midnight)
    else:
        first, second, year = numbers
        day_first = _seconds(year, int(second), first, since_midnight)
        month_first = day_first if "." in date else _seconds(year, int(first), second, since_midnight)
    return None if month_first is None and day_first is None else Moment(month_first, day_first)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    """Midnight in UTC."""
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "pm")
    zone = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    local = timedelta(
        hours=hour, minutes=int(clock["minute"]), seconds=float((clock["second"] or "0").replace(",", "."))
    )
    return local + zone if clock["sign"] == "-" else local - zone


def _seconds(year: str, month: int, day: str, since_midnight: timedelta) -> float | None:
    century = 0 if len(year) > 2 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
    try:
        return (datetime(century + int(year), month, int(day), tzinfo=UTC) + since_midnight).timestamp()
    except (ValueError, OverflowError):
        return None
