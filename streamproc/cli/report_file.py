"""The file that `replay --report` writes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamproc.cli.commands import UsageError
from streamproc.events import Published
from streamproc.replaying.partitions import Tally
from streamproc.settings import Settings


def batch_size_for_report(wanted: int) -> int:
    """The report reads the monitor's history after each batch, so a batch has to fit in it."""
    from streamproc.report.timeline import LONGEST_STEP

    return min(wanted, LONGEST_STEP)


@contextmanager
def reporting(
    path: Path, others: list[Path | None], source: str, settings: Settings, tally: Tally
) -> Iterator[Callable[[Published], None]]:
    """Fails at once if `path` cannot be written, and leaves it as it was unless the replay ends well."""
    from streamproc.report.page import render
    from streamproc.report.view import View

    existed = path.exists()
    if existed and any(other and other.exists() and path.samefile(other) for other in others):
        raise UsageError("--report would overwrite a file that this replay uses")
    path.open("ab").close()
    if not existed:
        path.unlink()
    view = View(source, settings.positive_label, timelines=tally.timelines)
    yield view.ledger.add
    # The page's policy holds hashes of its script and style, so no line ending may change.
    path.write_bytes(render(view.document(tally.dead_letters)).encode())
