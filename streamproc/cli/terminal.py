"""Standard error: notes and progress. Users' text reaches the terminal only through `printable`."""

import sys
import time
from contextlib import AbstractContextManager, nullcontext

from streamproc.support.progress import ShowProgress, terminal_bar
from streamproc.support.text import printable

_SECONDS_BETWEEN_LOG_LINES = 10


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def progress(title: str) -> AbstractContextManager[ShowProgress]:
    """A bar on a terminal, and else rare lines."""
    return terminal_bar(title) if sys.stderr.isatty() else nullcontext(_log_progress(title))


def _log_progress(title: str) -> ShowProgress:
    last_line = time.monotonic()

    def update(records: int, share: float | None) -> None:
        nonlocal last_line
        if time.monotonic() - last_line >= _SECONDS_BETWEEN_LOG_LINES:
            last_line = time.monotonic()
            note(f"{title} {records:,} records" + ("" if share is None else f" ({share:.0%})"))

    return update
