"""Quasi-copulas, and the negative masses of Nelsen's section 6.2."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.families.oracles import SQUARE


def exercise_2_11(u):
    s = u.sum()
    middle = jnp.minimum(jnp.minimum(u.min(), 1 / 3), s - 2 / 3)
    return jnp.where((s >= 2 / 3) & (s <= 4 / 3), middle, jnp.maximum(s - 1, 0))


def modular_sum(theta):
    """Example 3.4: U + V = θ modulo 1."""
    return jc.Shuffle([theta, 1 - theta], [0, 1], [True, True])


def test_the_most_negative_rectangle():
    q = jc.QuasiCopula(exercise_2_11)
    report = jc.check(q, grid=3)
    assert report.is_quasi_copula
    assert not report.is_copula
    assert_allclose([report.min_volume, q.volume([1 / 3] * 2, [2 / 3] * 2)], -1 / 3)
    assert not hasattr(q, "sample")


def test_envelopes_of_copulas():
    """Example 6.3: that proper quasi-copula is the infimum of two copulas; the book says the supremum."""
    pair = [modular_sum(1 / 3), modular_sum(2 / 3)]
    assert_allclose(jc.infimum(pair).cdf(SQUARE), jc.QuasiCopula(exercise_2_11).cdf(SQUARE), atol=1e-15)
    assert_allclose(jc.supremum(pair).cdf(SQUARE), np.maximum(*(c.cdf(SQUARE) for c in pair)))


def test_exercise_3_9_is_a_shuffle():
    (u, v), theta = SQUARE.T, 0.3
    cases = [(u <= 1 - theta) & (v >= theta), (u >= 1 - theta) & (v <= theta)]
    expected = np.select(cases, [np.minimum(u, v - theta), np.minimum(u + theta - 1, v)], np.maximum(u + v - 1, 0))
    assert_allclose(jc.Shuffle([1 - theta, theta], [1, 0]).cdf(SQUARE), expected, atol=1e-15)


def test_the_lower_bound_has_unbounded_negative_mass():
    n = 7
    index_sum = np.indices((n, n, n)).sum(0) + 3
    expected = (1.0 * (index_sum == 2 * n + 1) - (index_sum == 2 * n + 2)) / n
    assert_allclose(jc.grid_volumes(jc.FrechetLowerBound(3), n), expected, atol=1e-14)
    assert_allclose(jc.check(jc.FrechetLowerBound(3), grid=n).negative_mass, math.comb(n, 2) / n)
    assert_allclose(jc.FrechetLowerBound(6).volume([0.5] * 6, [1.0] * 6), 1 - 6 / 2)


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda u: u.prod() ** 2, "uniform margins"),
        (lambda u: u.prod() * (1 + 3 * (1 - u).prod()), "slopes of at most 1|never decreases"),
        (lambda u: u.max(), "the value 0 where a coordinate is 0"),
    ],
)
def test_refusals(fn, message):
    with pytest.raises(ValueError, match=message):
        jc.QuasiCopula(fn)


def test_envelopes_need_matching_members():
    with pytest.raises(ValueError, match="one dimension"):
        jc.supremum([jc.Independence(), jc.Independence(3)])
    with pytest.raises(TypeError, match="non-empty list"):
        jc.infimum([])
