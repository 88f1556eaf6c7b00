"""What is derived from a cdf alone, against closed forms worked by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.bestiary.everyday import clayton_cdf, shock_cdf, users_copula


def test_clayton_in_three_dimensions():
    theta, u = 1.5, np.random.default_rng(0).uniform(0.05, 0.95, (20, 3))
    c, sums = users_copula(clayton_cdf, 3, theta=theta), 1 + np.cumsum(u**-theta - 1, -1)
    density = (1 + theta) * (1 + 2 * theta) * np.prod(u, -1) ** (-1 - theta) * sums[:, 2] ** (-3 - 1 / theta)
    assert_allclose(c.pdf(u), density, rtol=1e-12)
    assert_allclose(c.hfunc(u, (0, 1)), (sums[:, 2] / sums[:, 1]) ** (-2 - 1 / theta), rtol=1e-10)


def test_an_atom_moves_with_the_parameter():
    """Marshall and Olkin's copula puts mass on v = u^(α/β), where hinv is flat in the probability."""

    def on_curve(alpha):
        c = jc.from_cdf(lambda u: jnp.minimum(u[0] ** (1 - alpha) * u[1], u[0] * u[1] ** 0.5))
        return c.hinv(jnp.array([0.4, 0.4]))

    value, slope = jax.jit(jax.value_and_grad(on_curve))(0.7)
    assert_allclose([value, slope], [0.4**1.4, 2 * np.log(0.4) * 0.4**1.4], rtol=1e-10)


@pytest.mark.exhaustive
def test_singular_samples_in_three_dimensions():
    """Later coordinates are conditioned on an atom, and where that has no derivative it is NaN, not 0."""

    def draws(alpha):
        return users_copula(shock_cdf, 3, alpha=alpha).sample(jax.random.key(0), 4000)

    u, slopes = map(np.asarray, jax.jit(lambda alpha: jax.jvp(draws, (alpha,), (1.0,)))(0.5))
    all_equal, corner = np.ptp(u, axis=-1) < 1e-9, np.array([0.4, 0.6, 0.8])
    # The common shock wins a race against three others of the same rate.
    assert abs(all_equal.mean() - 0.25) < 0.025
    assert abs((u <= corner).all(-1).mean() - shock_cdf(corner, 0.5)) < 0.025
    assert np.isnan(slopes[all_equal, 2]).all()


def test_a_counted_singular_mass_has_no_gradient():
    with pytest.raises(TypeError, match="no gradient"):
        jax.eval_shape(jax.grad(lambda alpha: users_copula(shock_cdf, alpha=alpha).singular_mass()), 0.5)


def test_a_function_with_negative_density_is_not_given_one():
    assert np.isnan(jc.from_cdf(lambda u: jnp.prod(u) * (1 + 5 * jnp.prod(1 - u))).log_prob([0.05, 0.95]))


def test_volumes_in_many_dimensions():
    lower, upper = np.linspace(0, 0.3, 7), np.linspace(0.6, 1, 7)
    assert_allclose(jc.from_cdf(jnp.prod, 7).volume(lower, upper), np.prod(upper - lower), rtol=1e-12)


def test_a_reflection_keeps_the_tail_that_a_float_cannot_hold():
    u = np.array([1e-30, 1e-40])
    assert_allclose(jc.rotate(jc.Gaussian(0.5), 180).log_prob(u), jc.Gaussian(0.5).log_prob(u), rtol=1e-13)
    assert_allclose(jc.rotate(jc.Gaussian(0.5), 180).hfunc(u), jc.Gaussian(0.5).hfunc(u), rtol=1e-10)


def test_rotations_flip_the_axes_that_they_say():
    c, (a, b) = users_copula(clayton_cdf, theta=2.0), (0.3, 0.6)
    assert_allclose(jc.rotate(c, 90).cdf([a, b]), b - c.cdf([1 - a, b]))
    assert_allclose(jc.rotate(c, 270).cdf([a, b]), a - c.cdf([a, 1 - b]))
