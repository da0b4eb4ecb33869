"""What the pool stores of a model's running correction."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamproc.state.arrays import Packed, nothing


@dataclass
class RunningFit:
    """Sums over the records, each faded by its age. The columns are the model's output, and then its features."""

    origin: Packed = nothing(2, 0, kind=np.float64)
    """Each column's first mean and size. The sums are in these units, which keeps them exact."""
    moments: Packed = nothing(3, 0, kind=np.float64)
    """Counts, sums and squares."""
    equations: Packed = nothing(0, 0, kind=np.float64)
    """The normal equations of the intercept and the weights, with their right side as the first column."""
    line: Packed = nothing(3, 0, kind=np.float64)
    """The centre, the scale and the weight of each column. They begin with the intercept's, which are 0, 1 and it."""
    records: float = 0
    residual: float = 0
    """A regression's typical one."""


@dataclass
class CorrectorState:
    fit: RunningFit = field(default_factory=RunningFit)
    trials: Packed = nothing(0, 0, kind=np.float64)
    """A row for each of the latest blocks, with the columns that pool/corrector.py names."""
    standing: Packed = nothing(3, 0, kind=np.float64)
    """The `line` that was last published. Empty while none stands."""
    stood_for: int = 0
    """Blocks."""
    told: dict[str, Any] | None = None
    """The standing one's `version`, `refinement` and `classifier`."""
