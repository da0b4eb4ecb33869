from itertools import permutations

import numpy as np
import pytest

from streamproc.learning.table import Column, FeatureRows, encode

A, B, RED = Column("a"), Column("b"), Column("c", "red")


@pytest.mark.parametrize("rows", [[{"a": 1, "b": 2, "c": "red"}, {"a": 3, "c": "blue"}], [[1, 2, "red"], [3, 4, 5]]])
def test_what_one_model_has_read_does_not_reach_another(rows):
    """A list holds its features in the order of each model's own columns."""
    shared = FeatureRows(rows)
    for columns in [*permutations([A, B]), *permutations([A, B, RED]), (A, Column("c"))]:
        np.testing.assert_array_equal(encode(shared, columns), encode(rows, columns))
