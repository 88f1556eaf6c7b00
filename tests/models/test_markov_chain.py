import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxcop as jc

KEY = jax.random.key(0)
AUTOREGRESSION = jc.MarkovChain(jc.Gaussian(0.8), jc.margins.Normal())


def test_a_gaussian_chain_has_the_likelihood_of_an_autoregression():
    paths = np.array([[0.1, -0.4, 1.0, 2.0], [0.0, 12.0, 45.0, 30.0]])
    expected = stats.norm.logpdf(paths[:, 0]) + stats.norm.logpdf(paths[:, 1:], 0.8 * paths[:, :-1], 0.6).sum(-1)
    assert_allclose(AUTOREGRESSION.log_prob(paths), expected, rtol=1e-10)


def test_paths_have_an_autoregressions_correlations_and_their_gradient():
    def correlations(rho):
        x = jc.MarkovChain(jc.Gaussian(rho), jc.margins.Normal()).sample(KEY, (20000, 4))
        return (x[..., :1] * x).mean(0)

    rho, lags = np.array([0.8, -0.5]), np.arange(4)
    value, slope = jax.jit(lambda rho: jax.jvp(correlations, (rho,), (np.ones(2),)))(rho)
    assert_allclose(value, rho[:, None] ** lags, atol=0.03)
    assert_allclose(slope, lags * rho[:, None] ** (lags - 1), atol=0.06)


def test_time_runs_from_the_first_coordinate_to_the_second():
    c = jc.from_cdf(lambda u: u[0] * u[1] * (1 + u[0] * (1 - u[0]) * (1 - u[1])))
    chain = jc.MarkovChain(c)
    u = np.asarray(chain.sample(KEY, 50000))
    assert np.mean((u[:-1] < 0.75) & (u[1:] < 0.3)) == pytest.approx(0.225 * (1 + 0.1875 * 0.7), abs=0.005)
    density = 1 + 0.9 * (2 - 3 * 0.9) * (1 - 2 * 0.2)
    assert_allclose(chain.log_prob([[0.9, 0.2], [0.9, 1.2]]), [np.log(density), -np.inf])


def test_a_discrete_chain_samples_the_law_that_it_scores():
    chain = jc.MarkovChain(jc.Gaussian(0.8), jc.margins.Bernoulli(0.3))
    paths = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
    probabilities = np.exp(chain.log_prob(paths))
    assert probabilities.sum() == pytest.approx(1, abs=1e-10)
    shares = (np.asarray(chain.sample(KEY, (40000, 3)))[:, None] == paths).all(-1).mean(0)
    assert_allclose(shares, probabilities, atol=0.006)


def brownian_cdf(s, t, u, v):
    """The copula of Brownian motion at times s < t, from its transition probabilities."""

    def transition(x):
        return stats.norm.cdf(np.sqrt(t) * stats.norm.ppf(v), x, np.sqrt(t - s)) * stats.norm.pdf(x, 0, np.sqrt(s))

    return integrate.quad(transition, -np.inf, np.sqrt(s) * stats.norm.ppf(u), epsabs=1e-12)[0]


def test_brownian_motion_at_doubling_times_is_a_stationary_chain():
    points = np.array([[0.3, 0.6], [0.9, 0.05]])
    gaussian = jc.Gaussian(np.sqrt(0.5))
    disguised = jc.rotate(gaussian, 180)  # the same copula, without the closed form
    for copula, steps, grid, tolerance in [
        (gaussian, 1, None, 1e-10),
        (gaussian, 7, None, 1e-10),
        (disguised, 2, None, 1e-7),
        (disguised, 7, 200, 1e-4),
    ]:
        expected = [brownian_cdf(1, 2**steps, *point) for point in points]
        assert_allclose(jc.MarkovChain(copula).n_step(steps, grid=grid).cdf(points), expected, rtol=0, atol=tolerance)


@pytest.mark.exhaustive
def test_three_steps_of_fgm():
    """Each further step multiplies the parameter by θ/3."""
    three = jc.MarkovChain(jc.FGM(0.9)).n_step(3)
    assert three.cdf([0.3, 0.6]) == pytest.approx(0.18 * (1 + 0.9 * 0.3**2 * 0.7 * 0.4), abs=1e-7)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="grid="):
        jc.MarkovChain(jc.FGM(0.9)).n_step(10)
    with pytest.raises(ValueError, match="discrete"):
        jc.MarkovChain(jc.FGM(0.9), jc.margins.Poisson(1.0)).n_step(2)
    with pytest.raises(ValueError, match="bivariate"):
        jc.MarkovChain(jc.Independence(3))
    with pytest.raises(ValueError, match="time step"):
        AUTOREGRESSION.sample(KEY, ())
    with pytest.raises(ValueError, match="time"):
        AUTOREGRESSION.log_prob(0.5)
