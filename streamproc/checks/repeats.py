"""Tells a record that is new from one that comes again with its label, with no memory of ids."""

import numpy as np

from streamproc.support.compiled import Mask


def new_records(is_labelled: Mask, awaited: int) -> tuple[Mask, int]:
    """While any record awaits its label, a labelled one is taken for it. Also returns how many are then awaited.

    So no record counts twice. Where some never come again and others come only with a label, too few count as new.

    >>> is_new, awaited = new_records(np.array([True, False, False, True, True, True, False]), 0)
    >>> is_new.astype(int).tolist(), awaited
    ([1, 1, 1, 0, 0, 1, 1], 1)
    """
    if not awaited and is_labelled.all():
        return is_labelled, 0
    balance = awaited + np.cumsum(np.where(is_labelled, -1, 1))
    surplus = -np.minimum.accumulate(np.minimum(balance, 0))
    is_new = ~is_labelled | (np.diff(surplus, prepend=0) > 0)
    return is_new, int(balance[-1] + surplus[-1]) if len(balance) else awaited
