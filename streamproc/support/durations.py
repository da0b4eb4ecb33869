"""Lengths of time as people write them in a setting."""

import re
from typing import Annotated

from pydantic import AfterValidator

UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def seconds_in(duration: str) -> float:
    """
    >>> seconds_in("90s"), seconds_in("1.5h")
    (90.0, 5400.0)
    """
    match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?)([smhdw])", duration.strip())
    if not match or not float(match[1]):
        raise ValueError("should be a duration above zero, such as 90s, 30m, 12h, 7d or 2w")
    return float(match[1]) * UNIT_SECONDS[match[2]]


def _checked(duration: str) -> str:
    seconds_in(duration)
    return duration


Duration = Annotated[str, AfterValidator(_checked)]
