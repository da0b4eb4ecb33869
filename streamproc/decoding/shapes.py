"""Reads messages that have the same keys and nesting as one example into rows of a msgspec type made for them."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from streamproc.records import Value
from streamproc.support.limits import MAX_RECORD_BYTES

_Scalar = float | int | str | bool | None
_DEEPEST = 8  # As deep as the decoder looks.
_MOST_LEAVES = 5000  # An embedding fits, and making the type still takes only milliseconds.
_KEPT_SHAPES = 64
_NO_FIT = (msgspec.MsgspecError, ValueError, TypeError, RecursionError)

# None for a single value, and else whether it is a list, and the name and outline of each member.
_Outline = tuple[bool, tuple[tuple[str, "_Outline"], ...]] | None


class Leaf(NamedTuple):
    keys: tuple[str, ...]
    attribute: str
    """For `attrgetter`, on a row."""


class Shape:
    """The order of a message's keys is no part of its shape.

    >>> shape = shape_of({"a": {"b": 1}, "c": [0.5]})
    >>> [leaf.keys for leaf in shape.leaves], shape.rows([b'{"c": ["x"], "a": {"b": null}}', b'{"a": 1, "c": [0.5]}'])
    ([('a', 'b'), ('c', '0')], [Row(m0=Row(m0=None), m1=Row(m0='x')), None])
    """

    def __init__(self, outline: _Outline) -> None:
        self._outline, self._type = outline, _type_of(outline)
        self._decode = msgspec.json.Decoder(self._type).decode
        self.leaves = list(_leaves(outline, (), ()))

    def rows(self, messages: Sequence[Value]) -> list[Any]:
        """None for each that has another shape, or that only the general parser may judge."""
        kinds, whole = set(map(type, messages)), list[Any](messages)
        try:
            if kinds == {bytes} and max(map(len, whole)) <= MAX_RECORD_BYTES:
                return list(map(self._decode, whole))
            if kinds == {dict}:
                return list(msgspec.convert(whole, list[self._type]))  # type: ignore[name-defined]
        except _NO_FIT:
            pass
        return list(map(self._row, messages))

    def filled(self, values: Iterator[Any]) -> Any:
        """A message with one of the values for each leaf."""
        return _filled(self._outline, values)

    def _row(self, message: Value) -> Any:
        try:
            if isinstance(message, bytes):
                return self._decode(message) if len(message) <= MAX_RECORD_BYTES else None
            return msgspec.convert(message, self._type) if isinstance(message, dict) else None
        except _NO_FIT:
            return None


def shape_of(fields: dict[str, Any]) -> Shape | None:
    """None if it is too large or deep, or has a key that msgspec does not take."""
    try:
        return _shape(_outline_of(fields, _DEEPEST, [_MOST_LEAVES]))
    except _NO_FIT:
        return None


_shape = functools.lru_cache(_KEPT_SHAPES)(Shape)


def _outline_of(value: Any, depth: int, room: list[int]) -> _Outline:
    if not isinstance(value, dict | list):
        return None
    room[0] -= len(value)
    if not depth or room[0] < 0:
        raise ValueError
    members = value.items() if isinstance(value, dict) else ((str(place), each) for place, each in enumerate(value))
    return isinstance(value, list), tuple((name, _outline_of(each, depth - 1, room)) for name, each in members)


def _type_of(outline: _Outline) -> Any:
    if outline is None:
        return _Scalar
    is_list, members = outline
    fields = [(f"m{place}", _type_of(each)) for place, (_, each) in enumerate(members)]
    names = {f"m{place}": name for place, (name, _) in enumerate(members)}
    return msgspec.defstruct("Row", fields, rename=names, array_like=is_list, forbid_unknown_fields=True, gc=False)


def _leaves(outline: _Outline, keys: tuple[str, ...], attributes: tuple[str, ...]) -> Iterator[Leaf]:
    if outline is None:
        yield Leaf(keys, ".".join(attributes))
        return
    for place, (name, each) in enumerate(outline[1]):
        yield from _leaves(each, (*keys, name), (*attributes, f"m{place}"))


def _filled(outline: _Outline, values: Iterator[Any]) -> Any:
    if outline is None:
        return next(values)
    members = {name: _filled(each, values) for name, each in outline[1]}
    return list(members.values()) if outline[0] else members
