"""The sample command."""

import csv
import io
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.commands import CommandError, UsageError
from streamproc.demo.history import CHANGE_ROW, ROWS, Row, adverts, deliveries, payments, time_of


class Kind(StrEnum):
    CLASSIFIER = "classifier"
    REGRESSION = "regression"
    CLICKS = "clicks"


def sample(
    file: Annotated[Path, typer.Argument(metavar="FILE.csv", help="The file to write. It must not exist yet.")],
    kind: Annotated[
        Kind, typer.Option(help="The model: of fraud, of delivery times, or of clicks, whose labels come apart.")
    ] = Kind.CLASSIFIER,
) -> None:
    """Write a generated log of a model, to try the other commands on. Its concept changes once.

    Examples:
      streamproc sample history.csv
      streamproc sample deliveries.csv --kind regression
      streamproc sample adverts.csv --kind clicks
    """
    if file.suffix.lower() != ".csv":
        raise UsageError(f"the sample is a CSV file, so its name must end in .csv: {file}")
    if kind == Kind.CLASSIFIER:
        _write({file: payments()})
        print(f"Wrote {ROWS:,} generated payments to {file}, each with a fraud model's score and the true label.")
        change = "fraud turns to old accounts"
    elif kind == Kind.REGRESSION:
        _write({file: deliveries()})
        print(f"Wrote {ROWS:,} generated deliveries to {file}, each with its predicted and its true minutes.")
        change = "road works slow the longer trips"
    else:
        shown, clicks = zip(*adverts(), strict=True)
        labels = file.with_stem(f"{file.stem}-labels")
        _write({file: shown, labels: sorted(filter(None, clicks), key=lambda click: click["time"])})
        print(f"Wrote {ROWS:,} generated adverts to {file}, each with a probability, and their clicks to {labels}.")
        print("Replay them with --labels and --missing-label 0.")
        change = "people stop clicking the banner"
    print(f"At {time_of(CHANGE_ROW):%Y-%m-%d %H:%M} UTC, {change}, and nobody tells the model.")


def _write(files: dict[Path, Iterable[Row]]) -> None:
    """All or none: half a sample would be refused by the next try, and replayed as if it were whole."""
    made = []
    try:
        for file, rows in files.items():
            content = _table(list(rows))
            with file.open("x", encoding="utf-8", newline="") as output:
                made.append(file)
                output.write(content)
    except BaseException as error:
        for each in made:
            each.unlink()
        if isinstance(error, FileExistsError):
            raise CommandError(f"{error.filename} exists already, and is left as it is. Give another name") from None
        raise


def _table(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
