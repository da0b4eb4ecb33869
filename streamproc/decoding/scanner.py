"""Finds a standard record's fields in its JSON, so that few messages of a batch need be parsed.

Checking the syntax builds no objects, and so is several times faster than parsing. A message with anything unusual
(NaN, bytes beyond ASCII, an escape in a key) is left to the real parser.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from streamproc.decoding.columnar import ALONE, Columnar, Field
from streamproc.records import CASE_FIELDS, WEIGHT_FIELD, Value, parse_json
from streamproc.support.compiled import Ints, compiled, compiled_step
from streamproc.support.limits import MAX_RECORD_BYTES

_FIELDS = tuple(name.encode() for name in (*CASE_FIELDS, "score", "time", "features", "segments", WEIGHT_FIELD))
_CASE_FIELDS = len(CASE_FIELDS)
_WORDS = np.array([list(word.ljust(16, b"\0")) for word in (*_FIELDS, b"true", b"false", b"null")], np.uint8)
_ESCAPED, _HEX = (np.isin(np.arange(256), list(each)) for each in (b'"\\/bfnrt', b"0123456789abcdefABCDEF"))
_FIELD_COUNT = len(_FIELDS)
_DEEPEST = 60  # Each open bracket takes one bit of an integer.
_LONGEST_NUMBER = 100  # Far below the digits at which parsers begin to refuse one.
_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _PLUS, _POINT, _ZERO, _NINE, _E, _U = b'"\\,:-+.09eu'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY, _SPACE, _TAB, _NEWLINE, _RETURN = b"{}[] \t\n\r"
_INVALID = -1


@dataclass(frozen=True, eq=False)
class Scan(Columnar):
    values: Sequence[Value]
    data: Ints
    spans: Ints
    """For each message and field, where its value begins and ends in `data`."""
    kinds: Ints

    def column(self, field: Field, places: Ints) -> list[Any]:
        """In one call of the parser."""
        spans = self.spans[:, _FIELDS.index(field.encode())][places]
        if not spans[:, 1].any():
            return [None] * len(places)
        text = np.empty(int((spans[:, 1] - spans[:, 0]).sum()) + len(b"null,") * len(spans) + 1, np.uint8)
        values: list[Any] = parse_json(text[: _join(self.data, spans, text)].tobytes())
        return values

    def whole(self, place: int) -> Value:
        return self.values[place]

    def part(self, span: slice) -> Self:
        return type(self)(self.values[span], self.data, self.spans[span], self.kinds[span])


def scan(values: Sequence[Any]) -> Scan | None:
    """None unless every value is bytes.

    >>> found = scan([b'{"label": 1, "score": 0.5}', b'{"label": 0}', b'{"score": [1, 2], "label": 1}', b'{"label": 1'])
    >>> found.kinds.tolist(), found.column("score", np.arange(3))
    ([0, 1, 0, -1], [0.5, None, [1, 2]])
    """
    try:
        # A NUL is valid nowhere in JSON, so it ends every loop below without a check of the position.
        data = np.frombuffer(b"\0".join([*values, b""]), np.uint8)
    except TypeError:
        return None
    table = np.full(2 << len(values).bit_length(), -1)
    found = Scan(values, data, np.zeros((len(values), _FIELD_COUNT, 2), np.int64), np.full(len(values), ALONE))
    _group(data, np.fromiter(map(len, values), np.int64, len(values)), found.spans, table, found.kinds)
    return found


@compiled
def _group(data: Ints, lengths: Ints, spans: Ints, table: Ints, kinds: Ints) -> None:
    start = 0
    for number in range(len(lengths)):
        end = start + lengths[number]
        if lengths[number] <= MAX_RECORD_BYTES and _walk(data, start, spans, number) == end:
            slot = 0
            for field in range(_CASE_FIELDS):
                for place in range(spans[number, field, 0], spans[number, field, 1]):
                    slot = slot * 31 + data[place]
                slot *= 1_000_003
            while True:
                slot &= len(table) - 1
                if table[slot] < 0:
                    table[slot] = number
                if _same_fields(data, spans, number, table[slot]):
                    kinds[number] = table[slot]
                    break
                slot += 1
        else:
            spans[number] = 0
        start = end + 1


@compiled
def _join(data: Ints, spans: Ints, text: Ints) -> int:
    """Writes the spans as a JSON array, with null for an empty one, and returns its length."""
    at = 0
    for number in range(len(spans)):
        text[at] = _COMMA if number else _OPEN_ARRAY
        at += 1
        for place in range(spans[number, 0], spans[number, 1]):
            text[np.uint64(at)] = _byte(data, place)
            at += 1
        for place in range(4 if spans[number, 1] == 0 else 0):
            text[at] = _WORDS[-1, place]
            at += 1
    text[at] = _CLOSE_ARRAY
    return at + 1


@compiled_step
def _same_fields(data: Ints, spans: Ints, first: int, second: int) -> bool:
    same = True
    for field in range(_CASE_FIELDS):
        length = spans[first, field, 1] - spans[first, field, 0]
        same &= length == spans[second, field, 1] - spans[second, field, 0]
        for step in range(length if same else 0):
            same &= data[spans[first, field, 0] + step] == data[spans[second, field, 0] + step]
    return same


@compiled_step
def _walk(data: Ints, at: int, spans: Ints, number: int) -> int:
    """Past one JSON object and the space around it, noting where the values of its fields lie."""
    at = _past_space(data, at)
    if _byte(data, at) != _OPEN_OBJECT:
        return _INVALID
    depth = objects = 0  # One bit for each open bracket: whether it is an object's.
    opened = _INVALID  # The field whose object or array is being read.
    while True:
        field = _INVALID
        if objects & 1:
            key = at + 1
            at = _past_string(data, at, depth > 1) if _byte(data, at) == _QUOTE else _INVALID
            if at == _INVALID:
                return _INVALID
            for word in range(_FIELD_COUNT if depth == 1 else 0):
                if _byte(data, key) == _WORDS[word, 0] and _past_word(data, key, word) == at - 1:
                    field = word
            at = _past_space(data, at)
            if _byte(data, at) != _COLON:
                return _INVALID
            at = _past_space(data, at + 1)

        first = _byte(data, at)
        if first == _OPEN_OBJECT or first == _OPEN_ARRAY:  # noqa: SIM109
            if 0 <= field < _CASE_FIELDS or depth == _DEEPEST:
                return _INVALID
            if field != _INVALID:
                spans[number, field, 0], opened = at, field
            depth, objects = depth + 1, 2 * objects + (first == _OPEN_OBJECT)
            at = _past_space(data, at + 1)
            if _byte(data, at) != (_CLOSE_OBJECT if objects & 1 else _CLOSE_ARRAY):
                continue
        else:
            end = _past_string(data, at, True) if first == _QUOTE else _past_scalar(data, at)
            if end == _INVALID:
                return _INVALID
            if field != _INVALID:
                spans[number, field, 0], spans[number, field, 1] = at, end
            at = _past_space(data, end)

        while _byte(data, at) == (_CLOSE_OBJECT if objects & 1 else _CLOSE_ARRAY):
            if opened != _INVALID and depth == 2:
                spans[number, opened, 1], opened = at + 1, _INVALID
            depth, objects, at = depth - 1, objects >> 1, _past_space(data, at + 1)
            if depth == 0:
                return at
        if _byte(data, at) != _COMMA:
            return _INVALID
        at = _past_space(data, at + 1)


@compiled_step
def _byte(data: Ints, at: int) -> int:
    return int(data[np.uint64(at)])  # Unsigned, so that no code is spent on negative places.


@compiled_step
def _past_space(data: Ints, at: int) -> int:
    while _byte(data, at) <= _SPACE and (
        _byte(data, at) == _SPACE
        or _byte(data, at) == _NEWLINE
        or _byte(data, at) == _RETURN
        or _byte(data, at) == _TAB
    ):
        at += 1
    return at


@compiled_step
def _past_string(data: Ints, at: int, may_escape: bool) -> int:
    while True:
        at += 1
        byte = _byte(data, at)
        if byte == _QUOTE:
            return at + 1
        if byte < _SPACE or byte > 127:
            return _INVALID
        if byte == _BACKSLASH:
            at += 1
            if not may_escape or not (_byte(data, at) == _U or _ESCAPED[_byte(data, at)]):
                return _INVALID
            for _ in range(4 if _byte(data, at) == _U else 0):
                at += 1
                if not _HEX[_byte(data, at)]:
                    return _INVALID


@compiled_step
def _past_scalar(data: Ints, start: int) -> int:
    if _byte(data, start) > _NINE:
        at = _INVALID
        for word in range(_FIELD_COUNT, len(_WORDS)):
            at = max(at, _past_word(data, start, word))
        return at
    at = start + (_byte(data, start) == _MINUS)
    at = at + 1 if _byte(data, at) == _ZERO else _past_digits(data, at)
    if at != _INVALID and _byte(data, at) == _POINT:
        at = _past_digits(data, at + 1)
    if at != _INVALID and _byte(data, at) | 32 == _E:
        at = _past_digits(data, at + 1 + (_byte(data, at + 1) == _PLUS or _byte(data, at + 1) == _MINUS))
    return at if at - start <= _LONGEST_NUMBER else _INVALID


@compiled_step
def _past_digits(data: Ints, start: int) -> int:
    at = start
    while _ZERO <= _byte(data, at) <= _NINE:
        at += 1
    return at if at > start else _INVALID


@compiled_step
def _past_word(data: Ints, at: int, word: int) -> int:
    step = 0
    while _WORDS[word, step]:
        if _byte(data, at + step) != _WORDS[word, step]:
            return _INVALID
        step += 1
    return at + step
