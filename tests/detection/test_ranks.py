import numpy as np
from scipy.stats import rankdata

from streamproc.detection.ranks import doubled_ranks


def test_the_ranks_are_scipys():
    random = np.random.default_rng(0)
    values = np.column_stack([random.normal(size=50), random.poisson(2, 50), random.random(50) < 0.2, np.ones(50)])
    np.testing.assert_array_equal(doubled_ranks(values), 2 * rankdata(values, axis=0) - 1)
