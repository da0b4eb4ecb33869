"""What the monitor stores: one entry for the partition, and one for each stream.

A position counts a stream's records from 0. Counts are hits and trials for each rate, numbered as in Layer I.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from streamproc.records import Label
from streamproc.state.arrays import StoredFloats, StoredInts
from streamproc.state.envelope import Migrations, only_adds_defaults
from streamproc.state.history import CHUNK, History, with_no_scores

PARTITION_KEY, STREAM_PREFIX = "partition", "stream/"
# Records in the window of which the validator keeps a sample. More would show the concept better, and come later.
REFERENCE_RECORDS = CHUNK


@dataclass
class LayerOneState:
    counts: StoredInts
    """Hits and trials of each rate: the confusion matrix, without the paper's starting ones."""
    progress: StoredInts
    """For each rate, its updates since R was reset, and whether it is beyond its warning bound."""
    decayed: StoredFloats
    """For each rate and decay, R and the weight that its starting value still has."""
    widening: StoredFloats
    """For each rate, how much further from P its bounds lie because records depend on their neighbours."""
    warned_for: int = 0


@dataclass
class Blocks:
    """One version's hits and trials by cell, since the last confirmed change."""

    cells: StoredInts
    """For each of the latest blocks. The last is still open."""
    starts: list[int]
    reference: StoredInts
    """The sum of the first blocks."""
    reference_rates: StoredInts
    reference_end: int = 0
    closed: int = 0
    spent_to: int = 0
    """No window begins before this position."""


@dataclass
class Version:
    """One version of the deployed model."""

    name: str | None
    number: int
    layer: LayerOneState
    baseline_start: int
    last_seen: int
    inherited: StoredInts | None = None
    """The part of the layer's counts that came from the version before, while this one is on probation."""
    next_review: int | None = None
    blocks: Blocks | None = None


@dataclass
class Versions:
    live: list[Version] = field(default_factory=list)
    """The oldest first."""


@dataclass
class Baseline:
    """What a version had counted before Layer I restarted, to be put back if the alarm proves false."""

    version: int
    counts: StoredInts
    start: int
    inherited: StoredInts | None


@dataclass
class Suspicion:
    """One firing of Layer I. Fresh records are those after the detection: nothing selected them."""

    version_name: str | None
    version: int
    rate: int
    rising: bool
    is_release: bool
    """A new version differs from the one before it, as opposed to a version from its own past."""
    detected: int
    detected_offset: int
    change: int
    change_offset: int
    before_start: int
    before_end: int
    counts_before: StoredInts
    smallest_rate_of_interest: float
    next_check: int
    inflation: float = 1.0
    reach: int = 1
    looks: int = 0
    looked_at: int = 0
    """Fresh records at the latest look."""
    baselines: list[Baseline] = field(default_factory=list)
    cells_before: StoredInts | None = None
    """For a version's fall from its own past, under the default schedule."""
    is_slow: bool = False


@dataclass
class Change:
    """The latest change that fresh records confirmed."""

    first: Suspicion
    latest_detected: int
    """Later than the first's when the change is gradual, and Layer I has fired on it again."""
    next_refinement: int | None


def _add_bands(stream: Any) -> Any:
    """Its records count as having no score, and its classes as old."""
    history = stream["history"]
    history |= {"chunks": list(map(with_no_scores, history["chunks"])), "tail": with_no_scores(history["tail"])}
    return stream | {"first_seen": [0] * stream["classes_seen"], "reference_due": history["length"] + REFERENCE_RECORDS}


@dataclass
class Drawing:
    """How far the drawing of a stream's sample has come."""

    next_offset: int = 0
    records: int = 0
    one_in: int = 1
    since: int = 0
    """Kafka's timestamp when `one_in` was last chosen."""
    versions: list[tuple[str | None, int, int]] = field(default_factory=list)
    """The latest few: each one's name, its records, and the stream's records at its last."""


@dataclass
class Classing:
    """What monitor/classing.py has learnt from a stream's first records."""

    is_regression: bool = False
    firsts: list[float] = field(default_factory=list)
    edges: list[float | None] = field(default_factory=list)
    """The tolerance or the cut, as it was chosen each time."""


def _add_drawing(stream: Any) -> Any:
    return stream | {"drawing": {"records": stream["history"]["length"]}}


@dataclass
class StreamState:
    MIGRATIONS: ClassVar[Migrations] = (_add_bands, _add_drawing)

    decays: tuple[float, ...]
    next_offset: int = 0
    classes: list[Label] = field(default_factory=list)
    classes_seen: int = 0
    """Up to the current record. `classes` may already hold those of later records in the batch."""
    primed: int = 0
    """Records at the start of the history that Layer I did not watch."""
    history: History = field(default_factory=History)
    versions: Versions = field(default_factory=Versions)
    open: list[Suspicion] = field(default_factory=list)
    detected_times: dict[int, str | None] = field(default_factory=dict)
    """Of the open suspicions, by their `detected_offset`."""
    change: Change | None = None
    breaks: list[int] = field(default_factory=list)
    """Positions at which the rates are known to have changed."""
    first_seen: list[int] = field(default_factory=list)
    """The position at which each class first came, as a label or a prediction."""
    reference_due: int | None = REFERENCE_RECORDS
    """The position from which the validator is owed a reference."""
    drawing: Drawing = field(default_factory=Drawing)
    classing: Classing = field(default_factory=Classing)


@dataclass
class PartitionState:
    MIGRATIONS: ClassVar[Migrations] = (only_adds_defaults, only_adds_defaults)

    next_offset: int = 0
    dead_letters: int = 0
    tombstones: int = 0
    skips_counted_to: int = 0
    """Dead letters and tombstones below this offset are in the totals."""
    stream_offsets: dict[str, int] = field(default_factory=dict)
    """How far each stream's own entry had come when this was written."""
    latest_timestamp: int = 0
    dropped_records: int = 0
    """Those of the streams that have given up their slots."""
    next_swap: int = 0
    """The offset from which another may have to."""
