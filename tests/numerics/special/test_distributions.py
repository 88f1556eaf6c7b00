"""The normal and Student t laws, and the variates, against mpmath and SciPy."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxcop._core.point import Point
from jaxcop._families.elliptical.spherical import StudentLaw
from jaxcop._numerics.random import variates
from jaxcop._numerics.special.normal import normal_quantile, normal_tail
from jaxcop._numerics.special.student import log_gamma_half_step


def t_cdf(t, df):
    law = StudentLaw(df)
    return law.probability(law.scaled(t, 0 * t)).value


def t_quantile(u, df):
    x = StudentLaw(df).quantile(Point.of(u))
    return x.mantissa * jnp.exp(x.exponent)


def exact_t_cdf(t, df):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + mp.mpf(t) ** 2), regularized=True) / 2
    return tail if t < 0 else 1 - tail


def test_normal_tails_far_beyond_the_floats():
    x = np.concatenate([np.linspace(0.01, 45, 400), [100, 1e4]])
    tail, log_tail = normal_tail(x)
    assert_allclose(log_tail, special.log_ndtr(-x), rtol=1e-14)
    assert_allclose(normal_quantile(tail, log_tail), -x, rtol=1e-13)
    assert_allclose(normal_quantile(tail[x < 37]), -x[x < 37], rtol=1e-13)


def test_the_stated_derivatives_of_the_normal_law():
    x = np.array([0.0, 0.7, 5, 29, 31, 100, 1e4])
    with mp.workdps(40):
        hazard = np.array([mp.npdf(t) / mp.ncdf(-t) for t in x])
        bend = np.array(hazard * (hazard - x), float)
    slope = jax.grad(lambda t: -normal_tail(t)[1])
    assert_allclose(jax.vmap(slope)(x), hazard.astype(float), rtol=1e-12)
    assert_allclose(jax.vmap(jax.grad(slope))(x), bend, rtol=1e-9)
    from_log = jax.grad(lambda log: normal_quantile(jnp.exp(log), log))
    assert_allclose(jax.vmap(from_log)(special.log_ndtr(-x[1:])), 1 / hazard[1:].astype(float), rtol=1e-12)
    u = np.array([1e-30, 0.2, 0.5, 0.99])
    z = special.ndtri(u)
    assert_allclose(jax.vmap(jax.hessian(normal_quantile))(u), z / stats.norm.pdf(z) ** 2, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 3e-12), (np.float32, 3e-5)])
def test_student_cdf_and_quantile(dtype, tolerance):
    df, t = (a.ravel().astype(dtype) for a in np.meshgrid([0.3, 1, 2.5, 5.3, 30, 1e3], [-12, -3, -0.4, -0.01, 0.7]))
    with mp.workdps(40):
        exact = np.array([float(exact_t_cdf(float(a), mp.mpf(float(b)))) for a, b in zip(t, df, strict=True)])
    assert_allclose(jax.jit(jax.vmap(t_cdf))(t, df), exact, rtol=10 * tolerance)
    assert_allclose(jax.jit(jax.vmap(t_quantile))(exact.astype(dtype), df), t, rtol=tolerance, atol=tolerance)


def test_student_derivatives_in_df():
    def expansion(fn, x, df):
        def with_slope(df):
            return jax.jvp(lambda df: fn(jnp.array(x), df), (df,), (1.0,))

        (value, slope), (_, curvature) = jax.jit(lambda df: jax.jvp(with_slope, (df,), (1.0,)))(df)
        return value, slope, curvature

    def exact_quantile(df):
        return mp.findroot(lambda t: exact_t_cdf(t, df) - mp.mpf("0.975"), 2.7)

    with mp.workdps(30):
        cdf_curvature = float(mp.diff(lambda df: exact_t_cdf(1, df), 3, 2))
        quantile_curvature = float(mp.diff(exact_quantile, 4, 2))
    assert_allclose(expansion(t_cdf, 1.0, 3.0), [0.804498890522115, 0.0111104567048646, cdf_curvature], rtol=1e-9)
    expected = [2.77644510519779, -0.273743677385329, quantile_curvature]
    assert_allclose(expansion(t_quantile, 0.975, 4.0), expected, rtol=1e-9)


def test_gamma_ratio_does_not_cancel():
    x = np.array([1e-6, 0.5, 7.0, 1e9])
    with mp.workdps(50):
        exact = [float(mp.loggamma(v + 0.5) - mp.loggamma(v) - mp.log(v) / 2) for v in map(mp.mpf, x)]
    assert_allclose(log_gamma_half_step(x), exact, rtol=1e-12)


def test_the_gamma_quantile():
    z = np.linspace(-8.2, 8.2, 83)
    for a in (1.0, 1.3, 4.0, 77.0, 3e3):
        exact = np.where(z < 0, special.gammaincinv(a, special.ndtr(z)), special.gammainccinv(a, special.ndtr(-z)))
        assert_allclose(jax.jit(variates.log_gamma_quantile)(np.float64(a), z), np.log(exact), rtol=0, atol=1e-10)


def test_gamma_variates_and_their_gradient():
    draw = jax.jit(lambda a: jax.jvp(lambda a: variates.log_gamma(jax.random.key(0), a, (40_000,)), (a,), (1.0,)))
    for concentration in (1e-3, 0.7, 3.0, 1e6):
        logs, slopes = draw(concentration)
        assert stats.kstest(logs, stats.loggamma(concentration).cdf).pvalue > 1e-3
        assert_allclose(slopes.mean(), special.polygamma(1, concentration), rtol=0.02)
