"""The paper of Mesiar, Kalická and Šipeky, and the other constructions from a diagonal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import jaxcop as jc
from jaxcop import curves
from tests.bestiary.families import fittable, late_start, power, two_humps
from tests.families.oracles import (
    CUBE,
    KEY,
    SQUARE,
    bilinear_measures,
    sample_slopes,
    sampled_tau,
)

U, V = SQUARE.T
TICKS = np.linspace(0, 1, 400)


def cube(t):
    return t**3


def weakest(t):
    return jnp.maximum(3 * t - 2, 0)


def d1(t):
    return jnp.maximum(jnp.maximum(t / 2 - 1 / 8, 0), 3 * t - 2)


def d2(t):
    return 2 * t**3 - d1(t)


def jaworski(d, u):
    """Formula (4), term by term."""
    n, at = u.shape[-1], np.asarray(d(u))
    f = (n * u - at) / (n - 1)
    return sum(np.where(np.arange(n) == k, at, f).min(-1) for k in range(n)) / n


@pytest.mark.parametrize(
    ("delta", "condition"),
    [(d2, r"\(D1\).* at t = 0.289"), (jnp.sqrt, r"\(D2\)"), (lambda t: t / 2, r"\(D3\)"), (lambda t: t**4, r"\(D4\)")],
)
def test_each_condition_is_named(delta, condition):
    assert not jc.is_diagonal(delta, 3)
    with pytest.raises(ValueError, match=condition):
        jc.DiagonalCopula(delta, 3)


def test_diagonals_are_closed_under_sums_and_envelopes():
    pair = [d1, cube]
    members = [curves.minimum(pair), curves.maximum(pair), curves.ordinal_sum(pair, [[0.1, 0.4], [0.4, 1]])]
    assert jc.is_diagonal(curves.convex_sum(members, [0.2, 0.3, 0.5]), 3)
    with pytest.raises(ValueError, match="disjoint intervals"):
        curves.ordinal_sum(pair, [[0.1, 0.5], [0.4, 1]])


def test_example_1():
    c, quasi = jc.DiagonalCopula(weakest, 3), jc.DiagonalQuasiCopula(weakest, 3)
    assert_allclose(c.cdf(CUBE), jaworski(weakest, CUBE), atol=1e-15)
    assert np.all(c.cdf(CUBE) <= quasi.cdf(CUBE) + 1e-15)
    # A third of the mass on the segment from (0, 0, 2/3) to (2/3, 2/3, 1), and on its two permutations.
    u = np.asarray(c.sample(KEY, 6000))
    low, middle, high = np.sort(u).T
    assert_allclose([middle, high], [low, 2 / 3 + low / 2], atol=1e-12)
    assert_allclose(np.bincount(u.argmax(-1)) / len(u), 1 / 3, atol=0.02)
    assert_allclose(quasi.volume(2 / 3 * (1 - np.eye(3)), 1 - 2 / 3 * np.eye(3)), -1 / 3)
    assert jc.check(quasi, grid=12).is_quasi_copula


def test_example_2():
    c, x = jc.DiagonalCopula(cube, 3), np.sort(CUBE)
    ceiling = (3 * x[:, :1] - x[:, :1] ** 3) / 2
    assert_allclose(c.cdf(CUBE), (x[:, 0] ** 3 + np.minimum(ceiling, x[:, 1:] ** 3).sum(-1)) / 3)
    assert_allclose(jc.kendall_tau(c), sampled_tau(np.asarray(c.sample(KEY, 40_000))), atol=0.01)
    assert_allclose(jc.tail_dependence(c), 0, atol=1e-9)
    # The paper's d₂ decreases, so its half of the mixture is no copula.
    assert jc.is_diagonal(d1, 3)
    assert not jc.check(jc.DiagonalCopula(d2, 3, validate=False)).is_copula


def test_proposition_4_ordinal_sums_commute():
    intervals = [[0.1, 0.4], [0.5, 1.0]]
    whole = jc.DiagonalCopula(curves.ordinal_sum([cube, weakest], intervals), 3)
    pieces = jc.OrdinalSum([jc.DiagonalCopula(cube, 3), jc.DiagonalCopula(weakest, 3)], intervals)
    assert_allclose(whole.cdf(CUBE), pieces.cdf(CUBE), atol=1e-15)


def test_proposition_5_convex_sums_do_not():
    delta = curves.convex_sum([cube, weakest], [0.3, 0.7])
    mixture = jc.Mixture([jc.DiagonalCopula(cube, 3), jc.DiagonalCopula(weakest, 3)], [0.3, 0.7])
    assert_allclose(mixture.diagonal(TICKS), delta(TICKS), atol=1e-15)
    assert np.abs(mixture.cdf(CUBE) - jc.DiagonalCopula(delta, 3).cdf(CUBE)).max() > 0.005


def test_margins_and_conditional_samples_keep_the_construction():
    c = jc.DiagonalCopula(cube, 4).margin((3, 0, 1))
    assert repr(c) == "DiagonalCopula(delta=cube, dim=4).margin((0, 1, 2))"
    u = np.asarray(c.inverse_rosenblatt(np.random.default_rng(1).uniform(size=(10_000, 3))))
    expected = jaworski(cube, np.column_stack([CUBE, np.ones(len(CUBE))]))
    assert_allclose((u[:, None] <= CUBE).all(-1).mean(0), expected, atol=0.02)


def test_two_dimensions():
    c = jc.DiagonalCopula(fittable(power, 1, 2, k=1.5))
    assert_allclose(c.cdf(SQUARE), np.minimum(np.minimum(U, V), (U**1.5 + V**1.5) / 2))
    assert_allclose(jc.kendall_tau(c), bilinear_measures(c)[0], atol=2e-3)
    assert_allclose(jc.tail_dependence(c), (0, 0.5), atol=1e-9)
    low, high = np.sort(jc.DiagonalCopula(jnp.square).sample(KEY, 200)).T
    assert_allclose(low**2 + high**2, 2 * low)  # Nelsen's two quarter circles


def test_sample_gradients_that_would_be_biased():
    def pausing(height):
        return jc.DiagonalCopula(lambda t: jnp.maximum(jnp.minimum(t, height), 2 * t - 1))

    assert np.isnan(sample_slopes(pausing, 0.3, 8)).all()
    with pytest.raises(TypeError, match="conditional samples jump"):
        sample_slopes(lambda k: jc.DiagonalCopula(fittable(power, 1, 2, k=k)), 1.5, 8, given={1: 0.3})


def kinked_valley(depth, t):
    return t - jnp.minimum(jnp.minimum(t, 1 - t), jnp.maximum(depth - 0.3 * t, 0.5 * t - 0.1))


class TestBertino:
    def test_a_smooth_valley(self):
        def shortfall(t):
            return 0.8 * (np.sin(2 * np.pi * t) ** 2 / 10 + t * (1 - t) / 3)

        valley = minimize_scalar(shortfall, bounds=(0.4, 0.6), options={"xatol": 1e-10})
        low, high = np.sort(SQUARE).T
        inner = np.where((low < valley.x) & (valley.x < high), valley.fun, 1)
        expected = low - np.min([shortfall(low), shortfall(high), inner], 0)
        assert_allclose(jc.Bertino(fittable(two_humps, height=0.8)).cdf(SQUARE), expected, atol=1e-14)

    def test_the_gradient_follows_a_sliding_kink(self):
        def cdf(depth):
            return jc.Bertino(Partial(kinked_valley, depth)).cdf([0.3, 0.6])

        # The two lines cross at the height (5 depth − 0.3)/8.
        assert_allclose(jax.jit(jax.value_and_grad(cdf))(0.25), (0.3 - 0.95 / 8, -5 / 8))

    def test_equals_mayor_torrens_where_that_exists(self):
        delta = fittable(late_start, a=0.3)
        expected = np.maximum((np.maximum(U, V) - 0.3) / 0.7 - np.abs(U - V), 0)
        assert_allclose([jc.Bertino(delta).cdf(SQUARE), jc.MayorTorrens(delta).cdf(SQUARE)], [expected] * 2, atol=1e-15)


def test_splice():
    smallest, largest = jc.MayorTorrens(fittable(late_start, a=0.3)), jc.DiagonalCopula(fittable(late_start, a=0.3))
    c = jc.DiagonalSplice(smallest, largest)
    assert_allclose(c.cdf(SQUARE), np.where(U <= V, smallest.cdf(SQUARE), largest.cdf(SQUARE)))
    assert_allclose(jc.kendall_tau(c), bilinear_measures(c)[0], atol=2e-3)
    raw, rebuild = jc.unconstrain(c)
    assert np.isnan(rebuild(raw + np.array([0.1, 0])).cdf(SQUARE)).all()


def test_opposite_diagonal_is_reproduced():
    c = jc.OppositeDiagonal(lambda t: t * t * (1 - t))
    assert_allclose(c.cdf(np.column_stack([TICKS, 1 - TICKS])), TICKS**2 * (1 - TICKS), atol=1e-15)


def test_quasi_homogeneous_family_15():
    slope = 0.6
    c = jc.QuasiHomogeneous(lambda t: jnp.maximum(slope * t, 2 * t - 1))
    cases = [(2 - slope) * V <= slope * U, (2 - slope) * U <= slope * V, 2 / (2 - slope) <= U + V]
    expected = np.maximum(np.select(cases, [V, U, U + V - 1], slope * (U + V) / 2), U + V - 1)
    assert_allclose(c.cdf(SQUARE), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.MayorTorrens(jnp.square), "non-decreasing where delta > 0"),
        (lambda: jc.Bertino(lambda t: t - jnp.sin(80 * jnp.pi * t) ** 2 / 300), "at most 64 local minima"),
        (lambda: jc.DiagonalSplice(jc.FGM(0.5), jc.FGM(0.4)), r"same diagonal, .* at \(0.5, 0.5\)"),
        (lambda: jc.DiagonalSplice(jc.FGM(0.5), jc.MarshallOlkin(0.2, 0.6)), "a symmetric b"),
        (lambda: jc.OppositeDiagonal(lambda t: 2 * t * (1 - t)), r"omega\(t\) <= min"),
        (lambda: jc.QuasiHomogeneous(fittable(two_humps, height=0.8)), "a convex phi"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
