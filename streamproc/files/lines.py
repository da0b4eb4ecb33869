"""A file's lines, of which none takes much more memory than a record may have."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import filterfalse, islice, repeat
from typing import AnyStr, BinaryIO, TextIO, TypeVar

from streamproc.files.chunks import Chunked
from streamproc.files.opening import BLOCK_BYTES
from streamproc.records import KEPT_BYTES, Unreadable, Value, too_long
from streamproc.support.limits import MAX_RECORD_BYTES

_LONGEST = MAX_RECORD_BYTES + len("\r\n")
_SAMPLE_CHARACTERS = 2 * MAX_RECORD_BYTES

T = TypeVar("T")


class CutLine(str):
    """The beginning of a line that is too long to be a record."""

    __slots__ = ()


def json_lines(stream: BinaryIO) -> Iterator[Sequence[Value]]:
    """Lines are left unparsed, so the monitor judges them exactly as it does a topic's messages."""
    while block := stream.read(BLOCK_BYTES):
        block, cut = _completed(block, stream.readline, block.rfind(b"\n") + 1, (b"\n",))
        # Twice as fast as split, which looks at each byte in turn.
        lines = list(map(bytes.removesuffix, io.BytesIO(block).readlines(), repeat(b"\n")))
        if b"\r" in block:
            lines = [line.rstrip(b"\r") for line in lines]
        lines = list(filterfalse(bytes.isspace, filter(None, lines)))
        yield lines
        if cut:
            yield [Unreadable(cut, too_long("record"))]


def text_lines(stream: TextIO) -> Chunked[str]:
    """With their endings. The stream must leave those as they are."""

    def blocks() -> Iterator[list[str]]:
        while block := stream.read(BLOCK_BYTES):
            last = max(block.rfind("\n"), block.rfind("\r")) + 1
            block, cut = _completed(block, stream.readline, last, ("\n", "\r"))
            yield lines_of(block) + [CutLine(cut)] * bool(cut)

    return Chunked(blocks())


def lines_of(text: str) -> list[str]:
    """With their endings."""
    # splitlines is twice as fast, but knows more endings than a file has.
    if any(ending in text for ending in "\v\f\x1c\x1d\x1e\x85\u2028\u2029"):
        return io.StringIO(text, newline="").readlines()
    return text.splitlines(keepends=True)


def sample_of(rows: Iterable[T], count: int, length: Callable[[T], int], most: int = _SAMPLE_CHARACTERS) -> list[T]:
    """The first rows: `count` of them, or fewer where they are long."""
    sample = []
    for row in islice(rows, count):
        sample.append(row)
        if (most := most - length(row)) < 0 and len(sample) > 2:  # A header and two rows show what a table is.
            break
    return sample


def _completed(
    block: AnyStr, readline: Callable[[int], AnyStr], last: int, endings: tuple[AnyStr, ...]
) -> tuple[AnyStr, AnyStr | None]:
    """The block up to a line's end. Its last line begins at `last`, and is cut and set apart if it is too long."""
    room = _LONGEST - (len(block) - last)
    block += (rest := readline(room))
    if len(rest) < room or rest.endswith(endings):
        return block, None
    while (rest := readline(BLOCK_BYTES)) and not rest.endswith(endings):
        pass
    return block[:last], block[last : last + KEPT_BYTES + 1]  # One more, so that its dead letter says it is cut.
