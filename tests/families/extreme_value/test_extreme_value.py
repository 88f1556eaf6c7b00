"""Pickands functions, Galambos, Hüsler-Reiss, Tawn and Archimax."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.families.oracles import KEY, SQUARE, assert_matches_mpmath, assert_measures_match_the_cdf


def galambos(x, y, theta):
    return x + y - (x**-theta + y**-theta) ** (-1 / theta)


def husler_reiss(x, y, theta):
    return sum(a * mpmath.ncdf(1 / theta + theta / 2 * mpmath.log(a / b)) for a, b in ((x, y), (y, x)))


def tawn(x, y, theta, psi1, psi2):
    return (1 - psi1) * x + (1 - psi2) * y + ((psi1 * x) ** theta + (psi2 * y) ** theta) ** (1 / theta)


@pytest.mark.parametrize(
    ("family", "tail", "parameters"),
    [
        (jc.Galambos, galambos, [[0.01], [1], [40]]),
        (jc.HuslerReiss, husler_reiss, [[0.2], [40]]),
        (jc.Tawn, tawn, [(1, 0.5, 0.5), (2.5, 0.4, 0.9), (30, 1, 1), (3, 0, 0.5)]),
    ],
)
def test_accurate_in_the_tails(family, tail, parameters):
    def formula(u, v, *parameters):
        return mpmath.exp(-tail(-mpmath.log(u), -mpmath.log(v), *parameters))

    assert_matches_mpmath(family, formula, parameters)


def test_density_where_a_margin_underflows():
    """Near (1, 1) the density is the mixed derivative of −ℓ at x = 1 − u and y = 1 − v."""
    tails = [mpmath.ncdf(-z) for z in (45, 44)]
    expected = mpmath.log(tails[0] * tails[1] * mpmath.hypot(*tails) ** -3 * mpmath.npdf(45) * mpmath.npdf(44))
    joint = jc.Joint(jc.Tawn(2.0, 1.0, 1.0), [jc.margins.Normal(0.0, 1.0)] * 2)
    assert_allclose(joint.log_prob([45.0, 44.0]), float(expected), rtol=1e-12)


def test_archimax_is_accurate_in_the_tails():
    def formula(u, v, theta, *rest):
        return max(1 + theta * tawn((u**-theta - 1) / theta, (v**-theta - 1) / theta, *rest), 0) ** (-1 / theta)

    def family(theta, *rest):
        return jc.Archimax(jc.Clayton(theta), jc.Tawn(*rest))

    assert_matches_mpmath(family, formula, [(2, 2.5, 0.4, 0.9), (-0.4, 1.5, 1, 0.5), (8, 1, 1, 1)])


@pytest.mark.parametrize("c", [jc.Tawn(2.5, 0.4, 0.9), jc.Archimax(jc.Clayton(0.8), jc.Galambos(1.2))], ids=repr)
def test_measures(c):
    assert_measures_match_the_cdf(c, atol=2e-5)


def test_independence_belongs_to_each_domain():
    for family in (jc.Galambos, jc.HuslerReiss):
        assert_allclose(family(0.0).log_prob(SQUARE), 0, atol=1e-14)

    # The score of Gumbel's θ at independence, which a logarithm of θ − 1 would lose.
    x, y = -np.log(SQUARE.T)
    s = x + y
    expected = (1 - x) * np.log(x / s) + (1 - y) * np.log(y / s) + 1 / s
    assert_allclose(jax.jit(jax.jacfwd(lambda theta: jc.Tawn(theta, 1, 1).log_prob(SQUARE)))(1.0), expected)


def shock(parameters, t):
    return 1 - jnp.minimum(parameters[1] * t, parameters[0] * (1 - t))


class TestKinks:
    parameters = np.array([0.3, 0.7])

    def test_a_kinked_function_gives_marshall_olkin(self):
        c, reference = jc.from_pickands(Partial(shock, self.parameters)), jc.MarshallOlkin(0.3, 0.7)
        assert_allclose(c.cdf(SQUARE), reference.cdf(SQUARE))
        assert_allclose(c.pdf(SQUARE), reference.pdf(SQUARE))
        assert_allclose(c.hinv(SQUARE), reference.hinv(SQUARE), atol=1e-12)

    def test_tau_and_singular_mass_move_with_the_kink(self):
        def measures(parameters):
            c = jc.from_pickands(Partial(shock, parameters))
            return (both := jnp.stack([jc.kendall_tau(c), c.singular_mass()])), both

        slopes, values = jax.jit(jax.jacfwd(measures, has_aux=True))(self.parameters)
        assert_allclose(values, 0.21 / 0.79, atol=1e-7)
        assert_allclose(slopes, [np.array([0.49, 0.09]) / 0.79**2] * 2, atol=3e-4)


def network(weights, t):
    """A layer of rectifiers, each a Marshall-Olkin function, mixed with a smooth part."""
    knots, shares = jax.nn.sigmoid(weights["knots"]), jax.nn.softmax(weights["shares"])
    return shares[:-1] @ jnp.maximum(1 - knots * t, knots + (1 - knots) * t) + shares[-1] * (1 - t * (1 - t))


def test_a_network_is_a_pickands_function():
    knots, shares = np.array([0.2, 0.5, 0.9]), np.array([0.1, 0.2, 0.3, 0.4])
    weights = {"knots": np.log(knots / (1 - knots)), "shares": np.log(shares)}
    c = jc.from_pickands(Partial(network, weights))
    u = np.asarray(c.sample(KEY, 20_000))
    angles = np.log(u[:, 1]) / np.log(u.prod(-1))
    on_curves = np.isclose(angles[:, None], 1 - knots, rtol=0, atol=1e-9).any(-1)
    assert_allclose(c.singular_mass(), on_curves.mean(), atol=0.01)
    assert on_curves.mean() > 0.05


def test_archimax_takes_any_max_stable_copula():
    shocked = jc.Archimax(jc.Gumbel(1.0), jc.MarshallOlkin(0.3, 0.7))
    assert_allclose(shocked.hfunc(SQUARE), jc.MarshallOlkin(0.3, 0.7).hfunc(SQUARE))
    assert_allclose(shocked.singular_mass(), 0.21 / 0.79)
    assert_allclose(jc.Archimax(jc.Gumbel(1.5), jc.Gumbel(2.0)).pdf(SQUARE), jc.Gumbel(3.0).pdf(SQUARE), rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.from_pickands(lambda t: 1 - 2 * t * (1 - t)), r"A\(t\) >= max"),
        (lambda: jc.from_pickands(lambda t: 1 - t * t * (1 - t)), "a convex A"),
        (lambda: jc.Archimax(jc.Clayton(1.0), jc.FGM(0.5)), r"C\(u\*\*2\) = C\(u\)\*\*2"),
        (lambda: jc.Archimax(jc.Clayton(1.0, 3), jc.Galambos(1.0)), "bivariate"),
        (lambda: jc.Archimax(jc.Galambos(1.0), jc.Clayton(1.0)), "Archimedean copula first"),
    ],
)
def test_refusals(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
