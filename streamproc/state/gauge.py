"""What a gauge stores. It follows two series of errors: among all records, and among those of rare classes."""

from dataclasses import dataclass, field

import numpy as np

from streamproc.state.arrays import StoredFloats, StoredInts

ALL, RARE = SERIES = (0, 1)
ERRORS, TRIALS, EXPECTED, ALLOWED = COLUMNS = (0, 1, 2, 3)
"""Of a tally, for each series. `EXPECTED` errors are the usual ones, and `ALLOWED` those of the worst hour near."""
BLOCK = 256
WINDOWS = (1, 4, 16, 64)
"""In blocks. The shortest finds a collapse soon, and the longest a loss of two points."""


def _no_ints() -> StoredInts:
    return np.zeros(0, np.int64)


def no_tally() -> StoredFloats:
    return np.zeros((len(SERIES), len(COLUMNS)))


@dataclass
class Rhythm:
    """The usual share of errors of one series, for each hour of the week."""

    usual: list[float]
    allowed: list[float]
    is_flat: bool
    spread: float
    """Between days, as an angle."""
    days: int
    trials: float
    trials_an_hour: float
    """Those behind the figure for one hour, over all days."""


@dataclass
class History:
    flat: StoredFloats = field(default_factory=lambda: np.zeros((len(SERIES), 2)))
    """Errors and trials of the level that holds where no rhythm is known."""
    hours: StoredInts = field(default_factory=_no_ints)
    """Errors and trials of each series in each hour from `first_hour` on, flattened."""
    first_hour: int = 0
    learnt_at: int = 0
    """The hour at which the rhythms were last worked out."""
    rhythms: list[Rhythm | None] = field(default_factory=lambda: [None for _ in SERIES])
    residuals: list[list[list[tuple[float, float]]]] = field(
        default_factory=lambda: [[[] for _ in WINDOWS] for _ in SERIES]
    )
    """For each series and window: how far recent windows lay from usual, as an angle, and their trials."""


@dataclass
class Episode:
    first: int
    """The number of records before it."""
    began: int
    """In seconds. 0 on a stream with no times."""
    series: int
    tally: StoredFloats
    rates: StoredInts
    harmful: bool
    size: float
    counted: int
    """The records up to here are in `tally` and `rates`."""
    spreads: list[float]
    """Of each series, as they were at its start."""
    recovery: float = 0
    """The log-likelihood ratio that it is over."""
    calm_blocks: int = 0
    wait: str = "for_cause"


@dataclass
class GaugeState:
    seen: int = 0
    labels: StoredInts = field(default_factory=_no_ints)
    predictions: StoredInts = field(default_factory=_no_ints)
    """Of the last few whole blocks, and of the block that is filling."""
    times: StoredInts = field(default_factory=_no_ints)
    """Of the block that is filling. A record with no time of its own has Kafka's, negated."""
    has_record_times: bool = False
    clock: int = 0
    pace_from: tuple[int, int] = (0, 0)
    """A time, and the records seen by then."""
    blocks: StoredFloats = field(default_factory=lambda: np.zeros((WINDOWS[-1], len(SERIES), len(COLUMNS))))
    """The latest tallies, the newest first."""
    block_times: list[int] = field(default_factory=list)
    judged_from: int = 0
    """Records before this belong to an episode that has ended."""
    flat_until: int = 0
    """The records up to here are in the flat level. -1 where it was given."""
    rare: list[int] | None = None
    rates: StoredInts = field(default_factory=_no_ints)
    """Layer I's counts, flattened, over the records of the flat level."""
    history: History = field(default_factory=History)
    episodes: int = 0
    episode: Episode | None = None
    readings: StoredFloats = field(default_factory=lambda: np.zeros(0))
    """For charts: the fields of each `Reading`, flattened, the oldest first."""
