"""Autodiff cannot see a jump move. A gradient across one is right or NaN, and every other stays right."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc

KEY, MIDDLE = jax.random.key(0), np.array([0.5, 0.5])
exhaustive = pytest.mark.exhaustive


def two_values(t, p, top):
    return jnp.where(t < p, -1, top)


def two_fgms(p, top):
    """FGM is linear in θ, so this is FGM(top (1 − p) − p), whose cdf in the middle is 1/4 + θ/16."""
    return jc.ConvexSum(jc.FGM, jc.Parametric(two_values, p=p, top=top))


def mean_product(model, count=4096, **options):
    return model.sample(KEY, count, **options).prod(-1).mean()


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=exhaustive)])
def test_a_convex_sum_allows_for_a_jump_that_moves(dtype):
    gradient = jax.jit(jax.grad(lambda p, top: two_fgms(p, top).cdf(MIDDLE.astype(dtype)), (0, 1)))
    for p in (0.5, 0.3, 0.002):
        expected = [-0.125, (1 - p) / 16]
        assert_allclose(gradient(dtype(p), dtype(1)), expected, rtol=1e-6 if dtype is np.float64 else 2e-3)


@exhaustive
@pytest.mark.parametrize(
    "quantity",
    [
        lambda c: c.hfunc([0.2, 0.7]),
        lambda c: c.log_prob([0.2, 0.7]),
        lambda c: c.hinv([0.2, 0.7]),
        lambda c: jax.grad(c.cdf)(jnp.array([0.2, 0.7]))[0],
        jc.spearman_rho,
    ],
)
def test_so_does_all_that_follows_from_it(quantity):
    def summed(p):
        return quantity(jc.ConvexSum(jc.FGM, lambda t: jnp.where(t < p**2, -1, t)))

    expected = jax.grad(lambda p: quantity(jc.FGM((1 - p**4) / 2 - p**2)))(0.6)
    assert_allclose(jax.grad(summed)(0.6), expected, rtol=1e-6)


@exhaustive
def test_many_jumps_are_followed_until_they_crowd():
    def cdf(shift, steps):
        return jc.ConvexSum(jc.FGM, lambda t: jnp.floor(steps * t + shift) / (steps + 1)).cdf(MIDDLE)

    slope = jax.jit(jax.grad(cdf))
    assert_allclose(slope(0.3, 20.0), 1 / 21 / 16, rtol=1e-6)
    assert np.isnan(slope(0.3, 100.0))


@exhaustive
def test_a_second_derivative_is_nan_only_if_the_jump_moves():
    assert np.isnan(jax.hessian(lambda p: two_fgms(p**2, 1.0).cdf(MIDDLE))(0.5))
    assert_allclose(jax.hessian(lambda x: two_fgms(0.5, x**2).cdf(MIDDLE))(0.5), 1 / 16)


@exhaustive
def test_a_markov_product_whose_link_jumps():
    def cdf(p, top):
        return jc.MarkovProduct(jc.Independence(), jc.Independence(), lambda t: jc.FGM(two_values(t, p, top))).cdf(
            MIDDLE
        )

    assert_allclose(jax.grad(cdf, (0, 1))(0.25, 0.5), [np.nan, 0.75 / 16])


def test_samples_of_a_convex_sum():
    gradient = jax.grad(lambda p, top: mean_product(two_fgms(p, top)), (0, 1))(0.4, 0.5)
    assert_allclose(gradient, [np.nan, 0.6 / 36], rtol=0.1)  # E[UV] = 1/4 + θ/36


def outer_thirds(u, share, theta):
    """The middle thirds go together, under FGM. An outer third goes with itself for this share of its mass."""
    (a, b, c), (d, e, f) = (jnp.clip(3 * x - jnp.arange(3), 0, 1) for x in u)
    return (share * (a * d + c * f) + (1 - share) * (a * f + c * d) + b * e * (1 + theta * (1 - b) * (1 - e))) / 3


@pytest.mark.parametrize(
    "build, options",
    [
        pytest.param(lambda c: c, {}, marks=exhaustive),
        pytest.param(lambda c: c, {"quasi": True}, marks=exhaustive),
        pytest.param(lambda c: jc.rotate(c, 180), {}, marks=exhaustive),
        pytest.param(lambda c: jc.Distorted(c, lambda t: t), {}, marks=exhaustive),
        pytest.param(lambda c: jc.Joint(c, [jc.margins.Uniform(0.0, 1.0)] * 2), {}, marks=exhaustive),
    ],
)
def test_a_gap_in_a_users_support(build, options):
    def mean(share, theta):
        return mean_product(build(jc.from_cdf(jc.Parametric(outer_thirds, share=share, theta=theta))), **options)

    assert_allclose(jax.grad(mean, (0, 1))(0.6, 0.3), [np.nan, 1 / 27 / 36], rtol=0.1)


@pytest.mark.exhaustive
def test_a_users_mixture_of_the_bounds():
    def mean(share):
        return mean_product(
            jc.from_cdf(lambda u: share * jnp.minimum(*u) + (1 - share) * jnp.maximum(u[0] + u[1] - 1, 0))
        )

    assert np.isnan(jax.grad(mean)(0.6))


@exhaustive
def test_a_gap_matters_only_given_values_that_have_one():
    def mean(share, given):
        return mean_product(jc.from_cdf(lambda u: outer_thirds(u, share, 0.3)), given={0: given})

    slope = jax.jit(jax.grad(mean))
    assert np.isnan(slope(0.6, 0.1)) and slope(0.6, 0.5) == 0


@exhaustive
def test_a_straight_stretch_of_a_generator():
    def phi(t, bend):
        return (
            1 - t + bend * jnp.maximum(0.3 - t, 0) ** 2 + bend * (jnp.maximum(t - 0.7, 0) ** 2 - 0.09 + 0.6 * (1 - t))
        )

    assert np.isnan(jax.grad(lambda bend: mean_product(jc.from_generator(jc.Parametric(phi, bend=bend))))(2.0))


class Gapped(NamedTuple):
    """Uniform on [0, 1] with probability `share`, and otherwise on [start, start + 1]."""

    share: float
    start: float

    def cdf(self, x):
        return self.share * jnp.clip(x, 0, 1) + (1 - self.share) * jnp.clip(x - self.start, 0, 1)

    def icdf(self, p):
        return jnp.where(p < self.share, p / self.share, self.start + (p - self.share) / (1 - self.share))

    def log_prob(self, x):
        return jnp.log(jax.grad(self.cdf)(x))


def test_a_gap_in_a_users_margin():
    def mean(share, start, theta):
        return mean_product(jc.Joint(jc.FGM(theta), [jc.margins.Uniform(0.0, 1.0), Gapped(share, start)]))

    assert_allclose(jax.grad(mean, (0, 1, 2))(0.4, 2.0, 0.0), [np.nan, 0.3, np.nan], rtol=0.05)
