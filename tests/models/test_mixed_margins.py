import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop.margins import Exponential, Normal, ZeroInflated

KEY = jax.random.key(0)
RAIN = ZeroInflated(Exponential(1.0), 0.4)
ROWS = np.array([[0.0, 0.0], [0.0, 1.5], [0.7, 0.0], [0.7, 1.5]])
exhaustive = pytest.mark.exhaustive


def rain_cdf(x):
    return 1 - 0.6 * np.exp(-x)


def by_differences(cdf, rows, step=1e-4):
    """The mass at 0, and the slope elsewhere."""
    low, high = np.where(rows == 0, 0, rain_cdf(rows - step)), rain_cdf(np.where(rows == 0, 0, rows + step))
    mass = sum((-1) ** (a + b) * cdf(np.where([a, b], low, high)) for a in (0, 1) for b in (0, 1))
    return mass / np.where(rows == 0, 1, 2 * step).prod(1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: jc.FGM(0.8),
        pytest.param(lambda: jc.rotate(jc.Clayton(2.0), 90), marks=exhaustive),
        pytest.param(lambda: jc.Gaussian(0.6), marks=exhaustive),
        pytest.param(lambda: jc.Factor(jc.Gumbel(np.array([1.5, 2.5]))), marks=exhaustive),
    ],
)
def test_a_row_has_a_mass_at_each_zero_and_a_density_elsewhere(make):
    c = make()
    assert_allclose(np.exp(jc.Joint(c, [RAIN] * 2).log_prob(ROWS)), by_differences(c.cdf, ROWS), 1e-5)


@exhaustive
def test_the_gradient_is_right_in_every_pattern():
    def total(theta, p):
        return jc.Joint(jc.Clayton(theta), [ZeroInflated(Exponential(1.0), p)] * 2).log_prob(ROWS).sum()

    expected = [(total(2 + a, 0.4 + b) - total(2 - a, 0.4 - b)) / 2e-6 for a, b in 1e-6 * np.eye(2)]
    assert_allclose(jax.grad(total, (0, 1))(2.0, 0.4), expected, 1e-6)


@exhaustive
def test_draws_given_a_zero_spread_over_its_atom_in_a_batch_too():
    joint = jc.Joint(jc.Gaussian(0.6 + 0.4 * np.eye(3)), [RAIN, Normal(), Normal()])
    x = joint.sample(KEY, 4096, {0: np.array([0.0, 1.0]), 1: 0.5}, quasi=True)[..., 2]
    scores = [stats.truncnorm(-np.inf, (stats.norm.ppf(0.4) - 0.3) / 0.8, 0.3, 0.8).mean(), stats.norm.ppf(rain_cdf(1))]
    assert_allclose(x.mean(0), 0.375 * (np.array(scores) + 0.5), atol=1e-3)
    assert_allclose(joint.sample(KEY, 4096, {0: 0.0, 1: 0.5}, quasi=True)[:, 2].mean(), x[:, 0].mean(), atol=1e-3)


@exhaustive
def test_a_chain_has_the_pairs_law_and_is_fitted_by_it():
    chain = jc.MarkovChain(jc.Clayton(2.0), RAIN)
    assert_allclose(np.exp(chain.log_prob(ROWS)), by_differences(chain.copula.cdf, ROWS), 1e-5)
    path = np.asarray(chain.sample(KEY, 5000))
    assert_allclose(np.mean((path[1:] == 0) & (path[:-1] == 0)), chain.copula.cdf([0.4, 0.4]), atol=0.03)
    result = jc.fit(chain, path)
    assert_allclose(result.log_likelihood, result.model.log_prob(path))
    assert abs(result.copula.theta - 2) < 3 * result.stderr.copula.theta < 0.5


@exhaustive
def test_bounds_on_a_sum_and_regression_allow_for_the_atom():
    x = np.append(0, np.geomspace(1e-9, 20, 200_000))
    lower = jc.sum_bounds(Normal(0.0, 3.0), RAIN, -1.0)[0]
    assert_allclose(lower, np.max(rain_cdf(x) + stats.norm.cdf(-1 - x, 0, 3) - 1).clip(0), atol=1e-8)
    lower = jc.sum_bounds(Normal(0.0, 0.1), RAIN, 0.2)[0]
    assert_allclose(lower, np.max(rain_cdf(x) + stats.norm.cdf(0.2 - x, 0, 0.1) - 1), atol=1e-8)
    with pytest.raises(ValueError, match="has an atom"):
        jc.quantile_regression(jc.Gaussian(0.6), [1.0, 0.0], margins=[RAIN, Normal()])
    median = jc.quantile_regression(jc.Gaussian(0.6), 1.0, margins=[RAIN, Normal()])
    assert_allclose(median, 0.6 * stats.norm.ppf(rain_cdf(1)))
