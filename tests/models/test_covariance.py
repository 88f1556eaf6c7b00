import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop import margins, theory

exhaustive = pytest.mark.exhaustive


def covariance(c, *laws):
    return np.asarray(jc.covariance(jc.Joint(c, laws)))


def test_heavy_tails_are_right_or_refused():
    """This copula and these margins are Mardia's Pareto law, whose correlation is 1/shape."""

    def pareto(shape):
        return covariance(jc.rotate(jc.Clayton(1 / shape), 180), *[margins.Lomax(shape)] * 2)

    for shape in (2.1, 3.0, 9.0):
        assert_allclose(pareto(shape), np.array([[shape, 1], [1, shape]]) / (shape - 1) ** 2 / (shape - 2), rtol=1e-6)
    for shape in (0.7, 2.0):
        with pytest.raises(ValueError, match="Coordinate 0 has an infinite variance"):
            pareto(shape)
    with pytest.raises(TypeError, match="needs a Joint"):
        jc.covariance(jc.Independence())


@exhaustive
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-8), (np.float32, 1e-4)])
def test_a_batch_of_normal_and_lognormal_variables(dtype, rtol):
    rho = np.array([0.6, -0.99], dtype)
    found = covariance(jc.Gaussian(rho), margins.Normal(dtype(100), dtype(2)), margins.LogNormal(dtype(0), dtype(1.5)))
    assert found.dtype == dtype
    assert_allclose(found[:, 0, 1], 3 * rho * np.exp(1.125), rtol=rtol)
    assert_allclose(np.diag(found[0]), [4, np.exp(2.25) * np.expm1(2.25)], rtol=rtol)


@exhaustive
def test_a_t_law_has_its_own_covariance():
    rho = np.array([[1, 0.5, -0.3], [0.5, 1, 0.0], [-0.3, 0.0, 1]])
    assert_allclose(covariance(jc.StudentT(rho, 2.5), *[margins.StudentT(2.5)] * 3), 5 * rho, atol=1e-6)


@exhaustive
def test_a_cdf_that_loses_the_tails_is_refused_where_they_matter():
    def mixed(shape):
        return jc.covariance(jc.Joint(jc.Frechet(0.5, 0.0), [margins.Lomax(shape)] * 2))

    assert_allclose(mixed(6.0)[0, 1], 0.03, rtol=1e-6)
    assert_allclose(mixed(3.0)[0, 1], 0.375, rtol=1e-4)
    with pytest.raises(ValueError, match="no digits left"):
        mixed(2.2)
    assert np.isnan(jax.jit(mixed)(2.2)).tolist() == [[False, True], [True, False]]


@exhaustive
def test_a_singular_copula_gives_spearmans_rho_and_its_slope():
    def entry(a):
        return 12 * jc.covariance(jc.Joint(jc.MarshallOlkin(a, 0.6), [margins.Uniform()] * 2))[0, 1]

    assert_allclose(jax.value_and_grad(entry)(0.3), [0.54 / 1.62, 2.16 / 1.62**2], rtol=1e-5)


@exhaustive
def test_counts_match_a_sum_over_their_table():
    k, c = np.arange(60.0), jc.Frank(4.0)
    joint = jc.Joint(c, [margins.Poisson(3.0), margins.Poisson(8.0)])
    masses = np.diff(np.diff(np.pad(joint.cdf(np.stack(np.meshgrid(k, k, indexing="ij"), -1)), (1, 0)), axis=0))
    assert_allclose(jc.covariance(joint)[0, 1], k @ masses @ k - 24, rtol=1e-8)
    assert_allclose(covariance(jc.Comonotone(), *[margins.Poisson(1e6)] * 2), 1e6, rtol=1e-4)


@exhaustive
def test_mixed_and_empirical_margins():
    inflated = margins.ZeroInflated(margins.Exponential(1.0), 0.3)
    assert_allclose(covariance(jc.Comonotone(), inflated, inflated), 0.91, rtol=1e-6)
    for rows, rtol in ((300, 1e-10), (20000, 1e-4)):
        x = np.random.default_rng(0).lognormal(size=(2, rows))
        assert_allclose(covariance(jc.Comonotone(), *map(margins.Empirical, x)), np.cov(np.sort(x), ddof=0), rtol=rtol)


@exhaustive
def test_the_gradient_in_the_copula_and_both_kinds_of_margin():
    def total(p):
        return jc.covariance(jc.Joint(jc.FGM(p[0]), [margins.Exponential(p[1]), margins.Bernoulli(p[2])])).sum()

    def exact(p):
        return 1 / p[1] ** 2 + p[2] * (1 - p[2]) * (1 + p[0] / p[1])

    p = jnp.array([0.5, 2.0, 0.3])
    assert_allclose(jax.grad(total)(p), jax.grad(exact)(p), rtol=1e-7)


@exhaustive
def test_the_attainable_correlations_of_lognormal_variables():
    scale = np.array([1.0, 3.0])
    expected = np.expm1([-scale, scale]) / np.sqrt(np.expm1(1) * np.expm1(scale**2))
    assert_allclose(theory.pearson_bounds(margins.LogNormal(), margins.LogNormal(0.0, scale)), expected, atol=1e-7)


@exhaustive
def test_the_bounds_on_a_mean_distance():
    normals = margins.Normal(1.0, 2.0), margins.Normal(0.0, 0.5)
    assert_allclose(theory.distance_bounds(*normals, 2), [1 + 1.5**2, 1 + 2.5**2], rtol=1e-8)
    x, y = np.random.default_rng(0).normal(size=(2, 500))
    expected = stats.wasserstein_distance(x, y), np.abs(np.sort(x) - np.sort(y)[::-1]).mean()
    assert_allclose(theory.distance_bounds(margins.Empirical(x), margins.Empirical(y)), expected, rtol=1e-8)
    # E|B − U| is 1/2 − p(1 − p) for comonotone variables.
    least = jax.value_and_grad(lambda p: theory.distance_bounds(margins.Bernoulli(p), margins.Uniform())[0])
    assert_allclose(least(0.3), [0.29, -0.4], rtol=1e-6)
    with pytest.warns(RuntimeWarning, match="infinite"):
        assert np.isnan(theory.distance_bounds(margins.Lomax(2.0), margins.Lomax(5.0), 2)).all()


@exhaustive
def test_a_vine_is_refused_beyond_its_first_tree_with_a_remedy_that_works():
    vine = jc.Vine({(0, 1): jc.Gaussian(0.5), (1, 2): jc.Gaussian(0.5)})
    joint = jc.Joint(vine, [margins.Normal()] * 3)
    with pytest.raises(ValueError, match=r"coordinates \(0, 2\)"):
        jc.covariance(joint)
    assert_allclose(np.cov(joint.sample(jax.random.key(0), 2**16, quasi=True).T)[0, 2], 0.25, atol=1e-3)
