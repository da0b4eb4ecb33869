"""Weka's ARFF, dense or sparse. Read here because the libraries stop at the first bad row."""

import re
from collections.abc import Iterator

from streamproc.files.errors import SourceError
from streamproc.files.layout import Reading
from streamproc.files.lines import CutLine, sample_of
from streamproc.files.opening import BLOCK_BYTES
from streamproc.files.row_reader import Row
from streamproc.files.sizes import check_width, is_too_long
from streamproc.files.tables import Table
from streamproc.records import KEPT_BYTES, too_long

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)", re.IGNORECASE)
_CELL = re.compile(rf"""\s*+({_QUOTED}|(?!['"])[^,]*+)\s*+(,|$)""")
_ENTRY = re.compile(rf"""\s*+([0-9]{{1,9}})\s++({_QUOTED}|[^,'"]++)\s*+(?:,|$)""")
_WEIGHT = re.compile(r",\s*\{[0-9.eE+-]+\}$")
_ESCAPE = re.compile(r"\\(?:([0-7]{3})|u([0-9a-fA-F]{4})|(.))")
_ESCAPED_LETTERS = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f"}


def read_arff(lines: Iterator[str], reading: Reading) -> Table:
    content = _content(lines)
    names, omitted = _read_header(content)
    check_width(len(names), reading.decoder.format)
    return Table(_in_chunks(_row(text, omitted) for text in content), len(names), names)


def _in_chunks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    return iter(lambda: sample_of(rows, BLOCK_BYTES, lambda row: len(row.text), BLOCK_BYTES), [])


def _content(lines: Iterator[str]) -> Iterator[str]:
    for line in lines:
        if (text := line.strip()) and not text.startswith("%"):
            yield CutLine(line[: KEPT_BYTES + 1]) if len(line) > KEPT_BYTES and is_too_long(line) else text


def _read_header(content: Iterator[str]) -> tuple[list[str], list[str]]:
    """Each attribute's name, and what a sparse row means by leaving it out: zero, or the first declared value."""
    names, omitted = [], []
    for text in content:
        if attribute := _ATTRIBUTE.match(text):
            names.append(_unquote(attribute[1]))
            kind = text[attribute.end() :].strip()
            if kind.startswith("{"):
                omitted.append((_split(kind[1:].rpartition("}")[0]) or [""])[0])
            else:
                omitted.append("" if kind.lower().startswith(("string", "date")) else "0")
        elif text.lower().startswith("@data"):
            if not names:
                raise SourceError("the ARFF header has no @attribute lines")
            return names, omitted
    raise SourceError("the ARFF header does not end in @data")


def _row(text: str, omitted: list[str]) -> Row:
    if isinstance(text, CutLine):
        return Row(None, text, too_long("row"))
    values = _WEIGHT.sub("", text) if text.endswith("}") else text
    if not values.startswith("{"):
        return Row(_split(values), text)
    cells, entries, position = omitted.copy(), values[1:-1].strip(), 0
    while (entry := _ENTRY.match(entries, position)) and int(entry[1]) < len(cells):
        cells[int(entry[1])] = "" if entry[2].strip() == "?" else _unquote(entry[2])
        position = entry.end()
    if position < len(entries) or not values.endswith("}"):
        return Row(None, text, f"the row is not of the form {{INDEX VALUE, ...}}, with indexes below {len(cells)}")
    return Row(cells, text)


def _split(text: str) -> list[str] | None:
    if "'" not in text and '"' not in text and "?" not in text:
        return text.split(",")
    cells = []
    position = 0
    while cell := _CELL.match(text, position):
        cells.append("" if cell[1].strip() == "?" else _unquote(cell[1]))
        if not cell[2]:
            return cells
        position = cell.end()
    return None


def _unquote(text: str) -> str:
    if not text.startswith(("'", '"')):
        return text
    return _ESCAPE.sub(_unescaped, text[1:-1])


def _unescaped(escape: re.Match[str]) -> str:
    octal, hexadecimal, letter = escape.groups()
    if letter:
        return _ESCAPED_LETTERS.get(letter, letter)
    return chr(int(octal, 8) if octal else int(hexadecimal, 16))
