import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop._numerics.sorting.ordered_pairs import ordered_pairs


@pytest.mark.parametrize(("dim", "levels"), [(1, 50), (2, 900), (4, 3), (5, 900)])
def test_against_every_pair(dim, levels):
    ranks = np.random.default_rng(0).integers(levels, size=(900, dim))
    assert ordered_pairs(ranks) == ((np.sign(ranks[:, None] - ranks) + 1) / 2).prod(-1).sum()


def test_the_taus_of_a_sample():
    x = np.random.default_rng(0).integers(9, size=(60, 5)).cumsum(1)
    expected = [[stats.kendalltau(a, b).statistic for a in x.T] for b in x.T]
    assert_allclose(jc.pairwise(jc.kendall_tau, jc.Empirical(x)), expected)
    in_order = ((np.sign(x[:, None] - x) + 1) / 2).prod(-1)[~np.eye(60, dtype=bool)].mean()
    assert_allclose(jc.kendall_tau(jc.Empirical(x)), (32 * in_order - 1) / 15)
