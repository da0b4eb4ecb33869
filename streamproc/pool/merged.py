"""One model's released records as one table: in the merged order, and in the pool's own numbers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from streamproc.checks.cells import cells_of
from streamproc.checks.seen import Cells
from streamproc.pool.merge import Piece
from streamproc.records import Label
from streamproc.state.checks import ChecksState
from streamproc.state.digest import UNLABELLED, Rows
from streamproc.support.compiled import Ints
from streamproc.support.limits import MAX_CLASSES


class Merged(NamedTuple):
    partitions: Ints
    rows: Rows
    versions: list[str | None]
    """What the numbers in `rows` stand for."""
    sampled: Ints
    """The places of the records that have a row in the two tables."""
    features: Cells
    segment_by: Cells

    def take(self, first: int, end: int | None) -> Self:
        span = slice(first, len(self.partitions) if end is None else end)
        own = slice(*np.searchsorted(self.sampled, [span.start, span.stop]))
        tables = self.features.take(own), self.segment_by.take(own)
        return type(self)(
            self.partitions[span], self.rows.take(span), self.versions, self.sampled[own] - first, *tables
        )

    def labelled(self) -> tuple[Ints, Ints, Rows]:
        """The places, partitions and rows of those with a label."""
        places = np.flatnonzero(self.rows.labels != UNLABELLED)
        if len(places) == len(self.partitions):
            return places, self.partitions, self.rows
        return places, self.partitions[places], self.rows.take(places)


def merged_of(
    pieces: Sequence[Piece], known: list[Label], add_class: Callable[[Label], object], checks: ChecksState
) -> Merged:
    """`add_class` appends to `known`, which the classes are numbered by."""
    names = list(dict.fromkeys(label for _, part in pieces for label in part.classes))
    versions = list(dict.fromkeys(version for _, part in pieces for version in part.versions))
    parts = []
    for _, part in pieces:
        classes = np.full(UNLABELLED + 1, len(names))
        classes[: len(part.classes)] = list(map(names.index, part.classes))
        own, rows = np.array(list(map(versions.index, part.versions))), part.rows
        parts.append(
            rows._replace(
                labels=classes[rows.labels], predictions=classes[rows.predictions], versions=own[rows.versions]
            )
        )
    sources = np.repeat(np.arange(len(parts)), [len(part.offsets) for part in parts])
    partitions, rows = np.array([partition for partition, _ in pieces])[sources], parts[0]
    if len(parts) > 1:
        rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.lexsort((partitions, rows.offsets, rows.timestamps))
        sources, partitions, rows = sources[order], partitions[order], rows.take(order)
    if not set(known).issuperset(names):
        for number in dict.fromkeys(np.column_stack([rows.labels, rows.predictions]).ravel().tolist()):
            if number < len(names) and len(known) < MAX_CLASSES:
                add_class(names[number])
    # Partitions may have more classes between them than the limit. Those beyond it count as the last.
    numbers = np.array([*(known.index(n) if n in known else len(known) - 1 for n in names), UNLABELLED], np.uint8)
    rows = rows._replace(labels=numbers[rows.labels], predictions=numbers[rows.predictions])
    sampled = np.flatnonzero(rows.sampled)
    where = sources[sampled], rows.sampled[sampled] - 1
    features = cells_of([part.features for _, part in pieces], *where, checks.features)
    segment_by = cells_of([part.segment_by for _, part in pieces], *where, checks.segment_by)
    return Merged(partitions, rows, versions, sampled, features, segment_by)
