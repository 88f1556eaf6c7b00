import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcop as jc

Z = np.linspace(-3, 9, 25)


def test_two_uniforms_of_example_6_1():
    lower, upper = jc.sum_bounds(jc.margins.Uniform(0.0, 1.0), jc.margins.Uniform(2.0, 5.0), Z)
    assert_allclose(lower, stats.uniform.cdf(Z, 3, 3), atol=1e-10)
    assert_allclose(upper, stats.uniform.cdf(Z, 2, 3), atol=1e-10)


def test_two_normals_of_example_6_2():
    z, cdf = np.append(Z, [np.inf, -np.inf, np.nan]), stats.norm.cdf
    lower, upper = jc.sum_bounds(jc.margins.Normal(1.0, 1.0), jc.margins.Normal(-1.0, np.array([[1.0], [2.0]])), z)
    assert_allclose(lower[0], np.maximum(2 * cdf(z / 2) - 1, 0), atol=1e-12)
    assert_allclose(upper[0], np.minimum(2 * cdf(z / 2), 1), atol=1e-12)
    phi = np.sqrt(Z**2 + 6 * np.log(2))
    assert_allclose(lower[1, :-3], cdf((-Z + 2 * phi) / 3) + cdf((2 * Z - phi) / 3) - 1, atol=1e-12)
    assert_allclose(upper[1, :-3], cdf((-Z - 2 * phi) / 3) + cdf((2 * Z + phi) / 3), atol=1e-12)
    assert_allclose([lower[1, 12], upper[1, 12]], [0.707433, 0.999649], atol=1e-6)


def test_two_exponentials_of_exercise_6_2_with_gradients():
    def found(a):
        margins = jc.margins.Exponential(1 / a), jc.margins.Exponential(0.5)
        return jnp.stack([*jc.sum_bounds(*margins, 6.0), *jc.value_at_risk_bounds(*margins, 0.99)])

    def exact(a):
        shift, depth = (a + 2) * jnp.log(a + 2) - a * jnp.log(a) - 2 * np.log(2), -np.log(0.01)
        bounds = 1 - jnp.exp((shift - 6) / (a + 2)), 1 - jnp.exp(-6 / jnp.maximum(a, 2))
        return jnp.stack([*bounds, jnp.maximum(a, 2) * depth, shift + (a + 2) * depth])

    ours, theirs = (jax.jit(jax.vmap(lambda a, f=f: jax.jvp(f, (a,), (1.0,)))) for f in (found, exact))
    assert_allclose(ours(np.array([1.0, 3.0])), theirs(np.array([1.0, 3.0])), atol=1e-6)


def test_two_cauchy_laws_of_exercise_6_3_with_the_sign_in_phi_corrected():
    phi = np.sqrt((Z**2 + (3 - 1) ** 2) / 3)
    lower = (np.arctan((-Z + 3 * phi) / 2) + np.arctan((Z - phi) / 2)) / np.pi
    upper = 1 + (np.arctan((-Z - 3 * phi) / 2) + np.arctan((Z + phi) / 2)) / np.pi
    cauchy = (jc.margins.StudentT(df=1.0, loc=0.0, scale=scale) for scale in (1.0, 3.0))
    assert_allclose(jc.sum_bounds(*cauchy, Z), [lower, upper], atol=1e-9)


def test_a_point_mass_leaves_no_room_as_in_exercise_6_1():
    def bounds(loc):
        return jnp.stack(jc.sum_bounds(jc.margins.Normal(loc, 1.0), jc.margins.Bernoulli(1.0), Z))

    values, slopes = jax.jvp(bounds, (0.0,), (1.0,))
    assert_allclose(values, [stats.norm.cdf(Z - 1)] * 2, atol=1e-12)
    assert_allclose(slopes, [-stats.norm.pdf(Z - 1)] * 2, atol=1e-12)


def test_discrete_margins_against_a_linear_programme():
    x, y = np.array([0.0, 0, 1, 3, 3, 3, 4, 7]), np.array([-1.0, 0, 0, 2, 2, 5, 6, 6])
    margins, z = (jc.margins.Empirical(x), jc.margins.Empirical(y)), np.arange(-2, 14, 0.5)

    def extreme(level, maximize):
        below = x[:, None] + y <= level
        return below[optimize.linear_sum_assignment(below, maximize)].mean()

    lower, upper = (np.array([extreme(level, maximize) for level in z]) for maximize in (False, True))
    assert_allclose(jc.sum_bounds(*margins, z), [lower, upper], atol=1e-14)
    levels = np.arange(1, 16) / 16  # every other one is a step of the bounds
    expected = [z[np.searchsorted(bound, levels)] for bound in (upper, lower)]
    assert_allclose(jc.value_at_risk_bounds(*margins, levels), expected)


def test_heavy_tails_in_single_precision():
    with jax.enable_x64(False):
        lomax = jc.margins.Lomax(0.8, 1.0)
        best, worst = jc.value_at_risk_bounds(lomax, lomax, 0.99)
    assert best.dtype == np.float32
    assert_allclose([best, worst], [stats.lomax.ppf(0.99, 0.8), 2 * stats.lomax.ppf(0.995, 0.8)], rtol=1e-4)


def test_the_maximum_and_the_minimum_against_simulation():
    rng, z = np.random.default_rng(0), np.array([-0.5, 0.3, 1.5])
    correlation = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    x = rng.multivariate_normal(np.zeros(3), correlation, 200_000) * [1, 2, 1] + [0, 0, 1]
    c, margins = jc.Gaussian(correlation), [jc.margins.Normal(*p) for p in ((0.0, 1.0), (0.0, 2.0), (1.0, 1.0))]
    assert_allclose(jc.maximum_cdf(c, margins, z), (x.max(1) <= z[:, None]).mean(1), atol=4e-3)
    assert_allclose(jc.minimum_cdf(c, margins, z), (x.min(1) <= z[:, None]).mean(1), atol=4e-3)


def test_bad_input():
    normal = jc.margins.Normal(0.0, 1.0)
    with pytest.raises(ValueError, match="0 < level < 1, got 99"):
        jc.value_at_risk_bounds(normal, normal, 99)
    with pytest.raises(TypeError, match="has no icdf"):
        jc.sum_bounds(normal, stats.norm(), 0.0)
