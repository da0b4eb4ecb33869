"""What a check has to say."""

from dataclasses import dataclass
from typing import Literal

Check = Literal["connection", "topics", "rights", "retention", "records"]


@dataclass(frozen=True)
class Finding:
    """An `error` stops a worker or loses data. A `warning` may, or could not be checked. Both come with a fix."""

    check: Check
    status: Literal["ok", "warning", "error"]
    message: str
    fix: str | None = None
