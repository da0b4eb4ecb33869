"""A batch's amounts: its weights, a regression's numbers, and the probabilities that a score's one number loses."""

import math

import numpy as np

from streamproc.decoding.batch import Batch
from streamproc.decoding.chances import ROUNDING
from streamproc.records import PROBABILITY, Label, Score
from streamproc.state.amounts import CHANCE, OUTPUT, OWN_OUTPUT, TRUTH, WEIGHT, WIDTH, no_amounts
from streamproc.support.compiled import Floats

_NO_NUMBERS = (math.nan, math.nan)


def amounts_of(batch: Batch, scores: Floats) -> Floats:
    """`scores` has one number for each message."""
    has_lists = bool(batch.scores) and not {tuple, dict}.isdisjoint(map(type, batch.scores or ()))
    if batch.weights is None and not has_lists and not any(case.task for case in batch.cases):
        return no_amounts(len(batch))
    amounts, cases = np.full((len(batch), WIDTH), np.nan), batch.cases
    # The last entry of each list is for the messages that are skipped.
    amounts[:, [TRUTH, OUTPUT]] = np.array([*(case.numbers or _NO_NUMBERS for case in cases), _NO_NUMBERS])[
        batch.case_numbers
    ]
    is_cut = np.array([*(case.task == PROBABILITY for case in cases), False])[batch.case_numbers]
    amounts[is_cut, OUTPUT] = scores[is_cut]
    if batch.weights is not None:
        amounts[:, WEIGHT] = batch.weights
    if batch.scores and has_lists:
        labels = [*(case.label for case in cases), ""]
        amounts[:, CHANCE] = list(map(chance_of, map(labels.__getitem__, batch.case_numbers.tolist()), batch.scores))
    if batch.scores and (is_regression := ~np.isnan(amounts[:, OUTPUT]) & ~is_cut).any():
        own = np.array([score if isinstance(score, float) else np.nan for score in batch.scores])
        amounts[is_regression, OWN_OUTPUT] = own[is_regression]
    return amounts


def chance_of(label: Label, score: Score | None) -> float:
    """NaN unless the score has a probability for each of three or more classes, and it is known which is the label's.

    >>> chance_of(2, (0.1, 0.2, 0.7)), chance_of("b", {"a": 0.1, "b": 0.2, "c": 0.7}), chance_of("b", (0.1, 0.2, 0.7))
    (0.7, 0.2, nan)
    """
    if not isinstance(score, tuple | dict) or len(score) < 3:
        return math.nan
    chances = score if isinstance(score, dict) else dict[Label, float](enumerate(score))
    if min(chances.values()) < 0 or abs(sum(chances.values()) - 1) > ROUNDING:
        return math.nan
    return chances.get(label, math.nan)
