"""Inputs that break other copula libraries."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc

KEY = jax.random.key(0)
MIDDLE = np.array([0.5, 0.5])


@pytest.mark.parametrize(
    ("family", "theta", "expected"),
    [(jc.Frank, 80, 0.491335660243001), (jc.Clayton, 1e4, 0.499965343842077), (jc.Gumbel, 3000, 0.499919921659508)],
)
def test_strong_dependence_does_not_overflow(family, theta, expected):
    assert_allclose(family(theta).cdf(MIDDLE), expected, rtol=1e-14)
    assert_allclose(family(np.float32(theta)).cdf(MIDDLE.astype(np.float32)), expected, rtol=1e-6)


def test_sampling_at_strong_dependence():
    c = jc.Frank(98.11)
    u = np.asarray(c.sample(KEY, 4096))
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 0.01
    assert_allclose(jc.kendall_tau(c), 0.959913004679212, rtol=1e-13)
    assert_allclose(stats.kendalltau(*u.T).statistic, 0.959913004679212, atol=0.002)


def test_independence_limit():
    assert_allclose([jc.Clayton(t).cdf(MIDDLE) for t in (1e-12, 1e-17, 0)], [0.25000000000012, 0.25, 0.25], rtol=1e-15)
    assert_allclose(jax.jit(jax.grad(lambda t: jc.Clayton(t).cdf(MIDDLE)))(0.0), 0.12011325347955, rtol=1e-13)
    assert_allclose(jc.kendall_tau(jc.Frank(1e-5)), 1.11111111111e-6, rtol=1e-11)
    assert_allclose(jc.Gumbel(1).pdf([0.3, 0.2]), 1, rtol=1e-15)


def test_negative_dependence():
    c = jc.Clayton(-0.5)
    assert_allclose(jc.kendall_tau(c), -1 / 3)
    assert_allclose(c.cdf(MIDDLE), 0.17157287525381, rtol=1e-13)
    assert c.cdf(np.array([0.2, 0.2])) == 0
    u = np.asarray(c.sample(KEY, 4096))
    assert np.all(np.sqrt(u).sum(-1) >= 1)
    assert_allclose(stats.kendalltau(*u.T).statistic, -1 / 3, atol=0.03)


@pytest.mark.parametrize(("family", "theta", "expected"), [(jc.Frank, 5.0, 0.076), (jc.Joe, 2.0, 0.287)])
@pytest.mark.parametrize("dim", [2, 3])
def test_sample_gradient_of_spearmans_rho(family, theta, expected, dim):
    def rho(theta):
        return 12 * jnp.mean(jnp.prod(family(theta, dim).sample(KEY, 50_000)[:, -2:] - 0.5, -1))

    assert_allclose(jax.jit(jax.grad(rho))(theta), expected, rtol=0.03)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "c",
    [jc.BB1(0.8, 1.5), jc.GenestGhoudi(2.5), jc.Nelsen20(0.7), jc.Nelsen11(0.3), jc.Nelsen2(3.0)],
    ids=repr,
)
def test_fit_from_the_class(c):
    result = jc.fit(type(c), c.sample(KEY, 2000), margins="uniform", stderr=False)
    assert result.converged
    assert_allclose(jax.tree.leaves(result.copula), jax.tree.leaves(c), rtol=0.12)


@pytest.mark.exhaustive
def test_fit_a_users_generator():
    u = jc.Clayton(2.0).sample(KEY, 4096)
    start = jc.from_generator(jc.Parametric(lambda t, theta: t**-theta - 1, {"theta": (0, np.inf)}, theta=1.0))
    ours, theirs = (jc.fit(model, u, method="mle", stderr=False).copula for model in (start, jc.Clayton))
    assert_allclose(ours.theta, theirs.theta, rtol=1e-6)


def test_slopes_in_log_u_add_up_before_they_are_divided_by_a_tiny_u():
    """On the diagonal near 0, Clayton's density is a constant over u, and each coordinate has half of that slope."""
    slopes = jax.grad(jc.Clayton(5.0).log_prob)(np.zeros(2))
    assert_allclose(slopes, -0.5 / np.finfo(float).tiny)
