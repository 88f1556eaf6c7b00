import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxcop import margins

LEVELS = np.array([1e-12, 1e-3, 0.21, 0.51, 0.7, 0.999, 1 - 1e-12])


def log_lower_tail(a, b, x):
    """By a series of positive terms, which converges quickly below the mean."""
    term, total, n = mp.mpf(1), mp.mpf(0), 0
    while term > total * mp.eps and n < 3000:
        total, term, n = total + term, term * x * (a + b + n) / (a + 1 + n), n + 1
    if n == 3000:
        return mp.log(mp.betainc(a, b, 0, x, regularized=True))
    return a * mp.log(x) + b * mp.log1p(-x) - mp.log(a * mp.beta(a, b)) + mp.log(total)


def log_far_tail(a, b, x, is_lower):
    a, b, x = map(mp.mpf, (a, b, x))
    return log_lower_tail(a, b, x) if is_lower else log_lower_tail(b, a, 1 - x)


@pytest.mark.parametrize(
    "shapes", [(0.3, 7.0), pytest.param((0.002, 0.1, 1, 2.5, 13, 400), marks=pytest.mark.exhaustive)]
)
def test_both_tails_against_mpmath_beyond_underflow(shapes):
    a, b, shift = (grid.ravel() for grid in np.meshgrid(shapes, shapes, [-300, -9, -1, -0.01, 0.01, 0.3, 3, 20]))
    x = 1 / (1 + b / a * np.exp(-shift))
    point = jax.jit(jax.vmap(lambda a, b, x: margins.Beta(a, b)._point(x)))(a, b, x)
    with mp.workdps(40):
        expected = [float(log_far_tail(*case)) for case in zip(a, b, x, shift < 0, strict=True)]
    assert_allclose(np.where(shift < 0, point.log, point.log_complement), expected, rtol=1e-10, atol=1e-12)


@pytest.mark.exhaustive
def test_the_hessian_of_a_log_tail_against_mpmath():
    hessian = jax.jit(jax.hessian(lambda shapes, x: margins.Beta(*shapes)._point(x).log))
    for a, b, x in [(0.05, 3.0, 1e-4), (2.5, 0.4, 0.6), (300.0, 40.0, 1e-3), (4.0, 9.0, 0.6)]:
        with mp.workdps(30):
            slopes = [
                [mp.diff(lambda a, b, x=x: log_lower_tail(a, b, mp.mpf(x)), (a, b), (2 - i - j, i + j)) for j in (0, 1)]
                for i in (0, 1)
            ]
        assert_allclose(hessian(np.array([a, b]), x), np.array(slopes, float), rtol=1e-8)


def negative_binomial(mean, dispersion):
    return margins.NegativeBinomial(mean, dispersion), stats.nbinom(dispersion, dispersion / (dispersion + mean))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("margin", "reference"),
    [
        negative_binomial(np.array([[0.01], [3.5], [800], [5], [1e5]]), np.array([[2], [0.05], [30], [1e5], [1.5]])),
        (margins.Binomial(7, [[0.001], [0.4], [0.97]]), stats.binom(7, [[0.001], [0.4], [0.97]])),
        (margins.Binomial(10**6, [[1e-6], [0.4]]), stats.binom(10**6, [[1e-6], [0.4]])),
    ],
)
def test_counts_agree_with_scipy_and_invert_their_own_cdf(margin, reference):
    k = reference.ppf(LEVELS)
    assert_array_equal(margin.icdf(LEVELS)[:, :-1], k[:, :-1])
    assert_array_equal(margin.icdf(margin.cdf(k))[:, :-1], k[:, :-1])
    assert_allclose(margin.cdf(k + 0.5), reference.cdf(k), rtol=1e-9)
    assert_allclose(margin.survival(k), reference.sf(k), rtol=1e-9)
    assert_allclose(np.exp(margin.log_prob(k)), reference.pmf(k), rtol=1e-9)
    assert np.all(margin.log_prob(k + 0.5) == -np.inf)


@pytest.mark.exhaustive
def test_single_precision_keeps_four_digits_of_a_tail():
    a, b = (np.float32(grid.ravel()[:, None]) for grid in np.meshgrid([0.3, 2, 50, 2000], [0.7, 9, 300]))
    x = np.float32(stats.beta.ppf([1e-6, 0.01, 0.5, 0.99], a, b))
    margin, reference = margins.Beta(a, b), stats.beta(np.float64(a), np.float64(b))
    assert_allclose(margin.cdf(x), reference.cdf(np.float64(x)), rtol=2e-4)
    assert_allclose(margin.survival(x), reference.sf(np.float64(x)), rtol=2e-4)
    assert_allclose(margin.icdf(np.float32([1e-6, 0.01, 0.5, 0.99])), x, rtol=2e-4)
