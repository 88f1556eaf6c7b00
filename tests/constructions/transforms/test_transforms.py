"""Distortion, conditioning, measure-preserving maps, the inversion method and the duals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc

U = np.random.default_rng(0).uniform(size=(32, 2))
X = np.random.default_rng(1).uniform(size=(32, 3))
u, v = U.T


def clayton(x, theta):
    return (np.sum(x**-theta - 1, -1) + 1) ** (-1 / theta)


def frank_gamma(t):
    return jnp.expm1(-3 * t) / np.expm1(-3)


def test_distorting_independence_gives_an_archimedean_copula_in_three_dimensions():
    expected = -np.log1p(np.expm1(-3 * X).prod(1) / np.expm1(-3) ** 2) / 3
    assert_allclose(jc.Distorted(jc.Independence(3), frank_gamma).cdf(X), expected, atol=1e-13)


def test_a_distorted_durante_copula_has_two_generators():
    low, middle, high = np.sort(frank_gamma(X), 1).T
    expected = -np.log1p(np.expm1(-3) * low * (middle * high) ** 0.4) / 3
    assert_allclose(jc.Distorted(jc.Durante(lambda t: t**0.4, 3), frank_gamma).cdf(X), expected, atol=1e-13)


def test_maxima_of_clayton_are_clayton_far_into_the_tail():
    points, c = np.concatenate([U, U**40]), jc.Maxima(jc.Clayton(1.0), 4)
    assert_allclose(c.cdf(points), clayton(points, 0.25), rtol=1e-11)
    assert_allclose(c.log_prob(points), jc.Clayton(0.25).log_prob(points), atol=1e-9)
    assert_allclose(jc.tail_dependence(c), [2.0**-4, 0], atol=1e-14)


def test_conditioning_keeps_clayton_and_shrinks_other_copulas():
    assert_allclose(jc.Conditioned(jc.Clayton(1.0), np.array([[1e-6], [0.3], [1]])).cdf(U), [clayton(U, 1)] * 3)
    k = 0.9 * 0.6  # given V ≤ 0.4, U has the cdf t + k t (1 − t)
    t = (1 + k - np.sqrt((1 + k) ** 2 - 4 * k * u)) / (2 * k)
    assert_allclose(jc.Conditioned(jc.FGM(0.9), 0.4).cdf(U), t * v * (1 + 0.9 * (1 - t) * (1 - 0.4 * v)))


def test_measure_preserving_maps_with_jumps():
    c = jc.MeasurePreserving([lambda t: t, lambda t: 1 - t, lambda t: (t + 0.3) % 1], grid=16)
    low, high = 1 - X[:, 1], X[:, 0]
    pieces = ((0, np.minimum(X[:, 2] - 0.3, 0.7)), (0.7, np.minimum(X[:, 2] + 0.7, 1)))
    expected = sum(np.maximum(np.minimum(high, b) - np.maximum(low, a), 0) for a, b in pieces)
    assert_allclose(c.cdf(X), expected, atol=1e-14)
    assert_allclose(jc.spearman_rho(c), -1 / 3, atol=1e-12)  # the pairs have −1, r and −r


def test_a_moving_jump_makes_the_gradient_nan():
    def cdf(shift):
        maps = [lambda t: t, jc.Parametric(lambda t, shift: (t + shift) % 1, shift=shift)]
        return jc.MeasurePreserving(maps, grid=4).cdf(U[0])

    value, slope = jax.jit(jax.value_and_grad(cdf))(0.3)
    assert np.isfinite(value) and np.isnan(slope)


def pareto(x, theta):
    """Nelsen's Example 2.14, as a cdf."""
    x = jnp.maximum(x, 0)
    return 1 - jnp.sum((1 + x) ** -theta) + (1 + x.sum()) ** -theta


def test_the_inversion_method_with_given_and_derived_margins():
    cdf, expected = jc.Parametric(pareto, theta=2.0), u + v - 1 + clayton(1 - U, 0.5)
    given = jc.from_joint(cdf, [jc.margins.Lomax(2.0, 1.0), lambda x: 1 - (1 + jnp.maximum(x, 0)) ** -2])
    assert_allclose(given.cdf(U), expected, atol=1e-13)
    assert jc.unconstrain(given)[0].size == 1
    assert_allclose(jc.from_joint(cdf).cdf(U), expected, atol=1e-13)


def test_the_dual_and_the_co_copula():
    c = jc.Clayton(1.0)
    assert_allclose(jc.dual(c, U * 1e-20), (u + v) * 1e-20 - clayton(U * 1e-20, 1))
    assert_allclose(jc.co_copula(c, U), 1 - clayton(1 - U, 1))
    assert_allclose(jc.dual(jc.Independence(3), X), 1 - (1 - X).prod(1))


def kinked(t):
    return jnp.minimum(2 * t, (1 + 2 * t) / 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jc.Distorted(jc.Independence(), jnp.square), "concave gamma, which fails at t ="),
        (lambda: jc.Distorted(jc.Independence(3), kinked), "derivative 3 of gamma's inverse"),
        (lambda: jc.Distorted(jc.Independence(), lambda t: (1 + t) / 2), r"gamma\(0\) = 0"),
        (lambda: jc.Distorted(jc.Independence(), lambda t: jnp.minimum(2 * t, 1)), "strictly increasing"),
        (lambda: jc.Maxima(jc.Independence(), 2.5), "integer"),
        (lambda: jc.Conditioned(jc.Independence(), 0), "0 < alpha"),
        (lambda: jc.MeasurePreserving([lambda t: t, jnp.square], grid=64), "map 1 to preserve length"),
        (lambda: jc.from_joint(jnp.prod, [jc.margins.Uniform(0, 1), jc.margins.Uniform(0, 0.5)]), "the cdf's own"),
    ],
)
def test_broken_conditions_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_valid_distortions_pass():
    assert jc.Distorted(jc.Independence(), kinked).dim == 2
    assert jc.Distorted(jc.Independence(6), lambda t: t**0.01).dim == 6


def test_an_unvalidated_gamma_gives_its_formula_or_nan():
    def gamma(t):  # underflows near 0, and is undefined in a band
        return jnp.exp(1 - 1 / t) * jnp.where(jnp.abs(t - 0.95) < 0.01, jnp.nan, 1)

    points = np.array([[0.3, 0.6], [0.95, 0.5]])
    assert_allclose(jc.Distorted(jc.Independence(), gamma, validate=False).cdf(points), [0.25, np.nan])
