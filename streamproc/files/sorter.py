"""Rows put in the order of their times, on disk."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

from streamproc.files.disorder import MomentOf
from streamproc.files.layout import Notify
from streamproc.files.moments import Moment
from streamproc.files.source import as_message
from streamproc.files.spool import disk_errors
from streamproc.records import Unreadable, Value

_READINGS = Moment._fields


class Sorter:
    """A nameless, temporary SQLite file, whose own merge sort needs little memory. Rows are counted from 0."""

    def __init__(self, moment_of: MomentOf) -> None:
        self._moment_of = moment_of
        self._database = sqlite3.connect("")
        for pragma in ("journal_mode = OFF", "temp_store = FILE", "cache_size = -8000", "secure_delete = OFF"):
            self._database.execute(f"PRAGMA {pragma}")
        self._database.execute("CREATE TABLE rows (month_first REAL, day_first REAL, message BLOB, reason BLOB)")
        self._database.execute("CREATE TABLE places (row INTEGER)")
        self._latest = Moment(None, None)
        self._misfits = dict.fromkeys(_READINGS, 0)
        self._has_two_readings = False
        self.rows = self.untimed = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def add(self, values: Sequence[Value]) -> None:
        with disk_errors():
            self._database.executemany("INSERT INTO rows VALUES (?, ?, ?, ?)", map(self._entry, values))
        self.rows += len(values)

    def sort(self, note: Notify) -> Iterator[Value]:
        """Stable. A row with no time follows the row before it, and those at the top go with the first that has one."""
        reading = self._reading(note)
        top = f"(SELECT {reading} FROM rows WHERE {reading} NOT NULL ORDER BY rowid LIMIT 1)"
        with disk_errors():
            self._database.execute(
                f"INSERT INTO places SELECT rowid FROM rows ORDER BY coalesce({reading}, {top}), rowid"
            )
        return self._values("places CROSS JOIN rows ON rows.rowid = places.row ORDER BY places.rowid")

    def unsorted(self) -> Iterator[Value]:
        return self._values("rows ORDER BY rowid")

    def row_at(self, place: int) -> int:
        """Of a place in the sorted order."""
        found = self._database.execute("SELECT row FROM places WHERE rowid = ?", (place + 1,)).fetchone()
        return int(found[0]) - 1 if found else place

    def _entry(self, value: Value) -> tuple[Any, ...]:
        if (moment := self._moment_of(value)) is None:
            self.untimed += 1
        elif moment.month_first == moment.day_first:
            self._latest = moment
        else:
            self._has_two_readings = True
            for reading, seconds in zip(_READINGS, moment, strict=True):
                self._misfits[reading] += seconds is None
            self._latest = Moment(*(old if new is None else new for old, new in zip(self._latest, moment, strict=True)))
        reason = json.dumps([value.reason, value.unanswered]) if isinstance(value, Unreadable) else None
        return *self._latest, as_message(value), reason

    def _reading(self, note: Notify) -> str:
        """The one that fits more dates, and else the one that spreads them over less time."""
        if not self._has_two_readings:
            return _READINGS[0]

        def doubt(reading: str) -> tuple[int, float]:
            span = self._database.execute(f"SELECT max({reading}) - min({reading}) FROM rows").fetchone()[0]
            return self._misfits[reading], span or 0

        reading = min(_READINGS, key=doubt)
        is_guess = len(set(self._misfits.values())) == 1
        why = ", a guess that puts them closest together. If that is wrong, write them as YYYY-MM-DD" * is_guess
        note(f"Dates are read with the {reading.replace('_', ' ')}{why}.")
        return reading

    def _values(self, source: str) -> Iterator[Value]:
        with disk_errors():
            found: Iterable[tuple[bytes, str | None]] = self._database.execute(f"SELECT message, reason FROM {source}")
            for message, reason in found:
                yield message if reason is None else Unreadable(message, *json.loads(reason))
