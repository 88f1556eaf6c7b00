"""Checkerboard, Bernstein and discrete copulas, subcopulas, and the domain of their masses."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc

KEY = jax.random.key(0)
U = np.random.default_rng(0).uniform(size=(32, 2))
MASSES = np.array([[4, 2, 1, 1], [1, 3, 1, 3], [1, 1, 4, 2]]) / 24


def uniform(shape):
    return jc.Checkerboard(np.full(shape, 1 / np.prod(shape)))


@pytest.mark.parametrize(("shape", "double"), [((8, 7), False), ((3, 4, 3), False), ((6, 6), True)])
def test_any_raw_value_gives_uniform_margins_and_finite_gradients(shape, double):
    rng = np.random.default_rng(1)
    with jax.enable_x64(double):
        raw, rebuild = jc.unconstrain(uniform(shape))
        corners = 50 * np.sign(rng.uniform(size=(96, raw.size)) - np.linspace(0, 1, 96)[:, None])
        far = np.concatenate([corners, rng.uniform(-50, 50, (32, raw.size))]).astype(raw.dtype)

        def objective(raw):
            c = rebuild(raw)
            return c.log_prob(jnp.full(len(shape), 0.1)) + rebuild.log_det(raw), c.masses

        (values, masses), slopes = jax.jit(jax.vmap(jax.value_and_grad(objective, has_aux=True)))(far)
    assert raw.size == np.prod(shape) - sum(shape) + len(shape) - 1
    assert np.isfinite(values).all() and np.isfinite(slopes).all()
    for axis, size in enumerate(shape):
        sums = np.moveaxis(np.asarray(masses), axis + 1, 1).reshape(len(far), size, -1).sum(-1)
        assert_allclose(sums, 1 / size, rtol=1e-10 if double else 3e-5)


def test_the_log_jacobian_is_true():
    raw, rebuild = jc.unconstrain(uniform((3, 2, 3)))
    raw = np.random.default_rng(2).normal(0, 2, raw.size)
    masses = np.asarray(rebuild(raw + 1e-5 * np.concatenate([np.eye(raw.size), -np.eye(raw.size)])).masses)
    free = (np.indices((3, 2, 3)) != 1).sum(0) >= 2
    jacobian = (masses[: raw.size, free] - masses[raw.size :, free]) / 2e-5
    assert_allclose(rebuild.log_det(raw), np.linalg.slogdet(jacobian)[1], atol=1e-6)


def test_empty_cells_survive_the_round_trip():
    c = jc.Checkerboard.from_permutation([2, 0, 3, 1, 5, 4])
    raw, rebuild = jc.unconstrain(c)
    assert_allclose(rebuild(raw).masses, c.masses, atol=1e-10)


def test_a_checkerboard_fitted_by_gradient_is_the_balanced_histogram():
    """The constrained maximum has counts/masses = a row term + a column term."""
    x = np.asarray(jc.Checkerboard(MASSES).sample(KEY, 4000))
    counts = np.histogram2d(*x.T, (3, 4), [(0, 1)] * 2)[0] / len(x)
    result = jc.fit(uniform((3, 4)), x, margins="uniform", stderr=False, optimizer=optax.adam(0.05))
    assert_allclose(np.diff(np.diff(counts / result.copula.masses, axis=0), axis=1), 0, atol=1e-3)
    assert_allclose(result.copula.masses, MASSES, atol=0.015)


@pytest.mark.exhaustive
def test_bernstein_is_a_mixture_of_beta_laws_and_fits_from_its_class():
    c = jc.Bernstein(MASSES)
    rows, columns = (
        stats.beta(np.arange(m) + 1, m - np.arange(m)).cdf(t[:, None]) for m, t in zip((3, 4), U.T, strict=True)
    )
    assert_allclose(c.cdf(U), np.einsum("ni,ij,nj->n", rows, MASSES, columns), atol=1e-14)
    fitted = jc.fit(jc.Bernstein, c.sample(KEY, 4000), margins="uniform", stderr=False, max_steps=60).copula
    assert_allclose(fitted.cdf(U), c.cdf(U), atol=0.008)


def test_closed_form_measures():
    two = np.array([[0.5, 0], [0, 0.5]])
    for c, expected in ((jc.Bernstein(two), [2 / 9, 1 / 3]), (jc.Multilinear([[1, 0], [0, 3]]), [6 / 16, 36 / 64])):
        assert_allclose([jc.kendall_tau(c), jc.spearman_rho(c)], expected)


def test_a_multilinear_extension_gives_back_its_table():
    table = np.array([[[3, 0], [0, 0], [1, 2]], [[0, 5], [0, 0], [4, 1]]])
    ticks, values = jc.subcopula(table)
    assert_allclose(ticks[1], [0, 0.5, 0.5, 1])
    assert_allclose(np.diff(np.diff(np.diff(values, axis=0), axis=1), axis=2), table / 16, atol=1e-15)
    assert_allclose(jc.Multilinear(table).cdf(np.stack(np.meshgrid(*ticks, indexing="ij"), -1)), values, atol=1e-15)


def test_permutations_compose_under_the_product():
    first, second = np.array([2, 0, 3, 1]), np.array([1, 3, 2, 0])
    product = jc.Checkerboard.from_permutation(first) @ jc.Checkerboard.from_bistochastic(np.eye(4)[second])
    assert_allclose(product.bistochastic, np.eye(4)[second[first]])
    cube = jc.Checkerboard.from_permutation(first, second)
    assert_allclose(cube.margin((2, 0)).bistochastic, np.eye(4)[second].T)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jc.Checkerboard([[0.5, 0.25], [0, 0.25]]), "0.75, not 1/2, in slice 0 of axis 0"),
        (lambda: jc.Checkerboard([[0.6, -0.1], [-0.1, 0.6]]), r"-0.1 at index \[0, 1\]"),
        (lambda: jc.Bernstein(np.eye(2)), "a sum of 2"),
        (lambda: jc.Bernstein([0.5, 0.5]), "2 or more"),
        (lambda: jc.Multilinear(np.zeros((2, 2))), "a sum of 0"),
        (lambda: jc.Checkerboard.from_bistochastic(MASSES), "square"),
        (lambda: jc.Checkerboard(MASSES) @ jc.Checkerboard(MASSES), "do not chain"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
