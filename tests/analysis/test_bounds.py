import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc

POINTS = np.random.default_rng(0).uniform(size=(200, 2))
U, V = POINTS.T
W, M = np.maximum(U + V - 1, 0), np.minimum(U, V)


def test_given_one_value():
    a, b, value = 0.6, 0.3, 0.2
    lower, upper = jc.bounds_given(point=(a, b, value))
    assert_allclose(lower.cdf(POINTS), np.maximum(W, value - np.maximum([a, b] - POINTS, 0).sum(1)), atol=1e-15)
    assert_allclose(upper.cdf(POINTS), np.minimum(M, value + np.maximum(POINTS - [a, b], 0).sum(1)), atol=1e-15)
    # 1 − 0.9 − 0.8 + 0.7 is below zero in floats.
    assert_allclose([bound.cdf([0.9, 0.8]) for bound in jc.bounds_given(point=(0.9, 0.8, 0.7))], 0.7)


@pytest.mark.parametrize(("name", "measure"), [("tau", jc.kendall_tau), ("rho", jc.spearman_rho)])
def test_given_a_measure_the_bounds_are_attained(name, measure):
    """Where a bound beats W or M, the extreme copula through its value has just the given measure."""
    level = np.array([[-1], [-0.95], [-0.2], [0.6], [0.99], [1]])
    for side, (bound, trivial) in enumerate(zip(jc.bounds_given(**{name: level}), (W, M), strict=True)):
        values = np.asarray(bound.cdf(POINTS))
        found, binds = measure(jc.bounds_given(point=(U, V, values))[1 - side]), np.abs(values - trivial) > 1e-12
        assert binds.sum() > 200
        assert_allclose(np.where(binds, found - level, 0), 0, atol=1e-12)
        assert np.all((found - level) * (1 - 2 * side) >= -1e-12)


def test_the_gradient_in_rho_where_cardanos_square_root_vanishes():
    gap = 0.3
    rho = 1 - gap**3 / 3**0.5
    slope = jax.grad(lambda rho: jc.bounds_given(rho=rho)[0].cdf([0.35 + gap, 0.35]))(rho)
    assert_allclose(slope, 1 / (9 * gap**2))


def test_given_the_diagonal():
    def delta(t):
        return t - jnp.abs(jnp.sin(3 * np.pi * t)) * (0.06 + 0.03 * t)

    lower, upper = jc.bounds_given(diagonal=delta)
    t = np.linspace(M, np.maximum(U, V), 20_001)
    shortfall = np.abs(np.sin(3 * np.pi * t)) * (0.06 + 0.03 * t)
    assert_allclose(lower.cdf(POINTS), M - shortfall.min(0), atol=2e-5)
    assert_allclose(upper.cdf(POINTS), np.minimum(M, np.maximum(U, V) - shortfall.max(0)), atol=1e-8)


def test_example_6_4_gives_a_proper_quasi_copula_that_is_differentiable():
    def upper(knee):
        delta = jc.Parametric(lambda t, knee: jnp.maximum(t - knee, 0) + jnp.maximum(t - 1 + knee, 0), knee=knee)
        return jc.bounds_given(diagonal=delta)[1]

    assert_allclose(upper(1 / 3).volume([1 / 3, 1 / 3], [2 / 3, 2 / 3]), -1 / 3)
    report = jc.check(upper(1 / 3), grid=6)
    assert report.is_quasi_copula & ~report.is_copula
    slopes = jax.jit(jax.grad(lambda knee, u: upper(knee).cdf(u), (0, 1)))(0.3, np.array([0.35, 0.5]))
    assert_allclose(np.append(*slopes), [-1, 0, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("facts", "message"),
    [
        ({}, "got none"),
        ({"tau": 0.1, "rho": 0.2}, "got tau and rho"),
        ({"tau": 1.5}, "-1 <= tau <= 1"),
        ({"beta": -2}, "-1 <= beta <= 1"),
        ({"point": (0.5, 0.5)}, r"\(a, b, value\)"),
        ({"point": (0.5, 0.4, 0.45)}, r"No copula has the value 0.45 at \(0.5, 0.4\)"),
        ({"diagonal": lambda t: t**3}, "slope|Lipschitz|2"),
    ],
)
def test_bad_input(facts, message):
    with pytest.raises(ValueError, match=message):
        jc.bounds_given(**facts)


def test_an_impossible_traced_fact_gives_nan():
    assert np.isnan(jax.jit(lambda beta: jc.bounds_given(beta=beta)[1].cdf([0.3, 0.4]))(1.5))
