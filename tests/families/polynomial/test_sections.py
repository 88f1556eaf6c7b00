"""Polynomial and prescribed sections, and mass on segments."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.bestiary.families import fittable, section, wave
from tests.families.oracles import KEY, SQUARE, assert_measures_match_the_cdf

U, V = SQUARE.T
M, W = np.minimum(U, V), np.maximum(U + V - 1, 0)


@pytest.mark.parametrize(
    "build",
    [
        lambda: jc.QuadraticSections(fittable(wave, theta=0.4)),
        lambda: jc.CubicSections(-1.5, 0.8, 2.1, 0.3),
        lambda: jc.HorizontalSection(fittable(section, 1, 2.5, k=2.0), 0.4),
        lambda: jc.Triangulated(0.37, 0.61, 0.29),
    ],
    ids=["quadratic", "cubic", "horizontal", "triangulated"],
)
def test_measures(build):
    assert_measures_match_the_cdf(build())


def test_named_cubic_sections():
    bump, cubic = U * V * (1 - U) * (1 - V), jc.CubicSections
    assert_allclose(cubic.kotz_johnson(0.5, 2.0).cdf(SQUARE), U * V + 0.5 * bump * (1 + 2 * U * V))
    assert_allclose(cubic.lin(0.5, 2.0).cdf(SQUARE), U * V + 0.5 * bump * (1 + 2 * (1 - U) * (1 - V)))
    assert_allclose(cubic.sarmanov(0.4).cdf(SQUARE), U * V + bump * (1.2 + 0.8 * (1 - 2 * U) * (1 - 2 * V)))
    assert_allclose(jc.reflect(cubic(-1.5, 0.8, 2.1, 0.3), 0).cdf(SQUARE), cubic(-2.1, -0.3, 1.5, -0.8).cdf(SQUARE))


def test_cubic_domain_is_where_the_density_is_non_negative():
    parameters = np.random.default_rng(0).uniform([-3, -1, -1, -3], [1, 3, 3, 1], (3000, 4)) * 1.1
    t = np.linspace(0, 1, 81)
    near_zero, near_one = 1 - 4 * t + 3 * t * t, 2 * t - 3 * t * t
    a1, a2, b1, b2 = parameters.T[..., None, None]
    left, right = a1 * near_one + a2 * near_zero, b1 * near_one + b2 * near_zero
    lowest = (1 + left * near_zero[:, None] + right * near_one[:, None]).min((1, 2))
    valid = np.isfinite(jax.jit(lambda p: jc.CubicSections(*p).cdf([0.5, 0.5]))(parameters.T))
    clear = np.abs(lowest) > 1e-3
    assert 0.1 < valid.mean() < 0.9
    assert np.array_equal(valid[clear], lowest[clear] > 0)


def test_the_published_range_of_the_iterated_fgm_is_that_of_theta_phi():
    theta = 0.5
    for bound, beyond in ((-1 - theta, -0.01), ((3 - theta + np.sqrt(9 - 6 * theta - 3 * theta**2)) / 2, 0.01)):
        assert jc.check(jc.CubicSections.kotz_johnson(theta, bound / theta)).is_copula
        with pytest.raises(ValueError, match="density is negative"):
            jc.CubicSections.kotz_johnson(theta, bound / theta + beyond)
    assert jc.check(jc.CubicSections.sarmanov(np.sqrt(7) / 5)).is_copula


def test_likelihood_is_used_unless_a_kink_moves():
    def tent(v, height, top):
        return height * jnp.minimum(v / top, (1 - v) / (1 - top))

    def fixed_tent(v, height):
        return tent(v, height, 0.4)

    assert jc.QuadraticSections(fittable(wave, theta=0.4))._smooth_likelihood
    assert jc.QuadraticSections(fittable(fixed_tent, height=0.3))._smooth_likelihood
    assert not jc.QuadraticSections(fittable(tent, height=0.3, top=0.4))._smooth_likelihood


def test_horizontal_section_is_reproduced():
    c = jc.HorizontalSection(fittable(section, 1, 2.5, k=2.0), 0.4)
    assert_allclose(c.cdf(np.column_stack([U, np.full_like(U, 0.4)])), 0.4 * U**2)


def test_triangulation():
    x, y, alpha = 0.37, 0.61, 0.29
    planes = [alpha * U / x, alpha * V / y, V + (y - alpha) * (U - 1) / (1 - x), U + (x - alpha) * (V - 1) / (1 - y)]
    triangle = np.argmin([U / x, V / y, (1 - U) / (1 - x), (1 - V) / (1 - y)], 0)
    c = jc.Triangulated(x, y, alpha)
    assert_allclose(c.cdf(SQUARE), np.choose(triangle, planes))
    assert_allclose(jc.spearman_rho(c), 1 + 4 * alpha - 2 * x - 2 * y)


def test_prescribed_supports_follow_nelsen():
    theta = np.array([[0.0], [0.3], [0.5], [1]])
    tent = np.where(theta * V >= U, U, np.where(1 - (1 - theta) * V > U, theta * V, W))
    assert_allclose(jc.Tent(theta).cdf(SQUARE), tent, atol=1e-15)
    assert_allclose([jc.kendall_tau(jc.Tent(theta)), jc.spearman_rho(jc.Tent(theta))], [2 * theta - 1] * 2, atol=1e-14)
    inside = np.where(np.abs(U + V - 1) >= 1 - theta, W, (U + V - theta) / 2)
    rectangle = np.where(np.abs(U - V) >= theta, M, inside)
    assert_allclose(jc.Ferguson(theta).cdf(SQUARE), rectangle, atol=1e-15)
    assert_allclose(jc.Circular().cdf(SQUARE), rectangle[2], atol=1e-15)
    tripod = np.maximum(np.minimum(U - 0.2 / 0.6 * (1 - V), V - 0.4 / 0.8 * (1 - U)), 0)
    assert_allclose(jc.Tripod(0.2, 0.4).cdf(SQUARE), tripod, atol=1e-15)


def test_circular_samples_are_points_of_a_circle():
    assert_allclose((np.cos(np.pi * np.asarray(jc.Circular().sample(KEY, 500))) ** 2).sum(-1), 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.QuadraticSections(lambda v: 2 * v * (1 - v)), "slope is between -1 and 1"),
        (lambda: jc.QuadraticSections(lambda v: v / 2), r"psi\(1\) = 0"),
        (lambda: jc.HorizontalSection(jnp.square, 1.0), "0 < b < 1"),
        (lambda: jc.HorizontalSection(lambda u: u / 2, 0.4), r"h\(1\) = b"),
        (lambda: jc.Triangulated(0.3, 0.6, 0.4), "0 <= alpha <= 0.3"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
