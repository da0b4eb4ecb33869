"""What was learnt of each model, as a file. It has no offsets, so it fits any topic."""

from dataclasses import dataclass
from typing import ClassVar

from streamproc.records import Label
from streamproc.state.envelope import Migrations
from streamproc.state.judge import PastState
from streamproc.state.pool import Rhythm
from streamproc.state.reference import ReferenceState


@dataclass
class Learnt:
    classes: list[Label]
    label_counts: list[int]
    features: list[str]
    segment_by: list[str]
    reference: ReferenceState
    past: PastState
    rhythms: tuple[Rhythm, Rhythm]
    """Of the records and of the labels."""


@dataclass
class BaselineFile:
    MIGRATIONS: ClassVar[Migrations] = ()

    models: dict[str, Learnt]
