"""What a check is given, and what it may say."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from streamproc.events import Candidate, Concern, Estimate, Suspected
from streamproc.records import Label
from streamproc.state.digest import UNLABELLED, Rows
from streamproc.support.compiled import Floats, Ints, Mask

NO_TEXT = -1


class Cells(NamedTuple):
    """A row for each sampled record, and a column for each name. A cell with no number and no text is missing."""

    names: Sequence[str]
    """A model's names are only ever appended to. One may be here before the record that first has it."""
    numbers: Floats
    """NaN where the cell is no number. A boolean is 0 or 1."""
    words: Ints
    """The cell's place in `texts`, or NO_TEXT."""
    texts: Sequence[str]
    """Each once. They are numbered anew in each call, and some may be unused."""

    def take(self, which: slice | Mask | Ints) -> "Cells":
        return Cells(self.names, self.numbers[which], self.words[which], self.texts)


class Seen(NamedTuple):
    """One model's next records, of all partitions, in the merged order. A place counts them from 0."""

    partitions: Ints
    rows: Rows
    classes: Sequence[Label]
    """What the numbers in `rows` stand for. Only ever appended to, and perhaps ahead of these records."""
    versions: Sequence[str | None]
    """Numbered anew in each call."""
    stream: int
    """The `partition` of a suspicion or a candidate: POOLED, or the only one that the model has used so far."""
    positions: Ints
    """What a suspicion or a candidate calls the offset of each labelled record."""
    is_new: Mask
    """False for a labelled record that is taken to have been here before, without its label."""
    sampled: Ints
    """The places of the records that were drawn, and of all that the model got wrong."""
    features: Cells
    segment_by: Cells
    """These two have a row for each of `sampled`."""

    @property
    def is_labelled(self) -> Mask:
        return np.asarray(self.rows.labels != UNLABELLED)


Told = Concern | Estimate | Suspected | Candidate


class Check(Protocol):
    """It changes its state in place. Nothing that it says or stores may depend on where its input is cut."""

    def add(self, seen: Seen) -> list[tuple[int, Told]]:
        """In order, each with the place of the record that decided it."""

    def settle(self) -> list[Estimate | Candidate]:
        """What is pending, on the records so far: the source has ended, or `Seen.stream` is about to change."""
