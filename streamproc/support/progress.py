"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with the records so far, and the share of the work that is done, where that is known.
ShowProgress = Callable[[int, float | None], None]


@contextmanager
def terminal_bar(title: str) -> Iterator[ShowProgress]:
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
