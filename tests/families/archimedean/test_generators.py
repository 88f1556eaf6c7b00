"""`generator` and its inverse, and generators from frailty laws."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxcop as jc
from tests.families.archimedean import textbook

T = np.array([1e-3, 0.2, 0.7, 0.999])
exhaustive = pytest.mark.exhaustive
MEMBERS = {
    "Clayton": [-0.4],
    "AliMikhailHaq": [0.6],
    "Frank": [-3.0],
    **{name: [0.4] for name in ("Nelsen7", "GumbelBarnett", "Nelsen10", "Nelsen11", "Nelsen19", "Nelsen20")},
    "Nelsen22": [0.4],
    **{name: [2.5, 0.7] for name in ("BB7", "BB8")},
    **{name: [2.5, 1.5] for name in ("BB1", "BB6")},
}


def printed(name, t, theta, *rest):
    """The oracles' formulas for these two differ from the printed ones by a factor."""
    if name in ("BB1", "Nelsen8"):
        return (t**-theta - 1) ** rest[0] if rest else (1 - t) / (1 + (theta - 1) * t)
    return textbook.GENERATORS[name][0](textbook.Series([t, 0]), theta, *rest).terms[0]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "Nelsen7" else exhaustive) for name in textbook.GENERATORS]
)
def test_generators_are_the_printed_ones(name):
    parameters = MEMBERS.get(name, [2.5])
    c, t = getattr(jc, name)(*parameters), T[:-1] if name == "Nelsen18" else T
    with mp.workdps(50):
        phi = np.array([float(printed(name, mp.mpf(x), *map(mp.mpf, parameters))) for x in t])
    end = float(textbook.ENDS.get(name, lambda *_: np.inf)(*parameters))
    assert_allclose(c.generator([0, *t, 1]), [end, *phi, 0], rtol=1e-10)
    assert_allclose(c.inverse_generator([2 * end, *phi, 0]), [0, *t, 1], rtol=1e-9)


@exhaustive
def test_generators_batch_differentiate_and_have_limiting_members():
    assert_allclose(jc.Nelsen10(np.array([[0], [1.0]])).generator(T), [-np.log(T), np.log(2 / T - 1)])
    assert_allclose(jc.Clayton(np.array([-1, -1e-6, 0, 1e-6, 50])).generator(0.0), [1, 1e6, *[np.inf] * 3])
    slopes = jax.grad(lambda theta, t: jc.Nelsen13(theta).generator(t), (0, 1))(2.0, np.exp(-1))
    assert_allclose(slopes, [4 * np.log(2), -4 * np.e])
    assert_allclose(jax.grad(jax.grad(jc.Clayton(1.0).inverse_generator))(1.0), 0.25)
    assert_allclose(jax.grad(lambda theta: jc.Nelsen18(theta).generator(0.0))(3.0), -np.exp(-3))
    assert np.isnan(jax.grad(jc.Gumbel(1.01).generator)(1.0))
    power = jc.PowerArchimedean(jc.AliMikhailHaq(0.5), 0.5, 2.0)
    assert_allclose(power.generator([0, *T]), [np.inf, *np.log(0.5 + 0.5 / np.sqrt(T)) ** 2])
    own = jc.from_generator(lambda t: 3 * (1 - t) ** 2)
    assert_allclose(own.generator([0, 0.5, 1]), [3, 0.75, 0])
    assert_allclose(own.inverse_generator([4, 0.75, 0]), [0, 0.5, 1])
    with jax.enable_x64(False):
        ends = [c.generator(0.0) for c in (jc.GumbelBarnett(0.5), jc.Nelsen20(1.0), jc.Nelsen11(0.3), jc.Nelsen21(2.0))]
        assert_allclose(ends, [np.inf, np.inf, np.log(2), 1], rtol=1e-5)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"generator needs 0 <= t <= 1, got 1\.5"):
        jc.Clayton(1.0).generator([0.5, 1.5])
    with pytest.raises(ValueError, match="0 <= s"):
        jc.Clayton(1.0).inverse_generator(-1.0)
    with pytest.raises(ValueError, match="FrailtyMixture"):
        jc.from_frailty(jc.margins.Poisson(2.0))


@exhaustive
@pytest.mark.parametrize(("theta", "dim"), [(0.05, 2), (3.5, 2), (1.05, 30)])
def test_a_gamma_frailty_gives_clayton(theta, dim):
    """Nelsen's Example 4.9."""
    c = jc.from_frailty(jc.margins.Gamma(1 / theta), dim)
    u = np.random.default_rng(0).uniform([[0], [0], [0.99]], [[1e-6], [1], [1]], (3, dim))
    u[0] = u[0] ** (2 / dim)
    assert_allclose(c.generator(T), T**-theta - 1, rtol=1e-6)
    found = jax.jvp(lambda p: jc.from_frailty(jc.margins.Gamma(1 / p), dim).log_prob(u), (theta,), (1.0,))
    assert_allclose(found, jax.jvp(lambda p: jc.Clayton(p, dim).log_prob(u), (theta,), (1.0,)), rtol=1e-5, atol=1e-5)


@exhaustive
def test_frailties_with_no_closed_form():
    for law, frozen in [
        (jc.margins.LogNormal(0, 2), stats.lognorm(2)),
        (jc.margins.Uniform(1, 3), stats.uniform(1, 2)),
    ]:
        expected = integrate.quad(lambda p, frozen=frozen: np.exp(-0.7 * frozen.ppf(p)), 0, 1, epsabs=1e-12)[0]
        assert_allclose(jc.from_frailty(law).inverse_generator(0.7), expected, rtol=1e-9)
    clayton = jc.from_frailty(jc.margins.Exponential(3.0))
    assert_allclose([jc.kendall_tau(clayton), *jc.tail_dependence(clayton)], [1 / 3, 0.5, 0], atol=1e-5)
    assert np.isnan(jc.from_frailty(jc.margins.LogNormal(0, 1), 30).log_prob([1 - 1e-9] * 30))
    assert np.isnan(clayton.log_prob([1e-40, 1e-40]))


@exhaustive
def test_a_frailty_that_the_rule_cannot_resolve_is_refused():
    with pytest.raises(ValueError, match="nodes=2048"):
        jc.from_frailty(jc.margins.Weibull(0.15))
    assert jc.from_frailty(jc.margins.Weibull(0.15), nodes=2048).dim == 2
    assert jnp.isnan(jax.jit(lambda k: jc.from_frailty(jc.margins.Weibull(k)).cdf([0.5, 0.5]))(0.15))
    with pytest.raises(ValueError, match="positive numbers"):
        jc.from_frailty(jc.margins.Normal(3.0, 1.0))
