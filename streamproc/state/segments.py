"""What the pool stores about one model's segments."""

import base64
import zlib
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from streamproc.events import Segment, Suspected
from streamproc.support.limits import MAX_WATCHED_FEATURES

Table = NDArray[Any]

_BANDS = 5
_BY_BAND = ("<f4", (_BANDS,))
# Errors and records are counted for each band of the score, and records by their weights.
SLOT = np.dtype(
    [
        ("view", "<i8"),  # Three times the column, plus TEXT, CODE or RANGE.
        ("value", "<f8"),  # A text's checksum, a number, or a range's place.
        ("mild", "<f8"),  # The CUSUMs: two as likelihood ratios, and one as a logarithm.
        ("sharp", "<f8"),
        ("crowd", "<f8"),
        ("mild_from", "<i8"),  # The positions at which the first two last left their floor.
        ("sharp_from", "<i8"),
        ("crowd_at", "<i8"),  # The stream's errors when `crowd` was last brought up to date.
        ("crowd_cost", "<f4"),  # What each error of the stream takes from it.
        ("unsteady", "<i4"),  # Blocks for which `crowd` is off, since the segment has grown.
        ("calm", "<f8"),  # While it is held: the CUSUM for its recovery, its errors, and their usual number.
        ("held_errors", "<f4"),
        ("held_expected", "<f4"),
        ("age", "<f4"),  # The stream's records that its past stands for.
        ("blocks", "<i4"),  # Those that have ended since it came.
        ("role", "<i8"),
        ("errors", *_BY_BAND),  # In this block,
        ("records", *_BY_BAND),
        ("last_errors", *_BY_BAND),  # in the last,
        ("last_records", *_BY_BAND),
        ("past_errors", *_BY_BAND),  # and in all before, fading.
        ("past_records", *_BY_BAND),
        ("usual", *_BY_BAND),
        ("share", "<f4"),
    ]
)
TEXT, CODE, RANGE = range(3)
LEARNING, WATCHED, HELD = range(3)
# One way to split one column. `strays` sums the squared scores of `pairs` comparisons of a block with the last.
VIEW = np.dtype(
    [(name, "<i4") for name in ("slots", "run", "rows", "repeats")]
    + [(name, "<f8") for name in ("last", "strays", "pairs", "dispersion")]
)
VIEWS = 3 * 2 * MAX_WATCHED_FEATURES
"""The columns of the features come first, and then those of `--segment-by`."""
WHOLE = np.dtype([("errors", *_BY_BAND), ("records", *_BY_BAND), ("all_errors", "<i8"), ("slots", "<i8")])


def _stored_as(kind: np.dtype[Any]) -> tuple[PlainValidator, PlainSerializer]:
    def packed(table: Table) -> str:
        planes = table.view(np.uint8).reshape(len(table), kind.itemsize).T
        return base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()

    def unpacked(text: str) -> Table:
        planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(kind.itemsize, -1)
        return planes.T.copy().view(kind).ravel()

    return PlainValidator(unpacked), PlainSerializer(packed, return_type=str)


_SLOTS, _VIEWS, _WHOLE = map(_stored_as, (SLOT, VIEW, WHOLE))


@dataclass
class Scale:
    """How the numbers of one column are split."""

    edges: list[float]
    has_codes: bool


@dataclass
class Stretch:
    """Consecutive labelled records."""

    first: int
    last: int
    label_counts: list[int]


@dataclass
class Held:
    """A segment that fired, and has not been seen to recover."""

    view: int
    value: float
    segment: Segment
    since_records: int
    since_time: int


@dataclass
class OpenSuspicion:
    """About the last of the held segments."""

    alarm: Suspected
    before: Stretch
    fresh: Stretch | None = None
    looks: int = 0
    errors_before: int = 0
    """`all_errors` at the detection."""


@dataclass
class SegmentsState:
    slots: Annotated[Table, _SLOTS[0], _SLOTS[1]] = field(default_factory=lambda: np.zeros(0, SLOT))
    """The first is the whole stream's. Those in use are followed by spare ones."""
    views: Annotated[Table, _VIEWS[0], _VIEWS[1]] = field(default_factory=lambda: np.zeros(VIEWS, VIEW))
    whole: Annotated[Table, _WHOLE[0], _WHOLE[1]] = field(default_factory=lambda: np.zeros(1, WHOLE))
    surveys: dict[int, list[float]] = field(default_factory=dict)
    """The first numbers of each column that has no scale yet."""
    scales: dict[int, Scale] = field(default_factory=dict)
    records: int = 0
    time: int = 0
    timestamp: int = 0
    limit: float = 0
    """The likelihood ratio at which a segment fires."""
    stream: int | None = None
    blocks: list[Stretch] = field(default_factory=list)
    """The latest ones of that stream."""
    classes: list[int | str] = field(default_factory=list)
    """Those that labelled records have shown."""
    held: list[Held] = field(default_factory=list)
    suspicion: OpenSuspicion | None = None
