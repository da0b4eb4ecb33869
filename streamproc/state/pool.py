"""What the pool stores for a partition of the digests: one entry for each model, and one with its position."""

from dataclasses import dataclass, field
from typing import ClassVar

from pydantic import with_config

from streamproc.state.arrays import StoredInts
from streamproc.state.checks import ChecksState
from streamproc.state.envelope import BINARY_AS_BASE64, Migrations, only_adds_defaults
from streamproc.state.gauge import GaugeState
from streamproc.state.monitor import StreamState

POSITION_KEY, MODEL_PREFIX = "position", "model/"


@with_config(BINARY_AS_BASE64)
@dataclass
class TrailState:
    """The origins of the pooled stream's latest records."""

    start: int = 0
    chunks: list[bytes] = field(default_factory=list)
    """Packed `Origins`. All but the last have the history's number of rows."""


@dataclass
class Claim:
    """A change that went to the validator as the whole model's, or as one partition's own."""

    detected_offset: int
    position: int
    counts_before: StoredInts | None = None


@dataclass
class ModelState:
    MIGRATIONS: ClassVar[Migrations] = (only_adds_defaults, only_adds_defaults)

    stream: StreamState
    """Its offsets count the model's records, from the first that came from a second partition."""
    gauge: GaugeState
    home: int | None = None
    """The partition of the candidates whose validator judges the pooled stream. None until there is one."""
    next_offsets: dict[int, int] = field(default_factory=dict)
    resume_offset: int = 0
    """No digest before this holds a record that is not counted here."""
    trail: TrailState = field(default_factory=TrailState)
    whole: Claim | None = None
    own: dict[int, Claim] = field(default_factory=dict)
    own_gauges: dict[int, GaugeState] = field(default_factory=dict)
    """Of the partitions whose own change is not over."""
    checks: ChecksState = field(default_factory=ChecksState)


@dataclass
class PoolPosition:
    MIGRATIONS: ClassVar[Migrations] = ()

    resume_offset: int
    written_at: dict[str, int] = field(default_factory=dict)
    """The `resume_offset` that each model's entry should have."""
