"""Marshall-Olkin, Marshall, Cuadras-Augé, and the paper of Durante, Quesada-Molina and Úbeda-Flores."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxcop as jc
from jaxcop import curves
from tests.bestiary.families import fittable, odds, scaled_log
from tests.families.oracles import (
    CUBE,
    KEY,
    SQUARE,
    assert_matches_mpmath,
    assert_measures_match_the_cdf,
    assert_unbiased,
    sample_slopes,
    sampled_tau,
)


def by_formula(f, u):
    ranked = np.sort(u, -1)
    return ranked[:, 0] * f(ranked[:, 1:]).prod(-1)


def test_marshall_olkin():
    def formula(u, v, alpha, beta):
        return min(u ** (1 - alpha) * v, u * v ** (1 - beta))

    assert_matches_mpmath(jc.MarshallOlkin, formula, [(0.3, 0.7), (0, 0.5), (1, 0.2), (0, 0), (1, 1)])
    assert_measures_match_the_cdf(jc.MarshallOlkin(0.3, 0.7))


def test_marshall_with_powers_is_marshall_olkin():
    general, special = jc.Marshall(curves.power(0.7), curves.power(0.3)), jc.MarshallOlkin(0.3, 0.7)
    assert_allclose(general.hinv(SQUARE, 1), special.hinv(SQUARE, 1), atol=1e-12)
    assert_allclose(general.singular_mass(), 0.21 / 0.79, atol=1e-8)
    assert_allclose(jc.tail_dependence(general), (0, 0.3), atol=1e-8)


def test_the_three_example_families():
    u, v = SQUARE.T
    affine = jc.Durante(curves.affine(0.3))
    assert_allclose(affine.cdf(SQUARE), 0.3 * u * v + 0.7 * np.minimum(u, v))
    assert_measures_match_the_cdf(affine)
    ramp = jc.Durante(curves.ramp(1.7))
    assert_allclose(ramp.cdf(SQUARE), np.where(np.maximum(u, v) < 1 / 1.7, 1.7 * u * v, np.minimum(u, v)))
    assert_allclose(ramp.singular_mass(), 1 - 1 / 1.7, atol=1e-7)
    power = jc.Durante(curves.power(0.4), 3)
    assert_allclose(power.cdf(CUBE), CUBE.min(-1) ** 0.6 * CUBE.prod(-1) ** 0.4)
    assert_allclose(power.cdf(CUBE**2.5), power.cdf(CUBE) ** 2.5)


def test_operations_keep_generators():
    """Proposition 1: the constructor accepts each, and the grid agrees."""
    f, g = curves.power(0.4), curves.ramp(1.7)
    f_g = curves.compose([f, g])
    every = curves.convex_sum([curves.minimum([f, g]), curves.maximum([f, g]), f_g], [0.2, 0.3, 0.5])

    def expected(t):
        f, g = t**0.4, np.minimum(1.7 * t, 1)
        return 0.2 * np.minimum(f, g) + 0.3 * np.maximum(f, g) + 0.5 * g**0.4

    c = jc.Durante(every, 3)
    assert_allclose(c.cdf(CUBE), by_formula(expected, CUBE))
    assert jc.check(c, grid=16).is_copula


@pytest.mark.parametrize(("dim", "tau"), [(3, 0.428571), (4, 0.406308), (6, 0.345790)])
def test_tau_and_singular_mass_in_n_dimensions(dim, tau):
    """The paper's Theorem 3 would give 0.4921 in three dimensions."""
    general, closed = jc.Durante(curves.power(0.4), dim), jc.CuadrasAuge(0.6, dim)
    u = np.asarray(closed.sample(KEY, 100_000))
    assert_allclose([jc.kendall_tau(general), jc.kendall_tau(closed)], tau, atol=5e-7)
    assert_allclose(sampled_tau(u), tau, atol=0.006)
    assert_allclose(general.singular_mass(), closed.singular_mass(), atol=1e-8)
    assert_allclose(closed.singular_mass(), (np.diff(np.sort(u)) == 0).any(-1).mean(), atol=0.005)


def test_concordance_follows_the_generator():
    """Theorem 2: f ≤ g orders both orthants, so its second condition adds nothing here."""
    f, g = (jc.Durante(curves.power(alpha), 3) for alpha in (0.7, 0.4))
    assert np.all(f.cdf(CUBE) <= g.cdf(CUBE))
    assert np.all(f.survival(CUBE) <= g.survival(CUBE))


def test_a_tie_reveals_the_shared_draw():
    c = jc.CuadrasAuge(np.array([[0.6], [0]]), 3)
    h = c.hfunc([[0.5, 0.5, 0.3], [0.5, 0.5, 0.7], [0.5, 0.8, 0.3]], (0, 1))
    assert_allclose(h, [[0, 0.7**0.4, 0.4 * 0.3 / 0.5**0.6], [0.3, 0.7, 0.3]])


