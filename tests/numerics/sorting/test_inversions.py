import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxcop._numerics.sorting.inversions import kendall_taus

PAIRS = np.array([[0, 1], [2, 0], [1, 2]])


@pytest.mark.parametrize("rows", [3, 10, 777, 40_000])
@pytest.mark.parametrize("digits", [12, 0])
def test_taus_equal_scipys_with_ties_weights_and_gaps(rows, digits):
    rng = np.random.default_rng(rows)
    columns, weights = np.round(2 * rng.normal(size=(3, rows)).cumsum(0), digits), rng.integers(1, 4, rows)

    def expected(table):
        return np.nan_to_num([stats.kendalltau(*table[pair], nan_policy="omit").statistic for pair in PAIRS])

    assert_allclose(kendall_taus(columns, PAIRS), expected(columns), atol=1e-12)
    if rows < 1000:
        columns[0, 3::5] = np.nan
    assert_allclose(kendall_taus(columns, PAIRS, 1.0 * weights), expected(np.repeat(columns, weights, 1)), atol=1e-12)
