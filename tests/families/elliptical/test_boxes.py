"""Boxes above two dimensions, relative to their size, against one-dimensional integrals."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxcop as jc
from jaxcop._core.execution import row_blocks
from tests.families.elliptical.box_integrals import chain, chain_matrix, log_box, octant, one_factor, one_factor_matrix

exhaustive = partial(pytest.param, marks=pytest.mark.exhaustive)


def copula(matrix, df):
    return jc.Gaussian(matrix) if df is None else jc.StudentT(matrix, df)


def loadings(dim):
    return np.resize([0.95, -0.8, 0.6, 0.9, -0.3], dim)


def boxes(dim):
    """The bulk, a deep orthant, one with open ends, a two-sided box, a narrow one, and one in the upper corner."""
    rng = np.random.default_rng(dim)
    zero, start = np.zeros(dim), rng.uniform(0.01, 0.7, dim)
    deep, widths = 10 ** -rng.uniform(0, 40 / dim + 2, dim), 10 ** -rng.uniform(1, min(11, 300 / dim), dim)
    lower = [zero, zero, zero, start, start, zero + 0.99]
    upper = [zero + 1 - 0.5 / dim, deep, np.r_[1e-40, 1, zero[2:] + 0.9], start + 0.3, start + widths, zero + 1]
    return np.array(lower), np.array(upper)


def assert_close(found, log_expected, absolute):
    assert (found >= 0).all()
    assert_allclose(found, np.exp(log_expected), rtol=0.01, atol=1e6 * np.finfo(found.dtype).tiny)
    assert_allclose(found, np.exp(log_expected), rtol=0, atol=absolute)


def test_a_hundred_equal_correlations():
    c = jc.Gaussian(one_factor_matrix(np.full(100, 0.3**0.5)))
    assert_close(np.array([c.cdf(np.full(100, u)) for u in (0.99, 0.05)]), np.log([0.6427949738, 6.086976e-10]), 3e-4)


@pytest.mark.parametrize(
    ("dim", "dfs"),
    [(3, [None]), (5, [0.5, 4.0, 300.0]), *map(exhaustive, (3, 5, 30, 100), [[0.5, 4.0, 300.0], [None]] * 2)],
)
def test_one_factor_with_mixed_signs(dim, dfs):
    lower, upper = boxes(dim)
    for df in dfs:
        c, normal = copula(one_factor_matrix(loadings(dim)), df), partial(one_factor, loadings(dim))
        expected = [log_box(normal, *box, df, 600 if df == 0.5 else 80) for box in zip(lower, upper, strict=True)]
        assert_close(c.volume(lower, upper), expected, 3e-4 if df == 0.5 else c._cdf_error)


@pytest.mark.parametrize("dim", [3, exhaustive(10), exhaustive(100)])
def test_autoregressions(dim):
    lower, upper = (np.delete(ends, 2, 0) for ends in boxes(dim))
    for rho in (0.9, -0.6):
        c = jc.Gaussian(chain_matrix(dim, rho))
        expected = [log_box(partial(chain, rho, count=300), *box) for box in zip(lower, upper, strict=True)]
        padded = [np.resize(ends, (6, dim)) for ends in (lower, upper)]  # the shape of the test above
        assert_close(c.volume(*padded)[:5], expected, c._cdf_error)


@pytest.mark.parametrize("dfs", [[None], exhaustive([0.05, 1.0, 2.0, 30.0])])
def test_three_dimensions_at_any_correlations(dfs):
    upper = np.array(
        [[0.6, 0.9, 0.97], [0.99, 0.999, 0.9], [0.3] * 3, [0.7, 0.7 + 1e-5, 0.7 - 1e-3], [0.5, 0.02, 0.99]]
    )
    lower = np.vstack([0 * upper, [0.1, 0.55, 0.2]])
    upper = np.vstack([upper, [0.8, 0.95, 1]])
    for df, v in itertools.product(dfs, (loadings(3), np.array([0.999, -0.99, 0.9]))):
        boxes = zip(lower, upper, strict=True)
        expected = [log_box(partial(one_factor, v, count=3000), *box, df, 6000 if df == 0.05 else 400) for box in boxes]
        assert_allclose(copula(one_factor_matrix(v), df).volume(lower, upper), np.exp(expected), rtol=0, atol=1e-8)


@pytest.mark.parametrize("df", [None, exhaustive(1.0)])
def test_the_slopes_in_three_dimensions_where_coordinates_are_equal(df):
    def cdf(x, xp, fn):
        matrix = xp.array([[1, x[3], x[4]], [x[3], 1, x[5]], [x[4], x[5], 1]])
        return fn(x[:3], matrix, df and df * x[6])

    x, exact = np.array([0.8, 0.8, 0.8, 0.7, -0.3, 0.2, 1]), partial(cdf, xp=np, fn=octant)
    found = jax.jit(jax.grad(partial(cdf, xp=jnp, fn=lambda u, matrix, df: copula(matrix, df).cdf(u))))(x)
    assert_allclose(found, [(exact(x + h) - exact(x - h)) / 2e-4 for h in 1e-4 * np.eye(7)], atol=1e-6)


@pytest.mark.parametrize("dim", [5, exhaustive(16), exhaustive(100)])
def test_a_nearly_singular_matrix(dim):
    """In five dimensions the saddle is far away. In more, one round of points is too few."""
    rng = np.random.default_rng(0)
    if dim == 5:
        v, lower = np.resize([0.999, -0.998, 0.99], dim), rng.integers(0, 20, (6, dim)) / 20
        upper, matrix, normal, df = lower + 0.05, one_factor_matrix(v), partial(one_factor, v), 30.0
    else:
        lower, upper = np.zeros((1, dim)), np.full((1, dim), 0.5)
        matrix, normal, df = chain_matrix(dim, -0.99), partial(chain, -0.99, count=300), None
    expected = [log_box(normal, *box, df, 60) for box in zip(lower, upper, strict=True)]
    assert_allclose(copula(matrix, df).volume(lower, upper), np.exp(expected), rtol=0.004)


@pytest.mark.parametrize(("dim", "df"), [(6, None), exhaustive(6, 4.0), exhaustive(20, None)])
def test_the_likelihood_of_unlikely_rows(dim, df):
    v, lower = np.resize([0.999, -0.998, 0.99], dim), np.random.default_rng(0).integers(1, 19, (4, dim)) / 20
    expected = [log_box(partial(one_factor, v), row, row + 0.05, df, 60) for row in lower]
    assert_allclose(jc.log_likelihood(copula(one_factor_matrix(v), df), lower, lower + 0.05), expected, atol=0.01)


@pytest.mark.exhaustive
def test_a_fit_counts_a_row_whose_peak_the_product_rule_misses():
    c = jc.Gaussian(np.array([[1, 0.45, 0.45], [0.45, 1, -0.45], [0.45, -0.45, 1]]))
    upper = np.vstack([special.ndtr([-11.0, -10.0, -10.0]), np.linspace(0.3, 0.7, 12).reshape(4, 3)])
    lower = np.vstack([np.zeros(3), upper[1:] / 2])
    result = jc.fit(c, lower, upper=upper, margins="uniform", fixed=["correlation"])
    rare = log_box(partial(chain, -0.45, count=300), np.zeros(2), upper[0, 1:])
    assert_allclose(result.log_likelihood, rare + np.log(c.volume(lower, upper)[1:]).sum(), atol=0.01)


def test_a_peak_that_the_product_rule_misses():
    """The least likely end does not bind: the other two push the first coordinate far past it."""
    matrix = np.array([[1, 0.45, 0.45], [0.45, 1, -0.45], [0.45, -0.45, 1]])
    upper = special.ndtr([-11.0, -10.0, -10.0])
    found = jc.Gaussian(matrix).volume(np.zeros((6, 3)), np.resize(upper, (6, 3)))
    assert_close(found[0], log_box(partial(chain, -0.45, count=300), np.zeros(2), upper[1:]), 1e-6)


@pytest.mark.parametrize("dim", [5, exhaustive(3)])
def test_any_df_has_the_normal_orthant_and_uniform_margins(dim):
    matrix = one_factor_matrix(loadings(dim))
    upper = np.array([np.full(dim, 0.5), *(np.r_[u, np.ones(dim - 1)] for u in (0.9, 0.3, 1e-5, 1e-50, 1e-250))])
    expected = [log_box(partial(one_factor, loadings(dim)), 0 * upper[0], upper[0]), *np.log(upper[1:, 0])]
    for df in (1e-3, 0.05, 2.0, 1e9):
        assert_close(jc.StudentT(matrix, df).volume(0 * upper, upper), expected, 3e-4)


def test_an_empty_box_has_no_mass():
    lower, upper = boxes(5)
    upper[:, 1] = lower[:, 1]
    assert not jc.StudentT(chain_matrix(5, 0.9), 4.0).volume(lower, upper).any()


@pytest.mark.parametrize(("dim", "df"), [(4, 6.0), exhaustive(3, None), exhaustive(3, 6.0), exhaustive(20, None)])
def test_the_gradient_of_the_log_in_a_tail_in_float32_and_the_strict_modes(dim, df):
    def ends(x):
        return x[0] * loadings(dim).astype(x.dtype), x[1] * np.linspace(1, 3, dim, dtype=x.dtype), df and x[2] * df

    def log_mass(x):
        v, u, df = ends(x)
        return jnp.log(copula(jnp.outer(v, v) + jnp.diag(1 - v * v), df).cdf(u))

    def expected(x):
        v, u, df = ends(x)
        return log_box(partial(one_factor, v), 0 * u, u, df)

    x = np.array([0.9 if dim < 20 else 0.5, 1e-6 if df else 0.02, 1])
    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        value, slopes = jax.jit(jax.value_and_grad(log_mass))(x.astype(np.float32))
    assert_allclose(value, expected(x), atol=0.01)
    assert_allclose(slopes * x, [(expected(x + h) - expected(x - h)) / 2e-4 for h in np.diag(1e-4 * x)], rtol=0.01)


@pytest.mark.exhaustive
@pytest.mark.parametrize("df", [None, 5.0])
def test_a_fit_to_four_binary_columns_converges(df, monkeypatch):
    monkeypatch.setattr(row_blocks, "_LARGEST_BLOCK_ENTRIES", 16 * 2**15)  # or most of the time goes to padding
    truth = copula(one_factor_matrix(0.8 * loadings(4)), df)
    high = np.asarray(truth.sample(jax.random.key(0), 2000)) > 0.6
    rows, counts = np.unique(high, axis=0, return_counts=True)
    lower, upper, fixed = np.where(rows, 0.6, 0), np.where(rows, 1, 0.6), ["df"] if df else []
    result = jc.fit(copula(np.eye(4), df), lower, upper=upper, weights=counts, margins="uniform", fixed=fixed)
    assert result.converged
    assert_allclose(result.copula.correlation, truth.correlation, atol=0.1)
    assert_allclose(result.log_likelihood, counts @ np.log(result.copula.volume(lower, upper)), rtol=1e-4)


@pytest.mark.exhaustive
def test_a_small_df_with_a_matrix_that_is_singular_to_single_precision():
    a, b, c = -0.9997996, 0.05988034, -0.07983459
    values = np.float32([[1, a, b], [a, 1, c], [b, c, 1]]), np.float32(0.071), np.float32([0.8054, 0.0838, 0.5])
    expected = jc.StudentT(*map(np.float64, values[:2])).cdf(np.float64(values[2]))
    with jax.enable_x64(False):
        np.testing.assert_allclose(jc.StudentT(*values[:2]).cdf(values[2]), float(expected), rtol=0.05)
