"""Finds the messages of a batch that Layer I cannot tell apart, so that only one of each need be parsed.

Twins are valid JSON objects whose label, prediction, model and model_version are spelled the same, byte for byte.
Checking the syntax builds no objects, and so is several times faster than parsing. A message with anything unusual
(NaN, bytes beyond ASCII, an escape in a key) has no twin, and is judged by the real parser.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamproc.support.compiled import Ints, compiled, compiled_step
from streamproc.support.limits import MAX_RECORD_BYTES

_FIELDS = (b"label", b"prediction", b"model", b"model_version")
_WORDS = np.array([list(word.ljust(16, b"\0")) for word in (*_FIELDS, b"true", b"false", b"null")], np.uint8)
_ESCAPED, _HEX = (np.isin(np.arange(256), list(each)) for each in (b'"\\/bfnrt', b"0123456789abcdefABCDEF"))
_FIELD_COUNT, _DEEPEST, _LONGEST_NUMBER = len(_FIELDS), 60, 100
_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _PLUS, _POINT, _ZERO, _NINE, _E, _U = b'"\\,:-+.09eu'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY, _SPACE, _TAB, _NEWLINE, _RETURN = b"{}[] \t\n\r"
_INVALID = -1


def first_twins(values: Sequence[Any]) -> Ints:
    """For each value, the place of the first of its twins, which may be its own.

    >>> first_twins([b'{"label": 1, "id": 7}', b'{"label": 0}', b'{"id": 8, "label": 1}', b'{"label": 1']).tolist()
    [0, 1, 0, 3]
    """
    twins = np.arange(len(values))
    try:
        # A NUL is valid nowhere in JSON, so it ends every loop below without a check of the position.
        data = np.frombuffer(b"\0".join([*values, b""]), np.uint8)
    except TypeError:
        return twins
    table = np.full(2 << len(values).bit_length(), -1)
    spans = np.zeros((len(values), _FIELD_COUNT, 2), np.int64)
    _pair(data, np.fromiter(map(len, values), np.int64, len(values)), spans, table, twins)
    return twins


@compiled
def _pair(data: Ints, lengths: Ints, spans: Ints, table: Ints, twins: Ints) -> None:
    start = 0
    for number in range(len(lengths)):
        end = start + lengths[number]
        if lengths[number] <= MAX_RECORD_BYTES and _walk(data, start, spans, number) == end:
            slot = 0
            for field in range(_FIELD_COUNT):
                for place in range(spans[number, field, 0], spans[number, field, 1]):
                    slot = slot * 31 + data[place]
                slot *= 1_000_003
            while True:
                slot &= len(table) - 1
                if table[slot] < 0:
                    table[slot] = number
                if _same_fields(data, spans, number, table[slot]):
                    twins[number] = table[slot]
                    break
                slot += 1
        start = end + 1


@compiled_step
def _same_fields(data: Ints, spans: Ints, first: int, second: int) -> bool:
    same = True
    for field in range(_FIELD_COUNT):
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
    while True:
        field = _INVALID
        if objects & 1:
            key = at + 1
            at = _past_string(data, at, depth > 1) if _byte(data, at) == _QUOTE else _INVALID
            if at == _INVALID:
                return _INVALID
            for word in range(_FIELD_COUNT if depth == 1 else 0):
                if _past_word(data, key, word) == at - 1:
                    field = word
            at = _past_space(data, at)
            if _byte(data, at) != _COLON:
                return _INVALID
            at = _past_space(data, at + 1)

        first = _byte(data, at)
        if first == _OPEN_OBJECT or first == _OPEN_ARRAY:  # noqa: SIM109
            if field != _INVALID or depth == _DEEPEST:
                return _INVALID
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
