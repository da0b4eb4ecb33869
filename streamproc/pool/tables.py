"""The partitions' samples as one table, in the merged order."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from streamproc.state.sample import Sample
from streamproc.support.compiled import Floats, Ints
from streamproc.support.limits import MAX_WATCHED_FEATURES


def table_of(samples: Sequence[Sample | None], sources: Ints, rows: Ints, names: list[str]) -> Floats:
    """Row n is row `rows[n]` of `samples[sources[n]]`. New names are added to `names` while there is room."""
    own = [(sample, np.flatnonzero(sources == number)) for number, sample in enumerate(samples) if sample]
    _add_names(own, rows, names)
    columns = {name: column for column, name in enumerate(names)}
    table = np.full((len(rows), len(names) + 1), np.nan, np.float32)  # One more column takes what is not watched.
    for sample, places in own:
        homes = np.array([columns.get(name, len(names)) for name in chain.from_iterable(sample.layouts)], np.int64)
        if len(sample.layouts) == 1:
            table[places[:, None], homes] = sample.cells.reshape(len(sample.layout_numbers), -1)[rows[places]]
            continue
        widths = sample.widths
        counts = widths[rows[places]]
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = np.cumsum([0, *map(len, sample.layouts)])[sample.layout_numbers[rows[places]]]
        cells = sample.cells[np.repeat((np.cumsum(widths) - widths)[rows[places]], counts) + steps]
        table[np.repeat(places, counts), homes[np.repeat(starts, counts) + steps]] = cells
    return table[:, :-1]


def unwatched_in(samples: Sequence[Sample | None], names: list[str]) -> list[str]:
    """The names that found no room, in a row or in the model."""
    if len(names) < MAX_WATCHED_FEATURES and not any(sample.unwatched for sample in samples if sample):
        return []
    known = set(names)
    seen = (name for sample in samples if sample for layout in (*sample.layouts, sample.unwatched) for name in layout)
    return [name for name in dict.fromkeys(seen) if name not in known]


def _add_names(own: Sequence[tuple[Sample, Ints]], rows: Ints, names: list[str]) -> None:
    """In the order of their first records, so that batches do not decide which are watched."""
    known = set(names)
    if len(names) >= MAX_WATCHED_FEATURES or all(known.issuperset(each) for s, _ in own for each in s.layouts):
        return
    firsts = [
        (int(places[first]), sample.layouts[number])
        for sample, places in own
        for number, first in zip(*np.unique(sample.layout_numbers[rows[places]], return_index=True), strict=True)
    ]
    names[:] = list(dict.fromkeys(chain(names, *(layout for _, layout in sorted(firsts)))))[:MAX_WATCHED_FEATURES]
