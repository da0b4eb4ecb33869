"""The places in a topic that --from and --to can name."""

import re
import time
from dataclasses import dataclass
from datetime import UTC, datetime

from streamproc.kafka.connection import BrokerError

_AGE = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?)([smhdw])")
UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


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
