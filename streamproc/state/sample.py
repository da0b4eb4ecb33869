"""The features of some records, as a digest carries them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from streamproc.state.cells import TEXT, code_of
from streamproc.support.compiled import Floats, Ints


@dataclass(frozen=True)
class Sample:
    """Row after row, each with a cell for each name of its layout. So sparse features take little room."""

    layouts: list[tuple[str, ...]]
    layout_numbers: Ints
    cells: Floats
    texts: list[str]
    """Those that its cells stand for."""
    unwatched: list[str] = field(default_factory=list)
    """Some of the names that lay beyond a row's limit."""

    @property
    def widths(self) -> Ints:
        return np.array(list(map(len, self.layouts)), np.int64)[self.layout_numbers]

    def take(self, rows: Ints) -> Self:
        """Those rows, which rise, with no layout or text that they do not use."""
        is_taken = np.zeros(len(self.layout_numbers), bool)
        is_taken[rows] = True
        cells = self.cells[np.repeat(is_taken, self.widths)]
        layouts, numbers = np.unique(self.layout_numbers[rows], return_inverse=True)
        codes = set(cells[cells >= TEXT].tolist())
        texts = [text for text in self.texts if code_of(text) in codes]
        return type(self)([self.layouts[each] for each in layouts], numbers, cells, texts, self.unwatched)
