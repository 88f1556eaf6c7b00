import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxcop._tables.latent.cells import Cells, truncated
from jaxcop._tables.latent.dependence import Dependence


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (8, np.inf), (-np.inf, -45), (60, 60.5), (-np.inf, np.inf)])
def test_truncated_normals_keep_their_digits_in_both_tails(low, high):
    def mass(a, b):
        return mpmath.ncdf(-a) - mpmath.ncdf(-b) if a > 0 else mpmath.ncdf(b) - mpmath.ncdf(a)

    with np.errstate(all="ignore"):
        z, log_mass = map(float, truncated(np.float64(low), np.float64(high), 0.3))
    assert log_mass == pytest.approx(float(mpmath.log(mass(low, high))), rel=1e-12)
    assert float(mass(low, z) / mass(low, high)) == pytest.approx(0.3, rel=1e-9)


@pytest.mark.parametrize("rho", [0.3, 0.9])
def test_thirty_mixed_cells_agree_with_an_integral_over_their_factor(rho):
    rng = np.random.default_rng(0)
    z = rho**0.5 * rng.normal(size=40) + (1 - rho) ** 0.5 * rng.normal(size=(30, 40))
    kinds = rng.integers(0, 6, z.shape)
    low = np.choose(kinds, [z, -np.inf, np.floor(z), z - 1e-3, *[np.where(z > 1, 1, -np.inf)] * 2])
    high = np.choose(kinds, [z, np.inf, np.floor(z) + 1, z + 1e-3, *[np.where(z > 1, np.inf, 1)] * 2])
    factor = np.linspace(-7, 7, 1401)
    law = stats.norm(rho**0.5 * factor[:, None, None], (1 - rho) ** 0.5)
    terms = np.where(kinds == 0, law.pdf(z) / stats.norm.pdf(z), law.cdf(high) - law.cdf(low))
    truth = np.log(integrate.trapezoid(terms.prod(1) * stats.norm.pdf(factor)[:, None], factor, axis=0))
    errors = Dependence(rho + (1 - rho) * np.eye(30)).log_masses(Cells(low, high)) - truth
    assert abs(errors).max() < 0.06 and abs(errors.mean()) < 0.01


def test_draws_from_a_far_orthant_have_its_mean():
    factor = np.linspace(-3, 12, 3001)
    gap = (3 - 0.5**0.5 * factor) / 0.5**0.5
    weights = special.softmax(stats.norm.logpdf(factor) + 10 * stats.norm.logsf(gap))
    cells = Cells(np.append(np.full(10, 3.0), -np.inf)[:, None], np.full((11, 1), np.inf))
    draws = Dependence(0.5 + 0.5 * np.eye(11)).draws(cells, 10_000, np.random.default_rng(0))
    assert draws[:10].min() > 3 and draws[10].mean() == pytest.approx(0.5**0.5 * weights @ factor, abs=0.025)
