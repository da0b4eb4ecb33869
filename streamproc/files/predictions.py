"""How a table's column of predictions is read: as classes, as classes spelled otherwise, or as probabilities."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from streamproc.decoding.advice import RECORDS_FOR_A_VERDICT
from streamproc.decoding.chances import as_chances, how_it_is_read, is_class, read_chances
from streamproc.decoding.decoder import Decoder
from streamproc.decoding.spellings import respellings
from streamproc.decoding.usual import Question
from streamproc.files.errors import SourceError
from streamproc.files.scores import unpacked
from streamproc.files.usual_columns import are_chances
from streamproc.records import BadRecord, Label, Score

_STRAYS = 0.01  # A judgement. Rarer labels that do not fit are dead letters, which ask the same.


class Predictions:
    """Settled once, on the first rows' `cells` and their `labels`, which are None where there are none."""

    def __init__(
        self, name: str, cells: Sequence[Any], labels: Sequence[Any], decoder: Decoder, notify: Callable[[str], None]
    ) -> None:
        self._name, self._decoder = name, decoder
        self.are_chances = self.are_single = False
        self.convert: Callable[[Any], Label] = decoder.prediction
        """A cell's class. Raises BadRecord."""
        if decoder.format.threshold is not None:
            return
        if are_chances(known := [cell for cell in cells if cell is not None]):
            self.are_chances, self.convert = True, self._likeliest
            chances = next(filter(None, (as_chances(unpacked(cell)) for cell in known)), 0.0)
            self.are_single = isinstance(chances, float)
            self._ask_unless_labels_fit(chances, labels)
            notify(how_it_is_read(chances, f"The column '{name}'"))
        elif len(cells) >= RECORDS_FOR_A_VERDICT and (respelled := self._respellings(cells, labels)):
            self.convert = lambda cell: respelled.get(own := decoder.prediction(cell), own)
            for predicted, label in respelled.items():
                notify(f"The prediction {predicted!r} is never a label, so it is read as the label {label!r}.")

    def fitted(self, label: Label, cell: Any) -> Label | None:
        """The label as the probabilities spell it. Raises Question."""
        chances = as_chances(unpacked(cell))
        return label if chances is None else read_chances(chances, label, self._name).label

    def _likeliest(self, cell: Any) -> Label:
        chances = as_chances(unpacked(cell))
        return self._decoder.prediction(cell) if chances is None else read_chances(chances, None, "").prediction

    def _ask_unless_labels_fit(self, chances: Score, labels: Sequence[Any]) -> None:
        """A label that fits by luck, as 1 of 1 and 2 does, would be misread. A stray one is only a bad row."""
        for label, count in Counter(filter(is_class, labels)).items():
            try:
                if count > _STRAYS * len(labels):
                    read_chances(chances, self._decoder.label(label), self._name)
            except Question as question:
                raise SourceError(str(question)) from None

    def _respellings(self, cells: Sequence[Any], labels: Sequence[Any]) -> dict[Label, Label]:
        pairs = []
        for label, cell in zip(labels, cells, strict=True):
            with suppress(BadRecord):
                pairs.append((self._decoder.label(label), self._decoder.prediction(cell)))
        return respellings(pairs)
