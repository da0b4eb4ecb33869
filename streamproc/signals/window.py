"""Some consecutive records of one model, with all that the reference says of them."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.signals.mimic import outputs_to_repeat, repeated_outputs
from streamproc.signals.profile import IS_MEASURED, examine, having, outside_range, usual_gaps
from streamproc.signals.promise import expected_losses
from streamproc.signals.reference import Reference
from streamproc.state.digest import UNANSWERED
from streamproc.state.reference import VERSION, Drawn, Mimic
from streamproc.support.compiled import Floats, Mask

_BROKEN_SHARE, _NOTABLE_WEIGHT = 0.3, 0.05  # Judgements, from the drills.


class Window:
    """`every` has all its records that have an answer, and `drawn` those of them that have cells."""

    def __init__(self, reference: Reference, every: Drawn, drawn: Drawn, rare: Mask) -> None:
        self.reference, self.rare = reference, rare
        self.is_unanswered = every.predictions == UNANSWERED
        if self.is_unanswered.any():
            every, drawn = every[~self.is_unanswered], drawn[drawn.predictions != UNANSWERED]
        self.every, self.drawn, self.measure = every, drawn, reference.state.measure
        self.of_every = reference.outcomes(every)
        self.of_drawn = self.of_every if len(drawn) == len(every) else reference.outcomes(drawn)
        self.has_repeats = not drawn.is_new.all()
        self.mimic = reference.state.mimic or Mimic()
        self.cells = examine(reference.state.profile, drawn.features)
        self.is_known_version = drawn.fields[:, VERSION] == self.mimic.version
        self.expected = expected_losses(
            reference.promised, drawn.predictions, reference.sureness(drawn, self.cells.levels)
        )
        self.excess = self.of_drawn.losses - self.expected

    @property
    def repeats_a_fault(self) -> bool:
        """Whether the records that come again with their labels have a feature broken that the new ones have not."""
        if not self.has_repeats:
            return False
        is_new, cells, traits = self.drawn.is_new, self.cells, self.reference.state.profile
        is_piled = cells.same * having(traits, IS_MEASURED)
        shares = np.nan_to_num(np.fmax(np.fmax(cells.missing, cells.odd), is_piled))[~is_new].mean(axis=0)
        return bool((shares > usual_gaps(traits) + _BROKEN_SHARE).any())

    @cached_property
    def mimic_misses(self) -> Floats:
        """It has no say where features that the model uses have sound values beyond those that it has learnt from."""
        mimic, cells = self.mimic, self.cells
        is_beyond = outside_range(self.reference.state.profile, self.drawn.features) & (cells.odd == 0)
        has_say = self.drawn.is_new & self.is_known_version & (is_beyond @ mimic.weights < _NOTABLE_WEIGHT)
        misses = outputs_to_repeat(mimic, self.drawn) - repeated_outputs(mimic, cells.levels)
        return np.where(has_say[:, None], misses, np.nan)

    def of_new(self, values: NDArray[Any]) -> NDArray[Any]:
        """A record that comes again with its label has had its say on the features."""
        return np.where(self.drawn.is_new, values.T, np.nan).T if self.has_repeats else values

    def of_known_version(self, values: Floats) -> Floats:
        return np.where(self.drawn.is_new & self.is_known_version, values, np.nan)
