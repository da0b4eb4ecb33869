"""The features of some records, as a digest carries them."""

import base64
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from streamproc.state.arrays import StoredInts
from streamproc.support.compiled import Floats, Ints, Mask


class Entries(NamedTuple):
    values: Floats
    """NaN for a null. For a text, its place in the sample's `texts`."""
    is_text: Mask


def _packed(entries: Entries) -> str:
    """Not compressed: that would take as long as all the checks, and measured numbers hardly shrink."""
    return base64.b64encode(entries.values.astype("<f8").tobytes() + np.packbits(entries.is_text).tobytes()).decode()


def _unpacked(text: str) -> Entries:
    packed = base64.b64decode(text)
    count = 8 * len(packed) // 65  # 64 bits for each value, and one for each flag.
    is_text = np.unpackbits(np.frombuffer(packed, np.uint8, offset=8 * count), count=count)
    return Entries(np.frombuffer(packed, "<f8", count), is_text.astype(bool))


@dataclass(frozen=True)
class Sample:
    """Row after row, each with an entry for each name of its layout. So sparse features take little room."""

    layouts: list[tuple[str, ...]]
    layout_numbers: StoredInts
    entries: Annotated[Entries, PlainValidator(_unpacked), PlainSerializer(_packed, return_type=str)]
    texts: list[str]

    @property
    def widths(self) -> Ints:
        return np.array(list(map(len, self.layouts)), np.int64)[self.layout_numbers]

    def between(self, first: int, end: int) -> Self:
        """Those rows, with no layout or text that they do not use."""
        edges = np.concatenate([[0], np.cumsum(self.widths)])
        span = slice(edges[first], edges[end])
        values, is_text = self.entries.values[span].copy(), self.entries.is_text[span]
        texts, values[is_text] = np.unique(values[is_text].astype(int), return_inverse=True)
        layouts, numbers = np.unique(self.layout_numbers[first:end], return_inverse=True)
        return type(self)(
            [self.layouts[each] for each in layouts], numbers, Entries(values, is_text), [self.texts[n] for n in texts]
        )
