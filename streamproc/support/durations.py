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


def duration_text(seconds: float) -> str:
    """
    >>> duration_text(50), duration_text(900), duration_text(16.25 * 3600), duration_text(9 * 86_400)
    ('50 seconds', '15 minutes', '16 hours', '9 days')
    """
    for unit, name in (("d", "days"), ("h", "hours"), ("m", "minutes")):
        if seconds >= 2 * UNIT_SECONDS[unit]:
            return f"{seconds / UNIT_SECONDS[unit]:.0f} {name}"
    return f"{seconds:.0f} seconds"


def _checked(duration: str) -> str:
    seconds_in(duration)
    return duration


Duration = Annotated[str, AfterValidator(_checked)]
