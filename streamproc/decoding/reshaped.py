"""A batch of a team's own messages as standard records, of which few are ever decoded.

Messages of one shape whose deciding values agree are of one kind. The decoder reads one made-up message of each kind,
and where its values end up shows where those of all the others would.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np

from streamproc.decoding.columnar import ALONE, Columnar, Field
from streamproc.decoding.deciding import Role
from streamproc.decoding.shapes import Leaf, Shape, shape_of
from streamproc.records import REGRESSION, BadRecord, Unreadable, Value, parse_fields
from streamproc.support.compiled import Ints

_MOST_SHAPES = 6  # Each costs a try on all that are left, and six tries cost about as much as decoding one.
_FEWEST_OF_A_KIND = 4  # A kind is decoded twice, and traced.
_MOST_MARKS = 2**31


class Reading(NamedTuple):
    """What is needed of a decoder."""

    record: Callable[[Value], Value]
    roles: Callable[[dict[str, Any], Sequence[Leaf]], list[Role]]
    is_bare: Callable[[dict[str, Any]], bool]


class _Origin(NamedTuple):
    """Of one value of a standard record: a row's attribute, an object or a list of further ones, or a constant."""

    attribute: str | None = None
    members: tuple["_Origin", ...] | None = None
    names: tuple[str, ...] | None = None
    constant: tuple[type, Any] = (type(None), None)

    def values(self, rows: list[Any]) -> Iterable[Any]:
        if self.attribute is not None:
            return map(attrgetter(self.attribute), rows)
        if self.members is None:
            return repeat(self.constant[1], len(rows))
        columns = [member.values(rows) for member in self.members]
        each = zip(*columns, strict=True) if columns else repeat((), len(rows))
        return map(list, each) if self.names is None else map(dict, map(zip, repeat(self.names), each))


class _Sorted(NamedTuple):
    kinds: Ints
    rows: list[Any]
    traces: list[tuple[dict[str, Any], dict[int, str]]]
    """For each kind, the record of its made-up message, and the attribute that each object in that stands for."""


class Reshaped(Columnar):
    """`parsed` has the fields of each message, or why it has none, where only a registry can tell."""

    def __init__(self, values: Sequence[Value], reading: Reading, parsed: Sequence[Value] | None = None) -> None:
        self._values, self._reading, self._parsed = values, reading, parsed
        self._found: _Sorted | None = None

    def __len__(self) -> int:
        return len(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._values, self._reading, self._parsed)

    @property
    def kinds(self) -> Ints:  # type: ignore[override]
        return self._sorted().kinds

    def whole(self, place: int) -> Value:
        if self._parsed is not None and isinstance(self._parsed[place], Unreadable):
            return self._parsed[place]
        return self._reading.record(self._values[place])

    def part(self, span: slice) -> Self:
        part = type(self)(self._values[span], self._reading, self._parsed and self._parsed[span])
        part._found = self._found and _Sorted(self._found.kinds[span], self._found.rows[span], self._found.traces)
        return part

    def column(self, field: Field, places: Ints) -> list[Any]:
        kinds, rows, traces = self._sorted()
        origins: dict[_Origin, int] = {}
        of_kinds = [origins.setdefault(_origin(record.get(field), known), len(origins)) for record, known in traces]
        rows = list(map(rows.__getitem__, places.tolist()))
        if len(origins) == 1:
            return list(next(iter(origins)).values(rows))
        numbers, values = np.array(of_kinds, np.int64)[kinds[places]], np.empty(len(places), object)
        for origin, number in origins.items():
            own = np.flatnonzero(numbers == number)
            values[own] = np.fromiter(origin.values(list(map(rows.__getitem__, own.tolist()))), object, len(own))
        return list(values)

    def _sorted(self) -> _Sorted:
        if self._found is None:
            messages = self._values if self._parsed is None else self._parsed
            found = _Sorted(np.full(len(self), ALONE), [None] * len(self), [])
            left: Sequence[int] = range(len(self))
            for _ in range(_MOST_SHAPES):
                if len(left) >= _FEWEST_OF_A_KIND:
                    left = self._sort_one_shape(messages, left, found)
            self._found = found
        return self._found

    def _sort_one_shape(self, messages: Sequence[Value], places: Sequence[int], found: _Sorted) -> Sequence[int]:
        """That of the first of these messages. Returns the places of the others."""
        try:
            shape = shape_of(example := parse_fields(messages[places[0]]))
            roles = self._reading.roles(example, shape.leaves) if shape else []
        except BadRecord:
            shape = None
        if shape is None:
            return places[1:]
        rows = shape.rows(messages if len(places) == len(messages) else [messages[place] for place in places])
        if len(places) == len(messages) and type(None) not in map(type, rows):
            found.rows[:], found.kinds[:] = rows, self._kinds_of(rows, shape, roles, found)
            return ()
        own = {place: row for place, row in zip(places, rows, strict=True) if row is not None}
        for place, row in own.items():
            found.rows[place] = row
        if own:
            found.kinds[list(own)] = self._kinds_of(list(own.values()), shape, roles, found)
        return [place for place in places[1:] if place not in own]

    def _kinds_of(self, rows: list[Any], shape: Shape, roles: list[Role], found: _Sorted) -> Ints:
        getters = [attrgetter(leaf.attribute) for leaf in shape.leaves]
        joint = none = np.zeros(len(rows), np.int64)
        marks = [
            role.marks(list(map(get, rows))) if role.marks else none for role, get in zip(roles, getters, strict=True)
        ]
        for own in marks:
            if own is not none and (most := own.max()):
                joint = joint * (most + 1) + own
                joint = np.unique(joint, return_inverse=True)[1] if joint.max() > _MOST_MARKS else joint
        if joint.max() > len(rows):
            joint = np.unique(joint, return_inverse=True)[1]
        counts = np.bincount(joint)
        kinds, examples = np.full(len(counts), ALONE), np.zeros(len(counts), np.int64)
        examples[joint] = np.arange(len(rows))
        for number in np.flatnonzero(counts >= _FEWEST_OF_A_KIND).tolist():
            row, place = rows[examples[number]], examples[number]
            values = [role.stand_in(get(row), own[place]) for role, get, own in zip(roles, getters, marks, strict=True)]
            message = shape.filled(iter(values))
            record = self._reading.record(message) if self._reading.is_bare(message) else None
            if isinstance(record, dict) and record.get("task") != REGRESSION:  # There every digit counts.
                made_up = zip(values, getters, shape.leaves, strict=True)
                known = {id(value): leaf.attribute for value, get, leaf in made_up if value is not get(row)}
                kinds[number] = len(found.traces)
                found.traces.append((record | {"": values}, known))  # An id is its object's only while that lives.
        return kinds[joint]


def _origin(value: Any, known: dict[int, str]) -> _Origin:
    if isinstance(value, dict):
        return _Origin(None, tuple(_origin(each, known) for each in value.values()), tuple(value))
    if isinstance(value, list):
        return _Origin(None, tuple(_origin(each, known) for each in value))
    return _Origin(known[id(value)]) if id(value) in known else _Origin(constant=(type(value), value))
