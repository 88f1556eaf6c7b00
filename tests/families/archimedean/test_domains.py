"""For which parameters and dimensions each family is a copula."""

import math

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.families.archimedean import textbook

LEVELS = [1e-100, *np.geomspace(1e-3, 0.1, 30), *np.linspace(0.125, 0.975, 18), 1 - 1e-9]


def is_monotone(name, theta, dim):
    with mp.workdps(300):
        theta = mp.mpf(theta)
        values = (textbook.GENERATORS[name][0](textbook.Series([mp.mpf(t), -1]), theta).terms[0] for t in LEVELS)
        return all(min(textbook.inverse_derivatives(name, (theta,), s, dim)) >= 0 for s in values)


@pytest.mark.parametrize("dim", [3, 4, 9])
@pytest.mark.parametrize("row", [1, 3, 5, 9, 10, 11, 13, 15, 16, 17, 21, 22])
def test_the_bound_is_where_monotonicity_ends(row, dim):
    family = jc.nelsen(row)
    domain = family._theta_domain(dim)
    bound, outward = (domain.high, 1) if row in (9, 10, 11, 22) else (domain.low, -1)
    # Row 17 first fails at a point inside the interval, which the grid only comes near.
    step = outward * (1e-2 if row == 17 else 1e-5) * abs(bound)
    assert is_monotone(family.__name__, bound - step, dim)
    assert not is_monotone(family.__name__, bound + step, dim)
    assert family(bound, dim).dim == dim
    with pytest.raises(ValueError, match=f"{family.__name__} needs .*theta"):
        family(bound + step, dim)


def test_published_bounds():
    lows = [family._theta_domain(3).low for family in (jc.Clayton, jc.Frank, jc.AliMikhailHaq, jc.Nelsen16)]
    assert_allclose(lows, [-0.5, -math.log(2), math.sqrt(3) - 2, 1], rtol=1e-14)
    assert_allclose(jc.GumbelBarnett._theta_domain(3).high, (3 - math.sqrt(5)) / 2, rtol=1e-14)


def test_row_17_has_islands():
    thetas = np.array([-1.1, -1, -0.9, -0.7, -0.55, -0.5, -0.42, -1 / 3, -0.3, -0.1])
    accepted = jc.Nelsen17._theta_domain(30)._contains(thetas)
    assert accepted.tolist() == [is_monotone("Nelsen17", theta, 30) for theta in thetas]
    assert np.abs(np.diff(accepted.astype(int))).sum() > 1
    assert jc.Nelsen17(-1.0, 30).dim == 30


@pytest.mark.parametrize("row", [2, 7, 8, 18])
def test_mass_on_the_zero_curve_rules_out_three_dimensions(row):
    with pytest.raises(ValueError, match="two dimensions only"):
        jc.nelsen(row)(1.0 if row == 7 else 3.0, dim=3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jc.nelsen(0), "at least 1"),
        (lambda: jc.nelsen(23), "at most 22"),
        (lambda: jc.Gumbel(0.5), r"theta >= 1, got 0.5.*rotate"),
        (lambda: jc.BB8(2.0, 1.5), "0 <= delta <= 1"),
        (lambda: jc.RationalArchimedean(-0.5, 0.6), "0 <= beta <= 0.5"),
        (lambda: jc.FrailtyMixture([0.5, 0.5], [1.0]), "one rate for each weight"),
        (lambda: jc.FrailtyMixture([0.5, 0.5], [1.0, 0.0]), "rates > 0"),
        (lambda: jc.PowerArchimedean(jc.Clayton(-0.4), 2.6), "0 < alpha <= 2.5 "),
        (lambda: jc.PowerArchimedean(jc.Clayton(-0.4), 1.0, 0.9), "beta >= 1"),
        (lambda: jc.PowerArchimedean(jc.Clayton(-0.4, 3), 1.5), "3-monotone.*order 3 has the wrong sign"),
        (lambda: jc.PowerArchimedean(jc.Clayton(-0.5, 3), 2.0), "3-monotone.*order 2 has the wrong sign"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_traced_power_beyond_its_bound_is_nan():
    def cdf(alpha):
        return jc.PowerArchimedean(jc.Clayton(-0.4, 3), alpha).cdf([0.9, 0.8, 0.7])

    values = jax.vmap(cdf)(np.array([1.2, 1.3, 2.6]))
    assert_allclose(values, [(0.9**0.48 + 0.8**0.48 + 0.7**0.48 - 2) ** (1 / 0.48), np.nan, np.nan], rtol=1e-12)


def test_any_raw_value_gives_a_valid_power():
    _, rebuild = jc.unconstrain(jc.PowerArchimedean(jc.Clayton(-0.4), 2.0, 1.5))
    corners = 50.0 * np.array(np.meshgrid(*[[-1, 0, 1]] * 3)).reshape(3, -1).T
    assert np.isfinite(rebuild(corners).cdf([0.9, 0.8])).all()
