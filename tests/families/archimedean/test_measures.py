"""Tau, tails, level curves and the Kendall distribution, against published values and simulation."""

import math

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.families.archimedean import textbook

KEY = jax.random.key(0)
THETAS = {7: 0.6, 9: 0.6, 10: 0.6, 11: 0.4, 22: 0.6, 3: 0.6}


def theta_of(row):
    return THETAS.get(row, 2.5)


def exact_tau(name, *parameters):
    def reach(t):
        value, slope = textbook.GENERATORS[name][0](textbook.Series([t, -1]), *map(mp.mpf, parameters)).terms
        return value / slope

    with mp.workdps(60):
        x, weights = np.polynomial.legendre.leggauss(80)
        t, stretch = np.sin(np.pi * (x + 1) / 4) ** 2, np.pi / 4 * np.cos(np.pi * x / 2)
        return 1 - 4 * np.sum(weights * stretch * [float(reach(mp.mpf(node))) for node in t])


@pytest.mark.parametrize("row", range(1, 23))
def test_tau_and_its_closed_inverse(row):
    family, theta = jc.nelsen(row), theta_of(row)
    tau = exact_tau(family.__name__, theta)
    assert_allclose(jc.kendall_tau(family(theta)), tau, atol=1e-9)
    if (inverse := family._theta_from_tau(tau)) is not None:
        assert_allclose(inverse, theta, rtol=1e-8)


def test_tails_are_those_of_nelsens_example_5_22():
    lower, upper = 2 ** (-1 / 2.5), 2 - 2 ** (1 / 2.5)
    table = {1: (lower, 0), 12: (lower, upper), 14: (0.5, upper), 16: (0.5, 0), 18: (0, 1), 19: (1, 0), 20: (1, 0)}
    table |= dict.fromkeys([2, 4, 6, 15, 21], (0, upper))
    for row in range(1, 23):
        assert_allclose(jc.tail_dependence(jc.nelsen(row)(theta_of(row))), table.get(row, (0, 0)), atol=1e-15)


@pytest.mark.parametrize(
    "c", [jc.BB1(0.8, 1.5, 4), jc.BB7(1.5, 0.8), jc.BB6(1.3, 1.4), jc.AliMikhailHaq(1.0)], ids=lambda c: c._name
)
def test_tails_are_limits(c):
    t = 1e-60
    with mp.workdps(300):
        name, parameters = ("Clayton", [1]) if c._name == "AliMikhailHaq" else (c._name, [c.theta, c.delta])
        parameters = [mp.mpf(float(p)) for p in parameters]
        phi, psi = textbook.GENERATORS[name]

        def diagonal(t, k):
            return psi(k * phi(t, *parameters), *parameters)

        upper = sum((-1) ** k * math.comb(c.dim, k) * diagonal(1 - mp.mpf(t), k) for k in range(c.dim + 1)) / t
        assert_allclose(jc.tail_dependence(c), [float(diagonal(mp.mpf(t), c.dim) / t), float(upper)], atol=1e-9)


def test_opposite_corners():
    assert_allclose(jc.tail_dependence(jc.rotate(jc.Nelsen7(np.array([0, 0.3, 1])), 90)), [[1, 0.7, 0]] * 2, atol=1e-12)


def test_from_tau_reaches_closed_ends_exactly():
    assert jc.Clayton.from_tau(np.array([-1, 0, 0.5])).theta.tolist() == [-1, 0, 2]
    assert jc.AliMikhailHaq.from_tau(np.array([(5 - 8 * math.log(2)) / 3, 1 / 3])).theta.tolist() == [-1, 1]
    assert_allclose(jc.Frank.from_tau(np.array([-0.959913004679212, 1.11111111111e-6])).theta, [-98.11, 1e-5])
    assert_allclose(jax.grad(lambda tau: jc.Gumbel.from_tau(tau).theta)(0.5), 4)


def test_from_rho():
    theta = float(jc.Frank.from_rho(0.6, dim=3).theta)
    first, second = (k / theta**k * float(mp.quad(lambda t, k=k: t**k / mp.expm1(t), [0, theta])) for k in (1, 2))
    assert_allclose(1 - 12 * (first - second) / theta, 0.6, rtol=1e-12)


@pytest.mark.parametrize(
    ("family", "tau", "dim", "message"),
    [
        (jc.Gumbel, -0.2, 2, "Gumbel reaches 0 <= tau < 1, got -0.2. For the other sign"),
        (jc.Gumbel, 1.0, 2, r"0 <= tau < 1, got 1\.$"),
        (jc.Clayton, -0.5, 3, "in 3 dimensions reaches -0.333333 <= tau < 1"),
        (jc.AliMikhailHaq, np.array([0.1, 0.5]), 2, "-0.181726 <= tau <= 0.333333, got 0.5"),
    ],
)
def test_a_tau_out_of_reach_gives_the_range(family, tau, dim, message):
    with pytest.raises(ValueError, match=message):
        family.from_tau(tau, dim=dim)


@pytest.mark.parametrize(
    ("c", "mass"),
    [
        (jc.Nelsen7(0.6), -0.4 * math.log(0.4) / 0.6),
        (jc.Nelsen18(2.5), 0.4),
        (jc.RationalArchimedean(0.4, 0.3), 0.6 / 0.39**0.5 * math.atan(0.39**0.5 / 0.9)),
    ],
    ids=["Nelsen7", "Nelsen18", "Rational"],
)
def test_samples_put_the_right_mass_on_the_zero_curve(c, mass):
    u, v = np.asarray(c.sample(KEY, 4096)).T
    gap = v - c.level_curve(u, 0.0)
    assert_allclose(c.singular_mass(), mass, rtol=1e-9)
    assert gap.min() > -1e-9
    assert_allclose(np.mean(gap < 1e-9), mass, atol=0.025)


def test_mass_on_the_zero_surface_at_the_end_of_the_domain():
    assert_allclose(jc.Clayton(np.array([-0.5, -0.499]), 3).singular_mass(), [1, 0], atol=1e-10)
    assert_allclose(jc.GenestGhoudi(np.array([2, 2.01]), 3).singular_mass(), [0.25, 0], atol=1e-10)


def test_level_curves():
    u, t = np.array([0.9, 0.5, 0.3, 0.2, 1.0, 0.25]), np.array([0.3, 0.3, 0.3, 0.3, 0.3, 0])
    expected = np.where(u < t, np.nan, (1 + t**0.5 - u**0.5) ** 2)
    assert_allclose(jc.Clayton(np.array([[-0.5], [0]])).level_curve(u, t), [expected, np.where(u < t, np.nan, t / u)])


@pytest.mark.parametrize("c", [jc.Gumbel(1.7, 5), jc.Frank(4.0, 5), jc.Joe(2.0, 5), jc.Clayton(1.0, 5)], ids=repr)
def test_kendall_distribution_and_tau_in_five_dimensions(c):
    """The samplers here use a frailty or a recursion, and so know nothing of the formulas tested."""
    levels, t = np.asarray(c.cdf(c.sample(KEY, 20_000))), np.array([0.01, 0.1, 0.3, 0.7])
    assert_allclose(jc.kendall_distribution(c, t), (levels[:, None] <= t).mean(0), atol=0.012)
    assert_allclose(jc.kendall_tau(c), (32 * levels.mean() - 1) / 15, atol=0.012)
