"""Score-driven copulas against a recursion in NumPy, and chains that change with time against Brownian motion."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcop as jc

KEY, exhaustive = jax.random.key(0), pytest.mark.exhaustive
U = np.random.default_rng(0).uniform(size=(40, 2))


def gaussian_recursion(u, level, gain, persistence):
    """The correlations that the rows and the next one meet, and the log-likelihood. A NaN row has no score."""
    states, total = [level], 0
    for x, y in special.ndtri(u):
        rho = np.tanh(states[-1])
        square = (x * x - 2 * rho * x * y + y * y) / (1 - rho**2)
        total += np.nan_to_num((x * x + y * y - square - np.log(1 - rho**2)) / 2)
        states.append(level + persistence * (states[-1] - level) + gain * np.nan_to_num(rho + x * y - rho * square))
    return np.tanh(states), total


def test_filter_likelihood_and_forecast():
    model, (rhos, total) = jc.ScoreDriven(jc.Gaussian(0.4), 0.1, 0.8), gaussian_recursion(U, np.arctanh(0.4), 0.1, 0.8)
    assert_allclose(model.filter(U).correlation[:, 0, 1], rhos[:-1])
    assert_allclose(model.forecast(U).correlation[0, 1], rhos[-1])
    assert_allclose(model.log_prob(np.stack([U, U])), [total] * 2)


def test_samples_follow_their_filter():
    model = jc.ScoreDriven(jc.Gaussian(0.4), 0.3, 0.9)
    paths = np.asarray(model.sample(KEY, (3000, 2), after=U))
    rhos = np.array(
        [gaussian_recursion(np.concatenate([U, path]), np.arctanh(0.4), 0.3, 0.9)[0][-3:-1] for path in paths[:500]]
    )
    x, y = np.moveaxis(special.ndtri(paths[:500]), -1, 0)
    assert stats.kstest((y - rhos * x) / np.sqrt(1 - rhos**2), "norm").pvalue.min() > 1e-3
    assert_allclose(np.corrcoef(special.ndtri(paths[:, 0]).T)[0, 1], rhos[0, 0], atol=0.05)


def test_the_fit_of_two_stocks(real_data):
    result = jc.fit(jc.ScoreDriven(jc.Gaussian(0.5)), real_data("daxreturns")[["ALV.DE", "BAS.DE"]], margins="uniform")
    assert result.converged and np.isfinite(result.covariance).all() and "persistence" in str(result)
    assert_allclose(result.log_likelihood, 249.946, atol=1e-3)
    found = np.arctanh(result.copula.correlation[0, 1]), result.model.gain, result.model.persistence
    assert_allclose(found, [0.66491, 0.06306, 0.76965], atol=1e-4)


@exhaustive
def test_a_fit_with_gaps():
    u = np.array(jc.ScoreDriven(jc.Gaussian(0.4), 0.15, 0.9).sample(KEY, 800))
    u[::7, 1] = np.nan
    result = jc.fit(jc.ScoreDriven(jc.Gaussian(0.1)), u, margins="uniform", nan="marginalize")
    found = np.arctanh(result.copula.correlation[0, 1]), result.model.gain, result.model.persistence
    assert_allclose(result.log_likelihood, gaussian_recursion(u, *map(float, found))[1])


@exhaustive
def test_a_hundred_assets_share_a_moving_correlation():
    u = np.asarray(
        jc.ScoreDriven(jc.StudentT(jc.correlations.Exchangeable(0.3, 100), 8.0), 0.005, 0.95, fixed="df").sample(
            KEY, 600
        )
    )
    result = jc.fit(
        jc.ScoreDriven(jc.StudentT(jc.correlations.Exchangeable(0.0, 100), 5.0), fixed="df"), u, margins="uniform"
    )
    assert result.converged
    for name, expected in (("gain", 0.005), ("persistence", 0.95)):
        assert abs(getattr(result.model, name) - expected) < 4 * getattr(result.stderr, name)
    assert_allclose(result.model.filter(u).df, result.copula.df)


def test_what_a_series_cannot_do():
    model = jc.ScoreDriven(jc.Frank(1.0))
    for call in (
        lambda: jc.bootstrap(KEY, model, U),
        lambda: jc.fit(model, U, weights=np.ones(40)),
        lambda: jc.fit(model, U, batch_size=8),
        lambda: jc.ScoreDriven(jc.Frank(1.0), fixed="theta"),
        lambda: jc.ScoreDriven(jc.MarshallOlkin(0.3, 0.4)),
    ):
        with pytest.raises(ValueError, match=r"series|independent rows|could move|needs a density"):
            call()


def brownian(scale=1.0):
    """Nelsen, Example 6.8, at the times 1, 2, …"""
    margin = jc.Parametric(
        lambda t, scale: jc.margins.Normal(0.0, scale * jnp.sqrt(t + 1)), {"scale": (0, np.inf)}, scale=scale
    )
    return jc.MarkovChain(lambda t: jc.Gaussian(jnp.sqrt((t + 1) / (t + 2))), margin)


def test_brownian_motion():
    chain = brownian(2.0)
    paths = np.asarray(chain.sample(KEY, (500, 6)))
    steps = np.diff(paths, prepend=0)
    assert stats.kstest(steps.ravel() / 2, "norm").pvalue > 1e-3
    assert_allclose(chain.log_prob(paths), stats.norm.logpdf(steps, scale=2).sum(1))
    assert_allclose(chain.n_step(5, start=2).correlation[0, 1], np.sqrt(3 / 8))


@exhaustive
def test_fitting_chains_that_change():
    steps = 3 * np.random.default_rng(1).normal(size=100)
    result = jc.fit(brownian(), steps.cumsum())
    assert_allclose(
        [result.model.margin.scale, result.stderr.margin.scale],
        np.sqrt(np.mean(steps**2) / np.array([1, 200])),
        rtol=1e-5,
    )
    trend = jc.MarkovChain(jc.Parametric(lambda t, a, b: jc.Frank(a + b * t / 1000), a=-4.0, b=8.0))
    result = jc.fit(trend, np.asarray(trend.sample(KEY, 1000)))
    assert abs(result.model.copula.b - 8) < 3.5 * result.stderr.copula.b and "std. error" in str(result)


@exhaustive
def test_a_discrete_margin_that_changes():
    chain = jc.MarkovChain(jc.Frank(5.0), lambda t: jc.margins.Poisson(1 + t))
    assert_allclose(chain.sample(KEY, (4000, 3)).mean(0), [1, 2, 3], atol=0.1)
