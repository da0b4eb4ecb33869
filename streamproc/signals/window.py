"""Some consecutive records of one model, with all that the reference says of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.signals.profile import IS_MEASURED, examine, having, usual_gaps
from streamproc.signals.promise import expected_losses
from streamproc.signals.reference import Reference, losses_of
from streamproc.state.digest import UNANSWERED, UNLABELLED
from streamproc.state.reference import VERSION, Drawn, Mimic
from streamproc.support.compiled import Floats, Ints, Mask

_BROKEN_SHARE = 0.3


class Window:
    """`labels`, `predictions` and `losses` are of all its records that have an answer, and the rest of the drawn."""

    def __init__(
        self, reference: Reference, labels: Ints, predictions: Ints, is_new: Mask, drawn: Drawn, rare: Mask
    ) -> None:
        self.reference, self.rare = reference, rare
        self.is_unanswered = predictions == UNANSWERED
        if self.is_unanswered.any():
            answered = ~self.is_unanswered
            labels, predictions, is_new = labels[answered], predictions[answered], is_new[answered]
            drawn = drawn[drawn.predictions != UNANSWERED]
        self.labels, self.predictions, self.is_new, self.drawn = labels, predictions, is_new, drawn
        self.has_repeats = not drawn.is_new.all()
        self.losses = losses_of(labels, predictions)
        self.is_labelled = labels != UNLABELLED
        self.mimic = reference.state.mimic or Mimic()
        self.cells = examine(reference.state.profile, drawn.features)
        self.is_known_version = drawn.fields[:, VERSION] == self.mimic.version
        self.expected = expected_losses(
            reference.promised, drawn.predictions, reference.sureness(drawn, self.cells.levels)
        )
        self.excess = losses_of(drawn.labels, drawn.predictions) - self.expected

    @property
    def repeats_a_fault(self) -> bool:
        """Whether the records that come again with their labels have a feature broken that the new ones have not."""
        if not self.has_repeats:
            return False
        is_new, cells, traits = self.drawn.is_new, self.cells, self.reference.state.profile
        is_piled = cells.same * having(traits, IS_MEASURED)
        shares = np.nan_to_num(np.fmax(np.fmax(cells.missing, cells.odd), is_piled))[~is_new].mean(axis=0)
        return bool((shares > usual_gaps(traits) + _BROKEN_SHARE).any())

    def of_new(self, values: NDArray[Any]) -> NDArray[Any]:
        """A record that comes again with its label has had its say on the features."""
        return values[self.drawn.is_new] if self.has_repeats else values

    def of_known_version(self, values: Floats) -> Floats:
        return np.asarray(values[self.drawn.is_new & self.is_known_version])
