"""The partitions' samples as one table, in the merged order."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from streamproc.checks.seen import NO_TEXT, Cells
from streamproc.state.sample import Sample
from streamproc.support.compiled import Ints
from streamproc.support.limits import MAX_WATCHED_FEATURES


def cells_of(samples: Sequence[Sample | None], sources: Ints, rows: Ints, names: list[str]) -> Cells:
    """Row n is row `rows[n]` of `samples[sources[n]]`. New names are added to `names` while there is room."""
    own = [(sample, np.flatnonzero(sources == number)) for number, sample in enumerate(samples) if sample]
    _add_names(own, rows, names)
    columns, texts = {name: column for column, name in enumerate(names)}, dict[str, int]()
    # One more column takes what is not watched.
    values, is_text = np.full((len(rows), len(names) + 1), np.nan), np.zeros((len(rows), len(names) + 1), bool)
    words = np.full(values.shape, NO_TEXT, np.int32)
    for sample, places in own:
        homes = np.array([columns.get(name, len(names)) for name in chain.from_iterable(sample.layouts)], np.int64)
        if len(sample.layouts) == 1:
            cell = places[:, None], homes
            entries = rows[places, None] * len(homes) + np.arange(len(homes))
        else:
            widths = sample.widths
            counts = widths[rows[places]]
            steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            starts = np.cumsum([0, *map(len, sample.layouts)])[sample.layout_numbers[rows[places]]]
            cell = np.repeat(places, counts), homes[np.repeat(starts, counts) + steps]
            entries = np.repeat((np.cumsum(widths) - widths)[rows[places]], counts) + steps
        found, found_is_text = sample.entries.values[entries], sample.entries.is_text[entries]
        if sample.texts:
            numbers = np.array([texts.setdefault(text, len(texts)) for text in sample.texts])
            found[found_is_text] = numbers[found[found_is_text].astype(int)]
            is_text[cell] = found_is_text
        values[cell] = found
    words[is_text], values[is_text] = values[is_text], np.nan
    return Cells(list(names), np.ascontiguousarray(values[:, :-1]), np.ascontiguousarray(words[:, :-1]), list(texts))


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