class TestSampleGradients:
    def test_unbiased_with_an_atom_in_the_own_draw(self):
        # Given the shared draw z, a variable has the mean 1 − ∫ f over [z, 1].
        def mean_product(a):
            def given(z):
                return (1 - a * (1 - z * z) / 2 - (1 - a) * (1 - z)) ** 3 * (1 - a) / (a * z + 1 - a) ** 2

            return quad(given, 0, 1)[0]

        expected = (mean_product(0.5001) - mean_product(0.4999)) / 0.0002
        assert_unbiased(sample_slopes(lambda a: jc.Durante(curves.affine(a), 3), 0.5), expected)

    def test_unbiased_at_independence_in_two_dimensions(self):
        assert_unbiased(sample_slopes(jc.CuadrasAuge, 0.0), 1 / 16)

    def test_nan_where_mass_crosses_a_gap(self):
        assert np.isnan(sample_slopes(lambda a: jc.Durante(lambda t: jnp.minimum(a * t, 1)), 1.7, 8)).all()
        assert np.isnan(sample_slopes(lambda theta: jc.CuadrasAuge(theta, 3), 0.0, 8)).all()

    def test_several_conditional_coordinates_raise(self):
        with pytest.raises(TypeError, match="conditional samples jump"):
            sample_slopes(lambda theta: jc.CuadrasAuge(theta, 3), 0.5, 8, given={1: 0.3})


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (jc.MarshallOlkin(0.3, 0.7), jc.MarshallOlkin(0.5, 0.5)),
        (jc.Durante(curves.power(0.4), 4), jc.Durante(curves.power(0.8), 4)),
    ],
    ids=["MarshallOlkin", "Durante-4"],
)
def test_least_squares_has_no_bias(truth, start):
    fits = [jc.fit(start, x, stderr=False) for x in np.asarray(truth.sample(KEY, (60, 1000)))]
    assert all(fit.method == "least_squares" and fit.converged for fit in fits)
    estimates = np.array([jax.tree.leaves(fit.copula) for fit in fits])
    errors = estimates.std(0) / np.sqrt(len(fits))
    assert np.all(errors < 0.01)
    assert np.all(np.abs(estimates.mean(0) - jax.tree.leaves(truth)) < 3 * errors)


class TestTwoGenerators:
    def test_is_a_distorted_durante_copula(self):
        def phi(t):
            return 2 * t / (1 + t)

        c = jc.TwoGenerators(lambda t: -jnp.log(phi(t)), lambda t: -0.6 * jnp.log(phi(t)), 3)
        inner = by_formula(lambda t: t**0.6, phi(CUBE))
        assert_allclose(c.cdf(CUBE), inner / (2 - inner))
        assert_allclose(jc.Distorted(jc.Durante(curves.power(0.6), 3), phi).cdf(CUBE), inner / (2 - inner))

    @pytest.mark.exhaustive
    def test_ties_are_exact(self):
        c, reference = jc.TwoGenerators(lambda t: -jnp.log(t), fittable(scaled_log, a=0.4), 3), jc.CuadrasAuge(0.6, 3)
        u = np.asarray(reference.inverse_rosenblatt(CUBE))
        v = np.asarray(c.hinv(np.column_stack([u[:, :2], CUBE[:, 2]]), (0, 1)))
        assert_allclose(v, u[:, 2], rtol=1e-9)
        assert np.array_equal(v == u[:, :2].min(-1), u[:, 2] == u[:, :2].min(-1))


def example_5(t):
    return t + t**2 - t**3


def test_a_proper_quasi_copula():
    q = jc.DuranteQuasiCopula(example_5, 3)
    assert_allclose(q.cdf(CUBE), by_formula(example_5, CUBE))
    report = jc.check(q, grid=16)
    assert report.is_quasi_copula
    assert not report.is_copula


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.Durante(example_5), r"non-increasing f\(t\)/t, which fails by 0.199 at t = 0.5\."),
        (lambda: jc.Durante(lambda t: 0.9 * t**0.5), r"f\(1\) = 1"),
        (lambda: jc.Marshall(jnp.sqrt, lambda t: 1 + t * (1 - t)), "non-decreasing b"),
        (lambda: jc.Durante(lambda t: jnp.sqrt(t - 0.5)), "a finite f"),
        (lambda: jc.DuranteQuasiCopula(jnp.square), r"t f'\(t\) <= 1"),
        (lambda: jc.TwoGenerators(odds, fittable(scaled_log, 0, 2, a=1.5)), "non-increasing g1 - g2"),
        (lambda: curves.convex_sum([jnp.sqrt], [0.5, 0.5]), r"weights of shape \(1,\)"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_validation_can_be_skipped_and_covers_a_batch():
    assert repr(jc.Durante(example_5, validate=False)) == "Durante(f=example_5, validate=False)"
    assert jc.Durante(curves.power(np.array([0.2, 0.9]))).batch_shape == (2,)
    with pytest.raises(ValueError, match="D4"):
        jc.DiagonalCopula(curves.compose([jnp.square, jnp.square, curves.power(np.array([0.4, 0.9]))]))
