"""The numbers that only some records have, as one table with a row each. Part of the formats that use it.

NaN is none, and a table in which no record has any has no columns.
"""

import numpy as np

from streamproc.support.compiled import Floats

WEIGHT, OUTPUT, TRUTH, CHANCE = range(WIDTH := 4)
"""The records that it stands for. A regression's prediction, or a probability that was logged in place of a class.
A regression's label. Of three or more classes, the probability that the model gave the label."""
OWN_OUTPUT = CHANCE
"""A regression has its `score` there: the team's own number, where a correction made the prediction."""


def no_amounts(records: int) -> Floats:
    return np.zeros((records, 0))


def column_of(amounts: Floats, column: int) -> Floats:
    return amounts[:, column] if amounts.shape[1] else np.full(len(amounts), np.nan)


def narrowed(amounts: Floats) -> Floats:
    """So that a table does not depend on which other records were in its batch."""
    return no_amounts(len(amounts)) if amounts.size and np.isnan(amounts).all() else amounts
