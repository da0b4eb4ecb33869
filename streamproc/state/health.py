"""What the check of feature health stores for one model."""

import base64
import zlib
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import orjson
from pydantic import PlainSerializer, PlainValidator

from streamproc.state.arrays import StoredInts
from streamproc.support.compiled import Floats

TEXT = 2.0**200
"""A cell is NaN if it is missing, a number in single precision, or this times the code of a text."""
QUOTED_ROWS = 32
"""A text that came only once is kept, and may be quoted, while it is among this many latest rows."""


@dataclass
class Table:
    cells: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """The latest rows, with a column for each feature."""
    rests: Floats = field(default_factory=lambda: np.zeros(0))
    """The value at which each feature last stood still."""
    sound: dict[int, Floats] = field(default_factory=dict)
    """By column, a broken feature's cells from before it broke."""
    texts: dict[float, str] = field(default_factory=dict)

    def quotable(self) -> dict[float, str]:
        kept: set[float] = set()
        for cells in (np.concatenate([self.cells, self.cells[-QUOTED_ROWS:]]), *self.sound.values()):
            codes, counts = np.unique(cells[cells >= TEXT], return_counts=True)
            kept.update(codes[counts > 1].tolist())
        return {code: self.texts[code] for code in sorted(kept)}


def _packed(table: Table) -> str:
    sound = sorted(table.sound.items())
    sizes = [(column, len(cells)) for column, cells in sound]
    head = orjson.dumps([table.cells.shape, sizes, list(table.quotable().items())])
    cells = np.concatenate([table.cells.T.ravel(), table.rests, *(cells for _, cells in sound)]).astype("<f8")
    # Byte by byte, since the low ones of a number are all 0.
    return base64.b64encode(zlib.compress(head + b"\n" + cells.view("u1").reshape(-1, 8).T.tobytes(), 1)).decode()


def _unpacked(text: Any) -> Table:
    head, _, body = zlib.decompress(base64.b64decode(text)).partition(b"\n")
    (rows, width), sizes, texts = orjson.loads(head)
    flat = np.frombuffer(body, "u1").reshape(8, -1).T.copy().view("<f8").ravel()
    cells, rests, *sound, _ = np.split(flat, np.cumsum([rows * width, width, *(size for _, size in sizes)]))
    by_column = {column: each for (column, _), each in zip(sizes, sound, strict=True)}
    return Table(cells.reshape(width, rows).T.copy(), rests, by_column, dict(texts))


@dataclass
class Onset:
    record: int
    """The new records before it."""
    clock: int


@dataclass
class Broken:
    column: int
    key: str
    """Of its concern, which features that broke together share."""
    onset: Onset
    kind: int
    value: float
    old: float
    new: float
    account: str
    """These five are its symptom's."""


@dataclass
class RunsState:
    """The runs of equal predictions."""

    tallies: StoredInts = field(default_factory=lambda: np.zeros(0, np.int64))
    """For each class in turn: its runs, their records, and the longest of them."""
    current: StoredInts = field(default_factory=lambda: np.zeros(4, np.int64))
    """The open run's class and length, the runs that a collapse still needs to end, and the length that is excused."""
    collapse: Onset | None = None
    evidence: str = ""


@dataclass
class HealthState:
    records: int = 0
    young: int = 0
    rows: int = 0
    """Counts of the new records, of those that were all drawn, and of the rows that were taken."""
    time: int = 0
    """The latest record's own, in seconds."""
    table: Annotated[Table, PlainValidator(_unpacked), PlainSerializer(_packed, return_type=str)] = field(
        default_factory=Table
    )
    marks: StoredInts = field(default_factory=lambda: np.zeros(0, np.int64))
    """For each feature in turn, the row numbers that checks/health_scan.py names."""
    broken: list[Broken] = field(default_factory=list)
    runs: RunsState = field(default_factory=RunsState)
