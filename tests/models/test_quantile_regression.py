import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc


def test_normal_margins_give_linear_regression_far_into_the_tail():
    margins = [jc.margins.Normal(1.0, 2.0), jc.margins.Normal(-1.0, 3.0)]
    x, level = np.array([-40.0, 0.0, 1.0, 8.0]), np.array([[0.05], [0.5]])
    expected = -1 + 3 * (0.6 * (x - 1) / 2 + 0.8 * stats.norm.ppf(level))
    assert_allclose(jc.quantile_regression(jc.Gaussian(0.6), x, level, margins=margins), expected, atol=1e-9)
    assert_allclose(jax.grad(lambda r: jc.quantile_regression(jc.Gaussian(r), 3.0, margins=margins))(0.6), 3)


def test_any_coordinate_given_several():
    correlation = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    u = np.array([[0.2, 0.9], [0.6, 0.4], [np.nan, 0.5]])
    slopes = np.linalg.solve(correlation[1:, 1:], correlation[0, 1:])
    expected = stats.norm.cdf(stats.norm.ppf(u) @ slopes)
    assert_allclose(jc.quantile_regression(jc.Gaussian(correlation), u, response=0), expected)


def test_a_discrete_response_has_quantiles_and_a_discrete_predictor_is_refused():
    margins = [jc.margins.Normal(0.0, 1.0), jc.margins.Poisson(4.0)]
    x = np.array([-2.0, 0.3, 2.0])
    assert_allclose(
        jc.quantile_regression(jc.Gaussian(0.6), x, margins=margins), stats.poisson.ppf(stats.norm.cdf(0.6 * x), 4)
    )
    with pytest.raises(ValueError, match="margin 1 is discrete"):
        jc.quantile_regression(jc.Gaussian(0.6), x, margins=margins, response=0)
    with pytest.raises(ValueError, match="0 < level < 1"):
        jc.quantile_regression(jc.Gaussian(0.6), 0.5, 1.0)
