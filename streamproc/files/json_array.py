"""A file that is one JSON array, item by item, in bounded memory."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import BinaryIO

from streamproc.files.errors import SourceError
from streamproc.files.opening import BLOCK_BYTES
from streamproc.records import Value
from streamproc.support.limits import MAX_RECORD_BYTES

_BETWEEN_ITEMS = re.compile(r"[\s,\[\]]*")
_LINE_ENDS = re.compile(r"[\r\n]")
# It only finds where an item ends, so numbers stay text.
_ITEM = json.JSONDecoder(parse_int=str, parse_float=str, strict=False)


def json_array(stream: BinaryIO) -> Iterator[list[Value]]:
    """Each item as it is written, on one line, so that it is judged exactly as a line of JSON is."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    text, count = "", 0
    while block := stream.read(BLOCK_BYTES):
        items, text = _whole_items(text + decoder.decode(block))
        count += len(items)
        yield items
        if len(text) > MAX_RECORD_BYTES:
            raise SourceError(f"item {count:,} of its JSON array is damaged, or over {MAX_RECORD_BYTES:,} bytes long")
    if not text.rstrip().endswith("]") or not _BETWEEN_ITEMS.fullmatch(text):
        raise SourceError(f"its JSON array is cut off or damaged after {count:,} items")


def _whole_items(text: str) -> tuple[list[Value], str]:
    """And the text after the last of them."""
    items: list[Value] = []
    done = 0
    while between := _BETWEEN_ITEMS.match(text, done):
        try:
            end = _ITEM.raw_decode(text, between.end())[1]
        except (ValueError, RecursionError):
            break
        if end == len(text):  # A number may go on in the next block.
            break
        items.append(_LINE_ENDS.sub(" ", text[between.end() : end]).encode(errors="surrogateescape"))
        done = end
    return items, text[done:]
