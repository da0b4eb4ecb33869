"""Standard error: notes and progress. Users' text reaches the terminal only through `printable`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamproc.support.text import printable

_SECONDS_BETWEEN_LOG_LINES = 10


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, float | None], None]]:
    """Gives a function to call with the records so far and the share done: a bar on a terminal, else rare lines."""
    if not sys.stderr.isatty():
        yield _log_progress(title)
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # Events go above the bar where they share its screen, and stay on standard output where that is a pipe or a file.
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(title, total=None)
        yield lambda records, share: bar.update(
            task, description=f"{title} {records:,} records", completed=share, total=None if share is None else 1
        )


def _log_progress(title: str) -> Callable[[int, float | None], None]:
    last_line = time.monotonic()

    def update(records: int, share: float | None) -> None:
        nonlocal last_line
        if time.monotonic() - last_line >= _SECONDS_BETWEEN_LOG_LINES:
            last_line = time.monotonic()
            note(f"{title} {records:,} records" + ("" if share is None else f" ({share:.0%})"))

    return update
