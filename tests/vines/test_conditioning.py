"""Probabilities, margins, incomplete rows and conditional draws, against the laws that some vines equal."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcop as jc
from jaxcop._vines import resampling
from tests.vines.oracles import clayton_vine, elliptical_vine, equicorrelation, g3, random_correlation, random_edges

KEY = jax.random.key(0)
U = np.random.default_rng(0).uniform(0.02, 0.98, (8, 3))
GAUSSIAN = jc.Gaussian(equicorrelation(3, 0.5))
exhaustive = pytest.mark.exhaustive


def test_the_cdf_in_three_dimensions():
    u = np.concatenate([[[0.5] * 3, [0.9, 0.9, 1e-12], [1e-20] * 3, [1, 0.3, 1], [0, 0.3, 0.5]], U])
    vine = clayton_vine([(0, 1), (1, 2), (0, 2, 1)], 1.5)
    assert_allclose(vine.cdf(u), jc.Clayton(1.5, 3).cdf(u), rtol=1e-4)
    assert_array_equal(vine.cdf(u), vine.cdf(u))


@exhaustive
def test_other_boxes_in_three_dimensions():
    assert_allclose(g3().cdf([0.5] * 3), 0.25, atol=1e-6)
    assert_allclose(g3().survival(U), GAUSSIAN.survival(U), atol=5e-6)
    assert_allclose(g3().volume(U / 2, U), GAUSSIAN.volume(U / 2, U), atol=5e-6)
    assert_allclose(g3().hfunc(U, 2), GAUSSIAN.hfunc(U, 2), atol=1e-6)


def equicorrelated_cdf(dim, rho, level):
    z = np.linspace(-12, 12, 4001)
    return np.trapezoid(
        stats.norm.pdf(z) * stats.norm.cdf(stats.norm.ppf(level), rho**0.5 * z, (1 - rho) ** 0.5) ** dim, z
    )


@pytest.mark.parametrize("dim", [10, pytest.param(25, marks=exhaustive), pytest.param(50, marks=exhaustive)])
def test_a_corner_is_good_to_three_percent(dim):
    vine = elliptical_vine(random_edges(dim, 0), equicorrelation(dim, 0.2))
    assert_allclose(vine.cdf(np.full(dim, 0.01)), equicorrelated_cdf(dim, 0.2, 0.01), rtol=0.03)


def test_one_coordinate_given_the_others_in_any_place():
    for given in ((0, 1), (0, 2)):
        assert_allclose(g3().hfunc(U, given), GAUSSIAN.hfunc(U, given), atol=1e-7)
    found = jc.quantile_regression(g3(), U[:, :2], 0.9, response=0)
    assert_allclose(found, jc.quantile_regression(GAUSSIAN, U[:, :2], 0.9, response=0), atol=1e-12)


@exhaustive
def test_a_quantile_in_the_middle_of_the_order():
    assert_allclose(g3().hinv(U, (0, 2)), GAUSSIAN.hinv(U, (0, 2)), atol=1e-7)


def test_margins_are_pairs_vines_or_integrals():
    matrix = random_correlation(4, 1)
    vine = elliptical_vine([(0, 1), (1, 2), (2, 3), (0, 2, 1), (1, 3, 2), (0, 3, 1, 2)], matrix)
    assert (type(vine.margin((2, 1))), type(vine.margin((3, 1, 2)))) == (jc.Gaussian, jc.Vine)
    for indices in ((3, 1, 2), (3, 0)):
        u = U[:, : len(indices)]
        assert_allclose(vine.margin(indices).log_prob(u), jc.Gaussian(matrix).margin(indices).log_prob(u), atol=2e-5)


@exhaustive
def test_measures():
    assert_allclose(jc.pairwise(jc.kendall_tau, g3()), equicorrelation(3, 1 / 3), atol=1e-3)
    assert_allclose(jc.spearman_rho(g3()), jc.spearman_rho(GAUSSIAN), atol=1e-3)


@pytest.mark.exhaustive
def test_rows_of_every_pattern_share_one_integral():
    rng = np.random.default_rng(1)
    u, kinds = rng.uniform(0.05, 0.9, (40, 3)), rng.integers(0, 4, (40, 3))
    lower, upper = np.where(kinds == 3, 0, u), np.choose(kinds, [u, u + 0.08, 1, 1])
    assert_allclose(jc.log_likelihood(g3(), lower, upper), jc.log_likelihood(GAUSSIAN, lower, upper), atol=2e-3)


@pytest.mark.parametrize("given", [(0, 1), (2, 1), (0, 2)])
def test_draws_given_any_two_coordinates(given):
    draws = np.asarray(g3().sample(KEY, 20_000, dict(zip(given, (0.9, 0.8), strict=True))))
    assert_allclose(draws[:, given], [[0.9, 0.8]] * 20_000, rtol=1e-15)
    scores = stats.norm.ppf(draws[:, 3 - sum(given)])
    assert stats.kstest(scores, stats.norm(0.707724266, 0.816496581).cdf).pvalue > 1e-3
    assert len(np.unique(scores)) > 19_900


@pytest.mark.parametrize("dim", [6, pytest.param(15, marks=exhaustive)])
def test_resampling_reaches_unlikely_values(dim):
    matrix, given = random_correlation(dim, 2) / 2 + equicorrelation(dim, 0.9) / 2, [0, 3, dim - 1]
    vine, scores = elliptical_vine(random_edges(dim, 0), matrix), np.array([4.5, -2.0, 3.0])
    assert vine._order_given(tuple(given)) is None
    draws = stats.norm.ppf(
        np.delete(vine.sample(KEY, 4000, dict(zip(given, stats.norm.cdf(scores), strict=True))), given, 1)
    )
    slopes = np.linalg.solve(matrix[np.ix_(given, given)], matrix[given])
    covariance = np.delete(np.delete(matrix - matrix[:, given] @ slopes, given, 0), given, 1)
    assert_allclose(draws.mean(0), np.delete(scores @ slopes, given), atol=0.06)
    assert_allclose(np.cov(draws.T), covariance, atol=0.06)


def test_poor_draws_are_warned_of_or_nan_and_none_has_a_gradient(monkeypatch):
    monkeypatch.setattr(resampling, "_MOST_STEPS", 2)
    given = {0: 1e-9, 2: 1e-9}
    with pytest.warns(RuntimeWarning, match=r"select_vine\(given=\(0, 2\)\)") as caught:
        g3().sample(KEY, 7, given)
    assert caught[0].filename == __file__
    assert np.isnan(jax.jit(lambda: g3().sample(KEY, 7, given))()).all()
    with pytest.raises(TypeError, match="biased"):
        jax.eval_shape(jax.grad(lambda vine: vine.sample(KEY, 7, given).sum()), g3())
    with pytest.raises(ValueError, match="cannot be quasi-random"):
        g3().sample(KEY, 7, given, quasi=True)


@pytest.mark.parametrize(
    "given",
    [{0: 1.0, 2: 3.0}, pytest.param({1: 0.5}, marks=exhaustive), pytest.param({2: 3.0, 1: 0.5}, marks=exhaustive)],
)
@pytest.mark.exhaustive
def test_a_joint_conditions_on_continuous_and_discrete_values(given):
    margins = [jc.margins.Normal(), jc.margins.Normal(), jc.margins.Poisson(1.5)]
    found, expected = (jc.Joint(c, margins).sample(KEY, 5000, given) for c in (g3(), GAUSSIAN))
    assert_allclose(np.mean(found, 0), np.mean(expected, 0), atol=0.07)
    assert_allclose(np.std(found, 0), np.std(expected, 0), atol=0.05)


@exhaustive
def test_a_reflected_vine_conditions_like_the_vine():
    draws = jc.reflect(g3(), 0).sample(KEY, 10_000, {0: 0.1, 2: 0.8})
    assert stats.kstest(stats.norm.ppf(draws[:, 1]), stats.norm(0.707724266, 0.816496581).cdf).pvalue > 1e-3


@pytest.mark.exhaustive
def test_a_margin_draws_exactly_where_its_vine_can():
    def mean_score(rho):
        vine = jc.Vine({(0, 1): jc.Gaussian(rho), (1, 2): jc.Gaussian(0.5)})
        return jax.scipy.special.ndtri(vine.margin((2, 0)).sample(KEY, 10_000, {1: stats.norm.cdf(2)})[:, 0]).mean()

    assert_allclose(jax.jit(lambda: jax.jvp(mean_score, (0.6,), (1.0,)))(), [0.6, 1], atol=0.04)
