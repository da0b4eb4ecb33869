"""What the columns of a table file mean, and how a row of cells becomes a record."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from streamproc.files.errors import SourceError
from streamproc.records import BadRecord, Unreadable, Value, as_label

Notify = Callable[[str], None]

CLASS_FIELDS = ("label", "prediction")
NAME_FIELDS = ("model", "model_version", "id")


class Columns:
    """The layout of a table. `names` is None where it has no header, and then features are a list."""

    def __init__(self, width: int, names: Sequence[str] | None, notify: Notify) -> None:
        self.width = width
        fields = _find_fields(names or ())
        if not fields.keys() & CLASS_FIELDS:
            # Such a table was not written for us: its "model" is a car's, or a word that was counted.
            for field in sorted(fields.keys() - {"id"}):
                notify(f"The column '{field}' is read as data, since the table names no 'label' or 'prediction'.")
                del fields[field]
        self._features = [column for column in range(width) if column not in fields.values()]
        if names and not names[0]:
            notify("The first column has no name, so it is taken for a row number and left out.")
            self._features.remove(0)
        if "label" not in fields:
            if not self._features:
                raise SourceError("there is no column for the label")
            column = fields["label"] = self._features.pop()
            place = "the last column" if column == width - 1 else "the last column that has no other meaning"
            if names:
                notify(f"No column is named 'label', so the label is {place}, '{names[column]}'.")
            else:
                notify(f"The file has no header, so the label is {place}.")
        self._classes = [(field, fields[field]) for field in CLASS_FIELDS if field in fields]
        self._names = [(field, fields[field]) for field in NAME_FIELDS if field in fields]
        self._feature_names = _distinct([names[column] for column in self._features]) if names else None

    def record(self, cells: Sequence[str], text: str) -> Value:
        """The record in a row, whose `text` is kept for a dead letter."""
        if len(cells) != self.width:
            return unreadable(text, f"the row has {len(cells)} cells, and the table has {self.width} columns")
        if not text.isascii() and not _is_unicode(text):
            return unreadable(text, "the row is not valid UTF-8")
        record: dict[str, Any] = {}
        if self._features:
            values = _cell_values([cells[column] for column in self._features], "_" in text)
            record["features"] = dict(zip(self._feature_names, values, strict=True)) if self._feature_names else values
        try:
            for field, column in self._classes:
                record[field] = as_label(cells[column], field)
        except BadRecord as error:
            return unreadable(text, str(error))
        for field, column in self._names:
            # Kept as text, since version 1.10 is not version 1.1.
            if name := cells[column].strip():
                record[field] = name
        return record


def cell_value(cell: str) -> float | str | None:
    """A number, text, or None for a cell that holds no value.

    >>> [cell_value(cell) for cell in ("1.5", " red ", "", "NaN", "2024_01")]
    [1.5, 'red', None, None, '2024_01']
    """
    if "_" in cell:  # Python would read it as a digit separator.
        return cell.strip()
    try:
        number = float(cell)
    except ValueError:
        return cell.strip() or None
    return number if math.isfinite(number) else None


def unreadable(text: str, reason: str) -> Unreadable:
    return Unreadable(text.rstrip("\r\n").encode(errors="surrogateescape"), reason)


def _cell_values(cells: list[str], has_underscore: bool) -> Sequence[float | str | None]:
    if not has_underscore:
        try:
            numbers = list(map(float, cells))
        except ValueError:
            pass
        else:
            if math.isfinite(sum(numbers)):
                return numbers
    return list(map(cell_value, cells))


def _find_fields(names: Sequence[str]) -> dict[str, int]:
    fields: dict[str, int] = {}
    for column, name in enumerate(names):
        if (field := name.lower()) in CLASS_FIELDS + NAME_FIELDS:
            if field in fields:
                raise SourceError(f"columns {fields[field] + 1} and {column + 1} are both named '{field}'")
            fields[field] = column
    return fields


def _distinct(names: list[str]) -> list[str]:
    """Names that can be JSON keys, with a repeated one told apart so that no column is lost."""
    distinct: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        name = given.encode(errors="surrogateescape").decode(errors="backslashreplace")
        while not name or name in distinct:
            name += f"#{position}"
        distinct[name] = None
    return list(distinct)


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True
