"""Fréchet, Mardia, Plackett, Raftery and FGM."""

import itertools
import pickle

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.families.oracles import (
    CUBE,
    EXTREMES,
    KEY,
    SQUARE,
    assert_matches_mpmath,
    assert_measures_match_the_cdf,
    sample_slopes,
    sampled_tau,
)


def plackett(u, v, theta):
    s = 1 + (theta - 1) * (u + v)
    return (s - mpmath.sqrt(s * s - 4 * u * v * theta * (theta - 1))) / (2 * (theta - 1))


def raftery(u, v, theta):
    top = max(u, v) ** (-(1 + theta) / (1 - theta))
    return min(u, v) + (1 - theta) / (1 + theta) * (u * v) ** (1 / (1 - theta)) * (1 - top)


@pytest.mark.parametrize(
    ("family", "formula", "thetas"),
    [
        (jc.Plackett, plackett, [1e-8, 0.2, 1 + 1e-12, 1e9]),
        (jc.Raftery, raftery, [0, 1e-9, 0.5, 0.99]),
        (jc.FGM, lambda u, v, theta: u * v * (1 + theta * (1 - u) * (1 - v)), [-1, 0, 0.4, 1]),
    ],
)
def test_accurate_in_the_tails(family, formula, thetas):
    assert_matches_mpmath(family, formula, [[theta] for theta in thetas])
    c, small = family(np.array(thetas, float)[:, None]), EXTREMES[:, 1] < 0.5
    v = np.asarray(c.hinv(EXTREMES))
    returned = c.hfunc(np.stack(np.broadcast_arrays(EXTREMES[:, 0], v), -1))
    resolved = small & (v < 0.99)
    assert_allclose(returned[resolved], np.broadcast_to(EXTREMES[:, 1], v.shape)[resolved], rtol=1e-5)


@pytest.mark.parametrize("c", [jc.Frechet(0.3, 0.2), jc.Mardia(-0.6), jc.Raftery(0.6), jc.FGM(0.8)], ids=repr)
def test_measures(c):
    assert_measures_match_the_cdf(c)


def test_plackett_rho_is_smooth_through_independence():
    thetas = np.array([1e-6, 0.5, 0.91, 1 + 1e-7, 1.2, 1e4])
    with mpmath.workdps(50):
        expected = [float((t + 1) / (t - 1) - 2 * t * mpmath.log(t) / (t - 1) ** 2) for t in map(mpmath.mpf, thetas)]
    assert_allclose(jc.spearman_rho(jc.Plackett(thetas)), expected, rtol=1e-11)
    assert_allclose(jax.grad(lambda theta: jc.spearman_rho(jc.Plackett(theta)))(1.0), 1 / 3)


def test_ends_of_the_domains():
    u, v = SQUARE.T
    bounds = np.stack([np.maximum(u + v - 1, 0), u * v, np.minimum(u, v)])
    mardia, raftery = jc.Mardia(np.array([[-1.0], [0], [1]])), jc.Raftery(np.array([[0.0], [1]]))
    assert_allclose(mardia.cdf(SQUARE), bounds, atol=1e-15)
    assert_allclose(mardia.hinv(SQUARE), [1 - u, v, u], atol=1e-15)
    assert_allclose(raftery.cdf(SQUARE), bounds[1:], atol=1e-15)
    assert_allclose(raftery.hinv(SQUARE), [v, u], atol=1e-12)
    assert_allclose(raftery.singular_mass(), [[0], [1]])


def test_frechet_sample_gradient_is_nan_once_mass_must_jump():
    assert np.isnan(sample_slopes(lambda alpha: jc.Frechet(alpha, 1 - alpha), 0.5, 8)).all()


def test_refusals():
    with pytest.raises(ValueError, match=r"alpha \+ beta must not exceed 1"):
        jc.Frechet(0.7, 0.4)
    with pytest.raises(ValueError, match=r"shape \[..., 4\]"):
        jc.FGM(0.5, 3)
    with pytest.raises(ValueError, match=r"got -0.2 at \(1, 0, 0\)"):
        jc.FGM([0.6, 0.6, 0, 0], 3)


class TestMultivariateFGM:
    theta = np.array([0.3, -0.1, 0.05, 0.1, -0.05, 0.2, 0.04, -0.03, 0.02, 0.05, -0.06])
    u = np.random.default_rng(1).uniform(size=(50, 4))

    def test_cdf_and_margins_follow_the_published_sum(self):
        subsets = [s for size in (2, 3, 4) for s in itertools.combinations(range(4), size)]
        terms = np.array([(1 - self.u[:, s]).prod(-1) for s in subsets])
        c = jc.FGM(self.theta, 4)
        assert_allclose(c.cdf(self.u), self.u.prod(-1) * (1 + self.theta @ terms))
        filled = np.column_stack([CUBE[:50, 1], np.ones(50), CUBE[:50, 2], CUBE[:50, 0]])
        assert_allclose(c.margin((3, 0, 2)).cdf(CUBE[:50]), c.cdf(filled))
        assert_allclose(pickle.loads(pickle.dumps(c)).cdf(self.u), c.cdf(self.u))

    def test_measures_by_exact_quadrature(self):
        c = jc.FGM(self.theta, 4)
        nodes = np.array(list(itertools.product(0.5 + np.array([-1, 1]) / np.sqrt(12), repeat=4)))
        cdf, pdf = np.asarray(c.cdf(nodes)), np.asarray(c.pdf(nodes))
        assert_allclose(jc.kendall_tau(c), (16 * np.mean(cdf * pdf) - 1) / 7)
        assert_allclose(jc.spearman_rho(c), 5 / 11 * (8 * np.mean(cdf + nodes.prod(-1) * pdf) - 1))

    def test_every_raw_value_is_valid_and_the_jacobian_is_right(self):
        raw, rebuild = jc.unconstrain(jc.FGM([0.3, -0.2, 0.1, 0.25], 3))
        jacobian = jax.jit(jax.jacfwd(lambda raw: rebuild(raw).theta))(raw)
        assert_allclose(rebuild.log_det(raw), np.linalg.slogdet(jacobian)[1], atol=1e-10)
        extreme = rebuild(np.random.default_rng(2).uniform(-50, 50, (100, 4)))
        lowest = np.min(extreme.pdf(np.array(list(itertools.product([0.0, 1], repeat=3)))[:, None]), 0)
        assert np.all((lowest > 0) & (lowest < 0.05))

    def test_pairs_from_tau_and_a_fit_from_the_class(self):
        c = jc.FGM.from_tau(0.2, dim=3)
        assert_allclose(c.theta, [0.9, 0.9, 0.9, 0])
        x = np.asarray(c.sample(KEY, 20_000))
        assert_allclose(sampled_tau(x), 0.2, atol=0.015)
        assert_allclose(jc.fit(jc.FGM, x, stderr=False).copula.theta, c.theta, atol=0.08)
