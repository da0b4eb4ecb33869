"""Ranks within columns."""

import numpy as np

from streamproc.support.compiled import Floats, Ints


def doubled_ranks(values: Floats) -> Ints:
    """Twice the mean rank of a value's ties, less 1, which is a whole number. No value is missing.

    >>> doubled_ranks(np.array([7.0, 2.0, 7.0])).tolist()
    [4, 1, 4]
    """
    columns = np.ascontiguousarray(values.reshape(len(values), -1).T)
    ranks = np.empty(columns.shape, int)
    for column, own in zip(columns, ranks, strict=True):
        is_low = column == column.min()
        if (is_low | (column == column.max())).all():  # An indicator, which needs no sorting.
            own[:] = np.count_nonzero(is_low) + len(column) * ~is_low
        else:
            _, places, ties = np.unique(column, return_inverse=True, return_counts=True)
            own[:] = (2 * np.cumsum(ties) - ties)[places]
    return ranks.T.reshape(values.shape)
