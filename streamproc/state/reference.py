"""What the signals know of one model's sound traffic, and the records that they are given."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from streamproc.state.amounts import no_amounts
from streamproc.state.arrays import Packed, nothing
from streamproc.state.cells import stacked
from streamproc.support.compiled import Ints, Mask

VERSION, PARTITION, FIRST_NAMED_FIELD = range(3)
"""Columns of `Drawn.fields`. Those of `--segment-by` follow."""


@dataclass(frozen=True)
class Drawn:
    """Records, a row each. Only those that were drawn for the sample have columns of cells."""

    labels: Packed = nothing(0, kind=np.uint8)
    predictions: Packed = nothing(0, kind=np.uint8)
    is_new: Packed = nothing(0, kind=bool)
    """False for one that is taken to have been here before, without its label."""
    scores: Packed = nothing(0)
    features: Packed = nothing(0, 0)
    fields: Packed = nothing(0, FIRST_NAMED_FIELD)
    """These two hold cells."""
    amounts: Packed = nothing(0, 0, kind=np.float64)

    def __post_init__(self) -> None:
        if len(self.amounts) != len(self.labels):
            object.__setattr__(self, "amounts", no_amounts(len(self.labels)))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: slice | Mask | Ints) -> Self:
        return type(self)(*(column[which] for column in vars(self).values()))

    def __add__(self, later: Self) -> Self:
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return type(self)(*(stacked(*pair) if pair[0].ndim > 1 else np.concatenate(pair) for pair in pairs))


@dataclass(frozen=True)
class Profile:
    """A row for each feature."""

    points: Packed = nothing(0, 1)
    """Quantiles of its numbers, then the codes of its usual texts, then infinity."""
    levels: Packed = nothing(0, 1, kind=np.uint8)
    """What the trees are given for a cell up to each point. 0 is for one that is missing or unseen."""
    traits: Packed = nothing(0, 0)
    """The columns that signals/profile.py names."""


@dataclass(frozen=True)
class Mimic:
    version: float = 0
    """The code of the `model_version` that it repeats."""
    spans: Packed = nothing(0, 2)
    """The lowest and the highest score with which each class was predicted."""
    quantiles: Packed = nothing(0)
    """Of the scores. Empty if it does not repeat them."""
    classes: list[int] = field(default_factory=list)
    """Those whose predictions it repeats."""
    trees: list[Packed] = field(default_factory=list)
    """For the score, and for each of `classes`."""
    fidelity: float = 0
    """The share of the outputs' variance that it explained, on rows that it had not seen."""
    weights: Packed = nothing(0)
    """Each feature's part of all that moves its output."""
    partners: dict[int, Packed] = field(default_factory=dict)
    """For the features that it leans on most: trees that tell each from the others."""


@dataclass
class Promise:
    counts: Packed = nothing(0, 2, kind=np.float64)
    """Labelled records and their loss, by predicted class and bin of the score, flattened."""
    relearnt: float = 0
    """How far new labels, and not new inputs, have moved the expected loss."""


@dataclass
class Slice:
    """A segment: the records whose cell in one column lies from `low` up to, but not including, `high`."""

    is_feature: bool
    column: int
    low: float
    high: float
    value: str | None = None
    """Null for a range, and for a text until it has come again."""


@dataclass
class Measure:
    """What a model's loss is, and how it is brought to the signals' scale, which runs from 0 to 1."""

    name: str = "error_rate"
    is_regression: bool = False
    costs: dict[str, float] = field(default_factory=dict)
    unit: float | None = 1.0
    """The loss that is 1 on that scale. None until a regression's first labels have come."""
    centre: float = 0.0
    spread: float = 1.0
    """These two are of a regression's first predictions."""
    firsts: Packed = nothing(0, 2, kind=np.float64)
    """Its losses and predictions, until they are enough for the unit."""
    scored_class: int | None = None
    """Of two classes, the one that a high score stands for. None while it may be whichever is predicted."""


@dataclass
class ReferenceState:
    measure: Measure = field(default_factory=Measure)
    rows: Drawn = field(default_factory=Drawn)
    """The latest sound ones."""
    fresh: int = 0
    """The last so many of them have not been learnt from."""
    profile: Profile = field(default_factory=Profile)
    mimic: Mimic | None = None
    promise: Promise = field(default_factory=Promise)
    segments: list[Slice] = field(default_factory=list)
    """Only ever appended to."""
