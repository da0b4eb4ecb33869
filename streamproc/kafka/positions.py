"""The places in a topic that --from and --to can name."""

import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime

from streamproc.kafka.connection import BrokerError
from streamproc.support.durations import UNIT_SECONDS

_AGE = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?)([smhdw])")
_EPOCH_SECONDS = range(10**9, 2**32)  # The years 2001 to 2106.
# So many records in a row after the end stop the search. A judgement: more would find a later backfill, and read more.
_PAST_THE_END = 100_000


class BadPosition(BrokerError, ValueError):
    """The text names no place in a topic."""


@dataclass(frozen=True)
class Moment:
    milliseconds: int


def parse_position(text: str) -> int | Moment:
    """An offset, an ISO time (UTC unless it names a zone) or an age.

    >>> parse_position("1500"), parse_position("1970-01-01T01:01+01:00")
    (1500, Moment(milliseconds=60000))
    """
    text = text.strip()
    if re.fullmatch(r"[0-9]{1,18}", text):
        return int(text)
    if age := _AGE.fullmatch(text):
        seconds = time.time() - float(age[1]) * UNIT_SECONDS[age[2]]
    else:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise BadPosition(
                f"{text!r} is not an offset (1500), an ISO time (2026-03-01T12:00Z) or an age (90s, 30m, 12h, 7d, 2w)"
            ) from None
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    # Kafka gives negative times other meanings.
    return Moment(max(0, round(seconds * 1000)))


def check_not_a_time(offset: int) -> None:
    """For an offset that no partition has reached."""
    for per_second in (1, 1000, 10**6):
        if offset // per_second in _EPOCH_SECONDS:
            moment = datetime.fromtimestamp(offset // per_second, UTC)
            raise BadPosition(
                f"a number is an offset, and no partition reaches {offset}: for that time, write {moment:%FT%TZ}"
            )


@dataclass(frozen=True)
class Stretch:
    offsets: range
    strays: int
    """Records in it whose time is outside the range."""
    missed: int
    """Records outside it whose time is in the range."""


def best_stretch(times: Iterable[tuple[int, int]], since: Moment | None, until: Moment | None) -> Stretch:
    """Of offsets with their times, the unbroken run with the fewest strays and misses: a maximum subarray.

    >>> best_stretch(enumerate([1, 5, 6, 99, 7, 8, 20, 21, 6]), Moment(5), Moment(10))
    Stretch(offsets=range(1, 6), strays=1, missed=1)
    """
    earliest, latest = since.milliseconds if since else -math.inf, until.milliseconds if until else math.inf
    best, best_inside, best_strays = range(0), 0, 0
    start = inside = strays = all_inside = late_in_a_row = 0
    for offset, milliseconds in times:
        late_in_a_row = late_in_a_row + 1 if milliseconds > latest else 0
        if earliest <= milliseconds <= latest:
            if not inside or strays > inside:
                start, inside, strays = offset, 0, 0
            inside += 1
            all_inside += 1
            if inside - strays >= best_inside - best_strays:
                best, best_inside, best_strays = range(start, offset + 1), inside, strays
        elif late_in_a_row >= _PAST_THE_END:
            break
        else:
            strays += 1
    return Stretch(best, best_strays, all_inside - best_inside)
