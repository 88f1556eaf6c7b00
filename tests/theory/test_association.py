import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop import theory

exhaustive = pytest.mark.exhaustive


@exhaustive
def test_the_cross_product_ratio_of_plackett_and_of_a_table():
    points = np.array([[0.2, 0.7], [0.999, 0.001], [0.5, 0.5]])
    assert_allclose(theory.cross_product_ratio(jc.Plackett(np.array([[0.1], [7.0]])), points), [[0.1] * 3, [7] * 3])
    table = jc.Checkerboard(np.array([[0.4, 0.1], [0.1, 0.4]]))
    assert_allclose(theory.cross_product_ratio(table, [0.5, 0.5]), 16)


def test_the_range_of_rho_is_attained_and_within_the_books():
    for widths in ([1.0], [0.7, 0.3], [0.4, 0.4, 0.2], [0.22] * 4 + [0.12], [0.25] * 4):
        # Strips in falling order are concordant within, and discordant between.
        tau, rho = (2 * np.sum(np.array(widths) ** power) - 1 for power in (2, 3))
        assert_allclose([theory.rho_bounds(tau)[0], -theory.rho_bounds(-tau)[1]], rho, atol=1e-12)
    tau = np.linspace(-1, 1, 41)
    book = np.where(tau >= 0, (3 * tau - 1) / 2, (tau**2 + 2 * tau - 1) / 2)
    gaps = np.asarray(theory.rho_bounds(tau)[0]) - book
    assert gaps.min() > -1e-12 and 0.01 < gaps.max() < 0.03
    assert_allclose(gaps[[0, 4, 10, 20, 30, 40]], 0, atol=1e-12)
    with pytest.raises(ValueError, match="-1 <= tau <= 1"):
        theory.rho_bounds(1.5)


@exhaustive
def test_the_slope_of_the_least_rho():
    assert_allclose([jax.grad(lambda tau: theory.rho_bounds(tau)[0])(tau) for tau in (0.3, 1.0)], 1.5)


@exhaustive
def test_exercises_5_45_and_5_46():
    c = jc.MarshallOlkin(0.3, 0.6)
    found = [theory.generalized_gamma(c, 1), theory.generalized_gamma(c, 1, form="sections")]
    assert_allclose(found, jc.gini_gamma(c), atol=1e-7)
    assert_allclose(theory.generalized_gamma(c, 2), jc.spearman_rho(c), atol=1e-7)
    family = jc.Frechet(np.array([1, 0, 0.5]), np.array([0, 1, 0.2]))
    assert_allclose(theory.generalized_gamma(family, 1.5), [1, -1, 0.3], atol=1e-6)
    assert_allclose(theory.generalized_gamma(family, 3.5, form="sections")[:2], [1, -1], atol=1e-6)
    with pytest.raises(ValueError, match="finite number p >= 1"):
        theory.generalized_gamma(c, np.inf)
