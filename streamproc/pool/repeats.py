"""Tells a record that is new from one that comes again with its label, with no memory of ids."""

import numpy as np

from streamproc.state.digest import UNANSWERED
from streamproc.support.compiled import Ints, Mask


def new_records(is_labelled: Mask, predictions: Ints, awaited: dict[int, int]) -> Mask:
    """While a record with the same prediction awaits its label, a labelled one is taken for it.

    `awaited` counts those by prediction, and is brought up to date. So no record counts twice. Where some never come
    again and others like them come only with a label, too few count as new.

    >>> new_records(np.array([True, False, False, True, True, True]), np.array([0, 0, 0, 1, 0, 0]), {}).tolist()
    [True, True, True, True, False, False]
    """
    if not awaited and is_labelled.all():
        return is_labelled
    is_new = ~is_labelled
    for prediction in set(np.flatnonzero(np.bincount(predictions)).tolist()) - {UNANSWERED}:
        own = np.flatnonzero(predictions == prediction)
        balance = awaited.pop(prediction, 0) + np.cumsum(np.where(is_labelled[own], -1, 1))
        surplus = -np.minimum.accumulate(np.minimum(balance, 0))
        is_new[own] |= np.diff(surplus, prepend=0) > 0
        if left := int(balance[-1] + surplus[-1]):
            awaited[prediction] = left
    return is_new
