"""Strings that hold JSON, CSV or base64."""

import base64
import csv
import io
import math
from contextlib import suppress
from itertools import islice
from typing import Any

from streamproc.decoding.envelopes.tables import MOST_ROWS, Rows, check_count, named
from streamproc.records import BadRecord, parse_json
from streamproc.support.limits import MAX_RECORD_BYTES

_MISSING = {"", "?", "na", "n/a", "null"}
_SHORTEST_GUESSED = 8  # Shorter words are too often valid base64 by chance.


def opened_text(text: str) -> Any:
    """What a string plainly holds, and else the string itself.

    >>> [opened_text(text) for text in ('{"a": 1}', "1.5,red", "eyJhIjogMX0=", "Paris, France")]
    [{'a': 1}, [[1.5, 'red']], {'a': 1}, 'Paris, France']
    """
    with suppress(BadRecord):
        inner = text
        if len(text) >= _SHORTEST_GUESSED and not len(text) % 4 and "," not in text and text[0] not in "{[":
            with suppress(BadRecord):
                inner = _from_base64(text)
        if is_json(inner):
            return from_json(inner)
        if ("," in inner or "\n" in inner.strip()) and "".join(inner.split()).isprintable():
            cells = _cells(inner)
            has_number = any(isinstance(_value(cell), int | float) for row in cells for cell in row)
            # Prose has a space after its commas.
            if has_number or (cells and len(cells[0]) > 2 and ", " not in inner):
                return _table(cells)
    return text


def opened_as(text: str, encoding: str) -> Any:
    """For a string whose encoding is stated: json, csv, or base64 of either. Raises BadRecord."""
    if encoding == "base64":
        text = _from_base64(text)
    return from_json(text) if encoding == "json" or (encoding == "base64" and is_json(text)) else from_csv(text)


def is_json(text: str) -> bool:
    return text.lstrip()[:1] in ("{", "[")


def from_json(text: str) -> Any:
    """One value, or one on each line."""
    raw = _bounded(text).encode(errors="surrogatepass")
    try:
        return parse_json(raw)
    except BadRecord as error:
        with suppress(BadRecord):
            if 1 < len(lines := raw.strip().splitlines()) <= MOST_ROWS:
                return Rows(map(parse_json, lines))
        raise BadRecord(f"a string in the message cannot be opened: {error}") from None


def from_csv(text: str) -> Rows:
    """A row of one cell is that cell.

    >>> from_csv('age,city\\n41,"Rome, IT"'), from_csv("0.2\\n0.9\\n")
    ([{'age': 41, 'city': 'Rome, IT'}], [0.2, 0.9])
    """
    return _table(_cells(text))


def bytes_in(text: str) -> bytes:
    try:
        return base64.b64decode(_bounded(text), validate=True)
    except ValueError:
        raise BadRecord("a string in the message is not valid base64") from None


def _from_base64(text: str) -> str:
    try:
        return bytes_in(text).decode()
    except UnicodeDecodeError:
        raise BadRecord("base64 in the message holds binary data, and not JSON or CSV") from None


def _cells(text: str) -> list[list[str]]:
    try:
        rows = filter(None, csv.reader(io.StringIO(_bounded(text), newline=""), strict=True))
        cells = list(islice(rows, MOST_ROWS + 1))
    except csv.Error as error:
        raise BadRecord(f"a string in the message is not valid CSV: {error}") from None
    check_count(len(cells))
    if len(set(map(len, cells))) > 1:
        raise BadRecord("the lines of CSV in the message differ in their number of cells")
    return cells


def _table(cells: list[list[str]]) -> Rows:
    rows = [list(map(_value, row)) for row in cells]
    is_all_words = len(rows) > 1 and all(isinstance(cell, str) for cell in rows[0])
    if is_all_words and any(all(isinstance(c, int | float) for c in column) for column in zip(*rows[1:], strict=True)):
        return named(rows[0], rows[1:])
    return Rows(row[0] if len(row) == 1 else row for row in rows)


def _value(cell: str) -> int | float | str | None:
    text = cell.strip()
    try:
        number = float(text.replace("_", " "))  # Python would read an underscore as a digit separator.
    except ValueError:
        return None if text.lower() in _MISSING else text
    if not math.isfinite(number):
        return None
    return int(number) if text.lstrip("+-").isdecimal() and abs(number) < 2**53 else number


def _bounded(text: str) -> str:
    if len(text) > MAX_RECORD_BYTES:
        raise BadRecord(f"a string has {len(text):,} characters, and the limit is {MAX_RECORD_BYTES:,}")
    return text
