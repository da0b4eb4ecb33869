"""What the judge stores of the versions of a model that serve at the same time."""

from dataclasses import dataclass, field

import numpy as np

from streamproc.state.arrays import Packed, nothing

CODE, BLOCK_NUMBER, LOSS, UNDAMPED_LOSS, ERROR, WEIGHT = range(FACTS := 6)
"""Columns of `VersionsState.facts`."""


@dataclass
class Serving:
    name: str | None
    code: float
    first_block: int
    last_block: int
    gap: float = 1
    """The blocks that there usually are for each of its records, and at least 1."""
    share: float = 0
    """Of the latest block that it had records in."""
    is_accepted: bool = False


@dataclass
class Pairing:
    """The sums from which one version's loss beyond another's follows."""

    version: str | None
    against: str | None
    are_peers: bool
    """They came together and share the traffic evenly, so neither is the other's standard."""
    information: float = 0
    """The difference is `excess` over this, and `variance` is that of `excess`."""
    excess: float = 0
    variance: float = 0
    effective_records: float = 0
    sides: list[list[float]] = field(default_factory=lambda: [[0.0] * 4, [0.0] * 4])
    """For `version` and for `against`: the records, their weight, their undamped loss and their errors."""


@dataclass
class VersionsState:
    serving: list[Serving] = field(default_factory=list)
    pairings: list[Pairing] = field(default_factory=list)
    facts: Packed = nothing(0, FACTS, kind=np.float64)
    cells: Packed = nothing(0, 0)
    """These two are of the latest labelled records of blocks that had several versions."""
    fresh: int = 0
    """The last so many of them are in no pairing yet."""
