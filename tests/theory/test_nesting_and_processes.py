import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop import theory

pytestmark = pytest.mark.exhaustive
M, W, PI = jc.Comonotone(), jc.Countermonotone(), jc.Independence()
TIMES = np.array([0.3, 0.35, 1.0, 4.0])


def test_theorem_3_5_1():
    c = jc.FGM(0.5)
    assert all(theory.can_nest(outer, inner) for outer, inner in [(PI, c), (PI, W), (c, M), (W, M)])
    assert not any(theory.can_nest(outer, inner) for outer, inner in [(M, c), (W, c), (c, W)])


def test_examples_3_29_and_3_30():
    assert_allclose(theory.nest(W, M).cdf([0.6, 0.8, 0.7]), 0.6 - 0.3)
    with pytest.raises(ValueError, match="negative volume"):
        theory.nest(W, W)
    value = jax.jit(lambda theta: theory.nest(jc.Clayton(theta), jc.Clayton(2.0)).cdf([0.6, 0.8, 0.7]))
    assert_allclose(value(2.0), jc.Clayton(2.0, 3).cdf([0.6, 0.8, 0.7]))
    assert np.isnan(value(6.0))


def test_brownian_motion():
    """Example 6.9."""
    chain = theory.markov_process(
        lambda s, t: jc.Gaussian(jnp.sqrt(s / t)), TIMES, lambda t: jc.margins.Normal(0.0, jnp.sqrt(t))
    )
    path = np.array([0.1, 0.3, -0.8, 2.0])
    assert_allclose(chain.log_prob(path), stats.multivariate_normal(cov=np.minimum.outer(TIMES, TIMES)).logpdf(path))
    assert_allclose(np.cov(chain.sample(jax.random.key(0), (20000, 4)).T), np.minimum.outer(TIMES, TIMES), rtol=0.1)
    assert_allclose(chain.n_step(2, start=1).correlation[0, 1], np.sqrt(0.35 / 4))
    assert np.isnan(chain.log_prob(np.zeros(5)))


def test_copulas_that_no_process_has():
    def fgm(s, t):
        return jc.FGM(jnp.exp(s - t))

    # By Exercise 6.12, the product has a third of the parameter.
    expected = 2 / 3 * np.exp(-0.7) * (0.37 * 0.63) ** 2
    assert_allclose(theory.chapman_kolmogorov_gap(fgm, TIMES[:3]), expected)
    with pytest.raises(ValueError, match="Chapman-Kolmogorov"):
        theory.markov_process(fgm, TIMES)
    with pytest.raises(ValueError, match="increasing times"):
        theory.markov_process(fgm, TIMES[::-1])


def test_a_rate_is_fitted_at_irregular_times():
    def process(rate):
        copula = jc.Parametric(lambda s, t, rate: jc.Gaussian(jnp.exp(rate * (s - t))), {"rate": (0.01, 9)}, rate=rate)
        return theory.markov_process(copula, times, jc.margins.Normal(), validate=False)

    times = np.random.default_rng(0).exponential(0.5, 1500).cumsum()
    fitted = jc.fit(process(2.0), process(0.7).sample(jax.random.key(0), 1500)).model
    assert_allclose(fitted.copula.fn.rate, 0.7, rtol=0.2)
