"""A user's class with one parameter, written from public names, gets what the built-in families have."""

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.bestiary.newcomer import InverseGaussian


class Bump(jc.Copula):
    height = jc.parameter(jc.Interval(-1, 1))

    def _cdf(self, point):
        u, v = point
        return u.value * v.value * (1 + self.height * u.complement * v.complement)


class TextbookClayton(jc.Archimedean):
    """It is 0/0 at its closed end, and overflows toward the other."""

    theta = jc.parameter(jc.Interval(0))

    def __init__(self, strength):
        super().__init__(theta=strength)

    def _phi(self, t):
        return (t**-self.theta - 1) / self.theta


class TextbookFrank(jc.Copula):
    theta = jc.parameter(jc.Interval())
    _has_density = True

    def _cdf(self, u):
        return -jnp.log1p(jnp.prod(jnp.expm1(-self.theta * u.value)) / jnp.expm1(-self.theta)) / self.theta


@pytest.mark.exhaustive
def test_a_parameter_of_any_name():
    assert_allclose(Bump.from_tau([-2 / 9, 0.1]).height, [-1, 0.45], rtol=1e-7)
    assert_allclose(jax.value_and_grad(lambda rho: Bump.from_rho(rho).height)(0.2), [0.6, 3], rtol=1e-7)
    with pytest.raises(ValueError, match=r"reaches -0.222222 <= tau <= 0.222222, got 0.5"):
        Bump.from_tau([0.5, 0.1])


@pytest.mark.exhaustive
def test_formulas_that_overflow_toward_the_ends():
    assert_allclose(TextbookClayton.from_tau([0.05, 0.5, 0.9]).theta, [2 / 19, 2, 18], rtol=1e-6)
    assert_allclose(TextbookFrank.from_rho([-0.6, 0.8]).theta, jc.Frank.from_rho([-0.6, 0.8]).theta, rtol=1e-6)


@pytest.mark.parametrize(("mine", "family"), [(TextbookClayton, jc.Clayton), (TextbookFrank, jc.Frank)])
def test_a_class_is_fitted_like_the_built_in_one(mine, family):
    x = family(3.0).sample(jax.random.key(0), 300)
    found, expected = jc.fit(mine, x), jc.fit(family, x)
    assert_allclose([found.copula.theta, found.stderr.theta], [expected.copula.theta, expected.stderr.theta], 1e-6)


def test_the_manuals_family_in_three_dimensions():
    c = InverseGaussian.from_tau(0.3, dim=3)
    assert c.dim == 3
    assert_allclose(jc.kendall_tau(c.margin((0, 1))), 0.3, rtol=1e-7)


def test_a_second_parameter_and_a_method_of_ones_own():
    class Wider(Bump):
        width = jc.parameter(jc.Interval(0))

    class Inverted:
        from_tau = classmethod(lambda cls, tau: cls(height=4.5 * tau))

    class Closed(Inverted, jc.Copula):
        height = jc.parameter(jc.Interval(-1, 1))

    with pytest.raises(TypeError, match="more than one parameter"):
        Wider.from_tau(0.1)
    assert Closed.from_tau(0.2).height == 0.9
