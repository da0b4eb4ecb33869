"""Weka's ARFF, in its dense form. Read here because the libraries stop at the first bad row."""

import re
from collections.abc import Iterator

from streamproc.files.columns import Columns, Notify, unreadable
from streamproc.files.errors import SourceError
from streamproc.records import Value

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)", re.IGNORECASE)
_CELL = re.compile(rf"""\s*+({_QUOTED}|(?!['"])[^,]*+)\s*+(,|$)""")
_ESCAPE = re.compile(r"\\(.)")
_ESCAPED_LETTERS = {"n": "\n", "r": "\r", "t": "\t"}


def read_arff(lines: Iterator[str], notify: Notify) -> Iterator[Value]:
    content = (text for line in lines if (text := line.strip()) and not text.startswith("%"))
    names = _read_names(content)
    columns = Columns(len(names), names, notify)
    for offset, text in enumerate(content):
        if offset == 0 and text.startswith("{"):
            raise SourceError("sparse ARFF is not supported; save it in the dense form")
        cells = _split(text)
        yield unreadable(text, "the row's quotes do not match") if cells is None else columns.record(cells, text)


def _read_names(content: Iterator[str]) -> list[str]:
    names = []
    for text in content:
        if attribute := _ATTRIBUTE.match(text):
            names.append(_unquote(attribute[1]))
        elif text.lower().startswith("@data"):
            if not names:
                raise SourceError("the ARFF header has no @attribute lines")
            return names
    raise SourceError("the ARFF header does not end in @data")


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
    return _ESCAPE.sub(lambda escape: _ESCAPED_LETTERS.get(escape[1], escape[1]), text[1:-1])
