"""One model's released records as one table: in the merged order, and in the pool's own numbers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from streamproc.judge.judge import Arrivals
from streamproc.judge.telling import Names
from streamproc.pool.merge import Piece
from streamproc.pool.repeats import new_records
from streamproc.pool.tables import table_of
from streamproc.records import Label
from streamproc.state.amounts import OUTPUT, column_of
from streamproc.state.cells import stacked, version_code
from streamproc.state.digest import UNLABELLED, Rows
from streamproc.state.pool import Intake
from streamproc.state.reference import Drawn
from streamproc.support.compiled import Ints, Mask
from streamproc.support.limits import MAX_CLASSES


class Merged(NamedTuple):
    partitions: Ints
    rows: Rows
    is_new: Mask
    """False for a labelled record that is taken to have been here before, without its label."""
    places: Ints
    """Of the drawn records."""
    drawn: Drawn
    times: list[str | None]
    """Of the drawn records."""
    versions: list[str | None]
    texts: list[str]
    names: Names
    """What the numbers and the cells stand for. Names are only ever appended to, and may be ahead of the records."""

    def take(self, first: int, end: int | None) -> Self:
        span = slice(first, len(self.partitions) if end is None else end)
        if (span.start, span.stop) == (0, len(self.partitions)):
            return self
        own = slice(*np.searchsorted(self.places, [span.start, span.stop]))
        sample = self.places[own] - first, self.drawn[own], self.times[own]
        return type(self)(self.partitions[span], self.rows.take(span), self.is_new[span], *sample, *self[-3:])

    def arrivals(self, earlier_partitions: list[int]) -> Arrivals:
        rows = self.rows
        columns = self.partitions, rows.offsets, rows.timestamps, _undrawn(rows, self.is_new, self.names.is_regression)
        return Arrivals(*columns, self.places, self.drawn, self.times, self.texts, self.names, earlier_partitions)

    def labelled(self) -> tuple[Ints, Ints, Rows]:
        """The places, partitions and rows of those with a label."""
        places = np.flatnonzero(self.rows.labels != UNLABELLED)
        if len(places) == len(self.partitions):
            return places, self.partitions, self.rows
        return places, self.partitions[places], self.rows.take(places)


def merged_of(
    pieces: Sequence[Piece], known: list[Label], add_class: Callable[[Label], object], intake: Intake
) -> Merged:
    """`add_class` appends to `known`, which the classes are numbered by."""
    is_regression = pieces[0].part.is_regression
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
        *columns, amounts = zip(*parts, strict=True)
        rows = Rows._make([*map(np.concatenate, columns), stacked(*amounts)])
        order = np.lexsort((partitions, rows.offsets, rows.timestamps))
        sources, partitions, rows = sources[order], partitions[order], rows.take(order)
    if not set(known).issuperset(names):
        for number in dict.fromkeys(np.column_stack([rows.labels, rows.predictions]).ravel().tolist()):
            if number < len(names) and len(known) < MAX_CLASSES:
                add_class(names[number])
    # Partitions may have more classes between them than the limit. Those beyond it count as the last.
    numbers = np.array([*(known.index(n) if n in known else len(known) - 1 for n in names), UNLABELLED], np.uint8)
    rows = rows._replace(labels=numbers[rows.labels], predictions=numbers[rows.predictions])
    is_new = new_records(rows.labels != UNLABELLED, rows.predictions, intake.awaited)
    places = np.flatnonzero(rows.sampled)
    where, given = (sources[places], rows.sampled[places] - 1), [part for _, part in pieces]
    features = table_of([part.features for part in given], *where, intake.features)
    codes = np.array(list(map(version_code, versions)), np.float32)
    named = table_of([part.segment_by for part in given], *where, intake.segment_by)
    fields = np.column_stack([codes[rows.versions[places]], partitions[places].astype(np.float32), named])
    drawn = replace(_undrawn(rows.take(places), is_new[places], is_regression), features=features, fields=fields)
    times = [given[source].times[row] for source, row in zip(*(each.tolist() for each in where), strict=True)]
    samples = (sample for part in given for sample in (part.features, part.segment_by) if sample)
    texts = list({*filter(None, versions), *(text for sample in samples for text in sample.texts)})
    named_as = Names(known, intake.features, intake.segment_by, is_regression)
    return Merged(partitions, rows, is_new, places, drawn, times, versions, texts, named_as)


def _undrawn(rows: Rows, is_new: Mask, is_regression: bool) -> Drawn:
    """With no cells. A regression's prediction is its score."""
    scores, cells = column_of(rows.amounts, OUTPUT) if is_regression else rows.scores, np.zeros((len(is_new), 0), "f4")
    return Drawn(rows.labels, rows.predictions, is_new, scores.astype(np.float32), cells, cells, rows.amounts)
