"""Ordinal sums, gluing and shuffles, against the published formulas."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcop as jc

KEY = jax.random.key(0)
U = np.random.default_rng(0).uniform(size=(64, 2))
u, v = U.T
M, W = jc.Comonotone(), jc.Countermonotone()


def fgm(u, v):
    return u * v * (1 + 0.9 * (1 - u) * (1 - v))


def test_the_three_patchworks_match_their_formulas():
    a, b = 0.2, 0.9
    s, inside = (U - a) / (b - a), (a < U) & (b > U)
    ordinal, opposite, glued = (kind([jc.FGM(0.9)], [[a, b]]) for kind in (jc.OrdinalSum, jc.WOrdinalSum, jc.Gluing))
    assert_allclose(ordinal.cdf(U), np.where(inside.all(1), a + (b - a) * fgm(*s.T), U.min(1)), atol=1e-15)
    square, lower = inside[:, 0] & (1 - b < v) & (v < 1 - a), np.maximum(u + v - 1, 0)
    assert_allclose(opposite.cdf(U), np.where(square, (b - a) * fgm(s[:, 0], (v - 1 + b) / (b - a)), lower), atol=1e-15)
    assert_allclose(glued.cdf(U), np.where(inside[:, 0], a * v + (b - a) * fgm(s[:, 0], v), u * v), atol=1e-15)


@pytest.mark.parametrize(
    "c",
    [
        jc.OrdinalSum([jc.FGM(-1.0)], [[0.1, 0.9]]),
        jc.WOrdinalSum([M], [[0.1, 0.7]]),
        jc.Gluing([M, W], [[0, 0.6], [0.7, 1]], axis=1),
        jc.Shuffle([0.2, 0.5, 0.3], [2, 0, 1], [False, True, False]),
    ],
    ids=lambda c: type(c).__name__,
)
def test_closed_form_measures_match_simulation(c):
    x = np.asarray(c.inverse_rosenblatt(stats.qmc.Sobol(2, rng=0).random(2**15))).T
    assert_allclose(jc.kendall_tau(c), stats.kendalltau(*x).statistic, atol=1e-3)
    assert_allclose(jc.spearman_rho(c), stats.spearmanr(*x).statistic, atol=1e-3)


def test_tails_and_kendall_distribution_come_from_the_right_block():
    c = jc.OrdinalSum([jc.Independence()], [[0.4, 1]])
    assert_array_equal(jc.tail_dependence(c), [1, 0])
    assert_allclose(jc.kendall_distribution(c, np.array([0.2, 0.7])), [0.2, 0.4 + 0.6 * (0.5 + np.log(2) / 2)])
    assert_allclose(c.survival([1 - 2.0**-40] * 2), 2.0**-80 / 0.6, rtol=1e-12)
    shuffles = jc.Shuffle([[0.2, 0.5, 0.3], [0, 0.5, 0.5], [0.5, 0.5, 0]], [0, 1, 2], [False, True, False])
    assert_array_equal(jc.tail_dependence(shuffles), [[1, 0, 1], [1, 1, 0]])


def test_three_dimensions():
    x = np.random.default_rng(1).uniform(size=(64, 3))
    c = jc.OrdinalSum([jc.Independence(3)], [[0.2, 0.9]])
    block = 0.7 * np.clip((x - 0.2) / 0.7, 0, 1).prod(1)
    assert_allclose(c.cdf(x), np.minimum(x.min(1), 0.2) + block + np.maximum(x.min(1) - 0.9, 0), atol=1e-15)
    assert_allclose(c.pdf(x), ((x > 0.2) & (x < 0.9)).all(1) / 0.7**2)
    # Across the slabs, the other two coordinates are a mixture.
    rest = jc.Gluing([jc.Comonotone(3)], [[0.2, 0.9]], axis=1).margin((0, 2))
    assert_allclose(rest.cdf(U), 0.7 * U.min(1) + 0.3 * u * v, atol=1e-15)


def test_least_squares_finds_a_breakpoint_without_bias():
    def model(t):
        return jc.OrdinalSum([jc.Independence(), W], [[0, t], [t, 1]])

    samples = model(0.35).sample(KEY, (40, 500))
    results = jax.jit(jax.vmap(lambda x: jc.fit(model(0.6), x, stderr=False)))(samples)
    assert results.method == "least_squares" and np.all(results.converged)
    ends = np.asarray(results.copula.intervals)
    assert_array_equal(ends[:, 0, 1], ends[:, 1, 0])
    assert abs(ends[:, 0, 1].mean() - 0.35) < 3 * ends[:, 0, 1].std() / np.sqrt(40) < 0.015


def test_any_raw_intervals_are_valid_in_float32():
    with jax.enable_x64(False):
        raw, rebuild = jc.unconstrain(jc.OrdinalSum([jc.Independence(), W], [[0, 0.3], [0.5, 0.8]]))
        far = np.random.default_rng(2).choice([-50, -9, 0, 9, 50], (64, raw.size)).astype(np.float32)
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda r, x: rebuild(r).cdf(x))))(far, U)
    assert raw.size == 3 and np.isfinite(values).all() and np.isfinite(slopes).all()


def test_conditional_samples_refuse_a_gradient_in_a_breakpoint():
    def mean(t):
        return jc.rotate(jc.OrdinalSum([W], [[t, 1]]), 90).sample(KEY, 4, given={1: 0.5}).mean()

    with pytest.raises(TypeError, match="biased"):
        jax.eval_shape(jax.grad(mean), 0.3)


def test_shuffles_match_nelsens_examples():
    t = (2 - 4 ** (1 / 3)) / 4  # Exercise 3.15
    c = jc.Shuffle([t, 1 - 2 * t, t], [2, 1, 0], [True, False, True])
    middle = (np.abs(U - 0.5) < 0.5 - t).all(1)
    assert_allclose(c.cdf(U), np.where(middle, U.min(1) - t, np.maximum(u + v - 1, 0)), atol=1e-15)
    assert_allclose(jc.spearman_rho(c), 0, atol=1e-14)
    t = 0.3  # Example 3.8
    expected = np.where(u <= t, fgm(1 - t + u, v), v + fgm(u - t, v)) - fgm(1 - t, v)
    assert_allclose(jc.Shuffle([t, 1 - t], [1, 0], c=jc.FGM(0.9)).cdf(U), expected, atol=1e-15)


def test_a_shuffle_approximates_an_asymmetric_copula():
    c = jc.Gluing([M, W], [[0, 0.6], [0.7, 1]], axis=1)
    shuffle = jc.Shuffle.approximating(c, grid=8)
    lattice = np.indices((8, 8)).reshape(2, -1).T / 8
    assert_allclose(shuffle.cdf(lattice), c.cdf(lattice), atol=1e-14)
    assert np.abs(shuffle.cdf(U) - c.cdf(U)).max() <= 1 / 8


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jc.OrdinalSum([M, W], [[0, 0.6], [0.5, 1]]), "not overlapping"),
        (lambda: jc.OrdinalSum([M], [[0.6, 0.5]]), "a <= b"),
        (lambda: jc.OrdinalSum([M], [[0.6, np.nan]]), "a <= b"),
        (lambda: jc.OrdinalSum([M, W], [0, 0.5, 1]), "one interval"),
        (lambda: jc.WOrdinalSum([jc.Comonotone(3)], [[0, 1]]), "bivariate"),
        (lambda: jc.Gluing([M], [[0, 1]], axis=2), "between 0 and 1"),
        (lambda: jc.Shuffle([0.5, 0.5], [1, 2]), "each of 0, 1"),
        (lambda: jc.Shuffle([0.5, 0.5], [1, 0], [1, -1]), "True or False"),
        (lambda: jc.Shuffle([0.5, 0.6], [1, 0]), "sum to 1"),
        (lambda: jc.Shuffle.approximating(M, grid=10**5), "over the limit"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
