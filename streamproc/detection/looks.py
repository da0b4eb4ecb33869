"""How often Layer II may test one suspicion, and what it may skip, under each of the monitor's two schedules."""

from typing import NamedTuple

from streamproc.settings import Settings


class Look(NamedTuple):
    """Fresh records must show the shift this clearly, in standard deviations, and be this many."""

    score: float
    records: int


# A flipped concept passes the first within a few dozen records. By the last, a drift of that size would have shown,
# even among the part of the records whose inputs can be compared.
LOOKS = (Look(3.2, 16), Look(5.0, 100), Look(9.0, 1000))


class LayerTwoRules(NamedTuple):
    skips_known_drifts: bool
    """Windows on either side of a reported drift would only find it again."""
    fewest_classes: int
    """In each window, for a drift. One class shows no concept, only that the other classes are absent."""
    reviews_models: bool
    """Whether later records are sent to test a model on."""


_FIXED_WINDOW = LayerTwoRules(skips_known_drifts=False, fewest_classes=0, reviews_models=False)
_WITH_LOOKS = LayerTwoRules(skips_known_drifts=True, fewest_classes=2, reviews_models=True)


def rules_of(settings: Settings) -> LayerTwoRules:
    return _FIXED_WINDOW if settings.window else _WITH_LOOKS
