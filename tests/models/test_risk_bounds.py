import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop import margins
from jaxcop._models.risk.bounds import _bound
from jaxcop._models.risk.ceiling import ceiling
from jaxcop._models.risk.rearrangement import least_sum
from jaxcop._models.risk.terms import term_of

exhaustive = pytest.mark.exhaustive


@pytest.mark.parametrize("count", [3, 8, 648])
def test_equal_pareto_terms_have_their_closed_form(count):
    levels = np.array([0.9, 0.99])
    mean_below = (2 - 2 * np.sqrt(1 - levels)) / levels - 1
    best = np.maximum(count * mean_below, (1 - levels) ** -0.5 - 1)
    worst = 2 * np.sqrt(count * (count - 1) / (1 - levels)) - count
    assert_allclose(jc.risk_bounds([margins.Lomax(2.0)] * count, levels), [best, worst], rtol=1e-4)


def test_rearranging_brackets_the_ceiling_of_unequal_terms():
    terms = [term_of(margins.Lomax(shape), 2, 0.95, True, np.dtype(float)) for shape in (0.8, 2.0, 5.0)]
    high = ceiling(terms)
    assert high * 0.998 < least_sum(terms, 2**13, 1, 2 * high, 1e-5 * high) <= high


def test_normal_terms_mix_to_their_tail_means():
    mean = 20 * stats.norm.pdf(stats.norm.ppf(0.9))
    assert_allclose(jc.risk_bounds([margins.Normal()] * 20, 0.9), [-mean / 0.9, mean / 0.1], rtol=1e-3)


@exhaustive
@pytest.mark.parametrize(
    "pair", [(margins.Lomax(0.7), margins.Lomax(3.0, 10.0)), (margins.LogNormal(), margins.Normal())]
)
def test_the_search_agrees_with_the_formula_for_two(pair):
    found = [_bound([(margin, 1) for margin in pair], 0.95, is_worst, np.dtype(float)) for is_worst in (False, True)]
    assert_allclose(found, jc.risk_bounds(pair, 0.95), rtol=1e-3)


@exhaustive
def test_atoms():
    # Twenty defaults at once can have the probability 0.01, and a value-at-risk needs more than that.
    assert_allclose(jc.risk_bounds([margins.Bernoulli(0.002)] * 100, 0.99), [0, 19])
    assert_allclose(jc.risk_bounds([margins.Empirical([1.0, 2.0, 3.0])] * 3, 0.01), [3, 6])
    samples = np.random.default_rng(0).lognormal(size=(3, 1500))
    with pytest.warns(RuntimeWarning, match="holds but may not be sharp"):
        upper = jc.risk_bounds(map(margins.Empirical, samples), 0.99)[1]
    assert np.sort(samples)[:, -16].sum() < upper < samples.max(1).sum()


@exhaustive
def test_float32():
    laws = [margins.LogNormal(0.0, scale) for scale in (0.3, 1.0, 2.0)] * 3
    found = jc.risk_bounds(jax.tree.map(np.float32, laws), np.float32(0.99))
    assert found[0].dtype == np.float32
    assert_allclose(found, jc.risk_bounds(laws, 0.99), rtol=1e-3)


def test_bad_input():
    unit = margins.Uniform()
    with pytest.raises(ValueError, match="0 < level < 1"):
        jc.risk_bounds([unit] * 3, 99)
    with pytest.raises(TypeError, match="list of margins"):
        jc.risk_bounds(unit, 0.9)
    with pytest.raises(ValueError, match="single margins"):
        jc.risk_bounds([margins.Normal(np.zeros(2))] * 3, 0.9)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda level: jc.risk_bounds([unit] * 3, level))(0.9)
