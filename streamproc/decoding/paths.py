"""Dotted paths into a message. A step is a key or a position in a list, and a key may itself hold dots."""

from collections.abc import Iterator
from typing import Any

_DEEPEST = 8


def look_up(fields: Any, path: str) -> Any:
    """The value, or None where there is none.

    >>> fields = {"outcome": {"is_fraud": True}, "scores": [0.1, 0.9], "user.age": 41}
    >>> [look_up(fields, path) for path in ("outcome.is_fraud", "scores.1", "user.age", "outcome.other")]
    [True, 0.9, 41, None]
    """
    if (step := _first_step(fields, path)) is None:
        return None
    key, rest = step
    return look_up(fields[key], rest) if rest else fields[key]


def without(fields: Any, path: str) -> Any:
    """A copy that lacks the value. A list becomes an object, so that its other entries keep their names.

    >>> without({"a": {"b": 1}, "c": [5, 6]}, "a.b"), without({"c": [5, 6]}, "c.0")
    ({'c': [5, 6]}, {'c': {'1': 6}})
    """
    if (step := _first_step(fields, path)) is None:
        return fields
    key, rest = step
    left = without(fields[key], rest) if rest else {}
    if left is fields[key]:
        return fields
    copy = dict(fields) if isinstance(fields, dict) else {str(place): value for place, value in enumerate(fields)}
    if left:
        copy[str(key)] = left
    else:
        del copy[str(key)]
    return copy


def leaves(fields: dict[str, Any], prefix: str = "", depth: int = _DEEPEST) -> Iterator[tuple[str, Any]]:
    """The path and value of everything that is not an object."""
    for key, value in fields.items():
        if isinstance(value, dict) and depth:
            yield from leaves(value, f"{prefix}{key}.", depth - 1)
        else:
            yield prefix + key, value


def _first_step(branch: Any, path: str) -> tuple[Any, str] | None:
    if isinstance(branch, dict):
        end = len(path)
        while end > 0:
            if path[:end] in branch:
                return path[:end], path[end + 1 :]
            end = path.rfind(".", 0, end)
    elif isinstance(branch, list):
        place, _, rest = path.partition(".")
        if place.isdecimal() and len(place) < 9 and int(place) < len(branch):
            return int(place), rest
    return None
