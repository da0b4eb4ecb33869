"""The sample command."""

import csv
import io
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.commands import CommandError, UsageError
from streamproc.demo.history import CHANGE_ROW, ROWS, payments, time_of


def sample(
    file: Annotated[Path, typer.Argument(metavar="FILE.csv", help="The file to write. It must not exist yet.")],
) -> None:
    """Write a generated log of a fraud model, to try the other commands on. Its concept changes once.

    Examples:
      streamproc sample history.csv
    """
    if file.suffix.lower() != ".csv":
        raise UsageError(f"the sample is a CSV file, so its name must end in .csv: {file}")
    content = _table()
    try:
        output = file.open("x", encoding="utf-8", newline="")
    except FileExistsError:
        raise CommandError(f"{file} exists already, and is left as it is. Give another name") from None
    try:
        with output:
            output.write(content)
    except BaseException:
        file.unlink()  # Half a sample would be refused by the next try, and replayed as if it were whole.
        raise
    print(f"Wrote {ROWS:,} generated payments to {file}, each with a fraud model's score and the true label.")
    print(f"At {time_of(CHANGE_ROW):%Y-%m-%d %H:%M} UTC, fraud turns to old accounts, and nobody tells the model.")


def _table() -> str:
    rows, text = list(payments()), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
