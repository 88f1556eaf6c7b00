"""Censored, discrete and missing values: the likelihood, and fits through it."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxcop as jc
from jaxcop._inference.data.ranks import ProductLimitRanks, rank_columns

KEY = jax.random.key(0)
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])

LOWER = np.array([[0.3, 0.6], [0.3, 0.6], [0.0, 0.6], [0.3, 0.2], [0.3, 0.0], [0.3, 0.0]])
UPPER = np.array([[0.3, 0.6], [0.3, 1.0], [0.4, 0.6], [0.5, 1.0], [0.3, 1.0], [0.5, 1.0]])


def by_hand(c):
    values = [c.pdf([0.3, 0.6]), 1 - c.hfunc([0.3, 0.6]), c.hfunc([0.4, 0.6], 1), c.volume(LOWER[3], UPPER[3]), 1, 0.2]
    return np.log(values)


def test_each_kind_of_row():
    c = jc.rotate(jc.Clayton(2.0), 270)
    assert_allclose(jc.log_likelihood(c, LOWER, UPPER), by_hand(c), atol=1e-12)
    assert_allclose(jc.log_likelihood(c, LOWER[:1]), by_hand(c)[:1])


def test_traced_bounds_and_a_parameter_for_each_row():
    def rows(theta, lower, upper):
        return jc.log_likelihood(jc.Clayton(theta), lower, upper)

    ahead, here, behind = (by_hand(jc.Clayton(theta)) for theta in (2 + 1e-5, 2.0, 2 - 1e-5))
    gradient = jax.jit(jax.grad(lambda *arguments: (rows(*arguments).sum(), rows(*arguments)), has_aux=True))
    slopes, values = gradient(np.full(6, 2.0), LOWER, UPPER)
    assert_allclose(values, here, atol=1e-12)
    assert_allclose(slopes, (ahead - behind) / 2e-5, atol=1e-8)


def test_a_gaussian_row_with_every_kind_at_once():
    lower, upper = np.array([[0.2, 0.7, 0.4], [0.6, 0.0, 0.4]]), np.array([[0.5, 0.7, 1.0], [0.6, 1.0, 0.4]])
    slope = MATRIX[[0, 2], 1]
    rest = stats.multivariate_normal(slope * special.ndtri(0.7), MATRIX[::2, ::2] - np.outer(slope, slope))
    box = rest.cdf(special.ndtri([0.5, 1.0]), lower_limit=special.ndtri([0.2, 0.4]))
    expected = [np.log(box), jc.Gaussian(-0.3).log_prob([0.6, 0.4])]
    assert_allclose(jc.log_likelihood(jc.Gaussian(MATRIX), lower, upper), expected, atol=1e-9)


def test_thirty_censored_coordinates_need_no_sum_over_corners():
    lower = np.linspace(0.05, 0.3, 31)
    upper = np.append(lower[0], np.ones(30))
    survival = jc.reflect(jc.Clayton(2.0, 31), range(31))
    assert_allclose(np.exp(jc.log_likelihood(survival, lower, upper)), jc.Clayton(2.0, 31).hfunc(1 - lower))
    # With equal correlations of 1/2, given the first score z the common factor is N(z/√2, 1/2).
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    scores = special.ndtri(lower)
    above = special.ndtr((scores[0] + nodes[:, None]) / np.sqrt(2) - np.sqrt(2) * scores[1:]).prod(-1)
    found = jc.log_likelihood(jc.Gaussian((1 + np.eye(31)) / 2), lower, upper)
    assert_allclose(np.exp(found), above @ weights / weights.sum(), atol=3e-4)


def test_a_probability_that_cancels_is_integrated_instead():
    c = jc.Clayton(8.0)
    mass = integrate.quad(lambda v: 9 * (1e-3 * v) ** -9 * (1e24 + v**-8 - 1) ** -2.125, 0.6, 1, epsabs=0)[0]
    assert mass < 1e-20
    assert_allclose(jc.log_likelihood(c, [1e-3, 0.6], [1e-3, 1.0]), np.log(mass), atol=1e-4)


def test_reversed_bounds_are_refused():
    with pytest.raises(ValueError, match="lower <= upper"):
        jc.log_likelihood(jc.Gaussian(0.5), UPPER, LOWER)


def test_censored_ranks_are_kaplan_and_meier():
    rng = np.random.default_rng(0)
    x, censored = np.round(rng.exponential(size=(60, 1)), 1), rng.uniform(size=(60, 1)) < 0.3
    found = ProductLimitRanks(np.ones(60), rank_columns(x)[1][:, 0], censored[:, 0]).values()[:, None]
    estimate = stats.ecdf(stats.CensoredData(x[~censored], right=x[censored])).cdf.evaluate
    expected = np.where(censored, estimate(x), (estimate(x) + estimate(x - 0.01)) / 2)
    assert_allclose(found, (60 * expected + 0.5) / 61)


def test_censoring_and_missing_values_do_not_bias_a_ranked_fit():
    rng, x = np.random.default_rng(0), np.asarray(jc.Clayton(2.0).sample(KEY, 3000))
    limits = rng.uniform(0, 1.5, x.shape)
    seen = np.where(rng.uniform(size=x.shape) < 0.1, np.nan, np.minimum(x, limits))
    result = jc.fit(jc.Clayton, seen, censored=x > limits, nan="marginalize")
    assert abs(result.copula.theta - 2) < 3 * result.stderr.theta < 0.35
    assert jc.fit(jc.Clayton, seen, nan="omit", stderr=False).num_observations == (~np.isnan(seen)).all(1).sum()


def lomax_gumbel():
    return jc.Joint(jc.Gumbel(1.2), [jc.margins.Lomax(2.0, 1.0), jc.margins.Lomax(2.0, 1.0)])


def test_insurance_claims_fitted_jointly_with_censoring(real_data):
    loss = real_data("loss")
    censored = np.stack([loss["censored"] == 1, np.zeros(len(loss), bool)], -1)
    result = jc.fit(lomax_gumbel(), loss[["loss", "alae"]], censored=censored)
    margin = result.model.margins[0]
    assert_allclose([result.copula.theta, margin.shape, margin.scale], [1.45329, 1.12199, 14040.8], rtol=2e-5)
    assert_allclose(result.log_likelihood, -31748.81, atol=0.01)
    assert "margins[alae].scale" in str(result)


def test_insurance_claims_in_two_stages(real_data):
    x = real_data("loss")[["loss", "alae"]].to_numpy(float)
    staged = jc.fit(jc.Joint(jc.Frank(1.0), lomax_gumbel().margins), x, method="two_stage")
    u = np.stack([margin.cdf(x[:, k]) for k, margin in enumerate(staged.model.margins)], -1)
    known = jc.fit(jc.Frank, u, margins="uniform")
    assert_allclose(staged.copula.theta, known.copula.theta, rtol=1e-7)
    assert_allclose([known.copula.theta, known.stderr.theta], [3.114, 0.169], atol=1e-3)
    assert_allclose(known.log_likelihood, 172.6, atol=0.05)


def test_discrete_and_interval_data():
    truth = jc.Joint(jc.Clayton(2.0), [jc.margins.Poisson(4.0), jc.margins.Exponential(0.5)])
    x = np.asarray(truth.sample(KEY, 1000))
    lower, upper = np.stack([x[:, 0], np.floor(x[:, 1])], -1), np.stack([x[:, 0], np.ceil(x[:, 1])], -1)
    start = jc.Joint(jc.Clayton(0.5), [jc.margins.Poisson(1.0), jc.margins.Exponential(1.0)])
    result = jc.fit(start, lower, upper=upper)
    misses = jax.tree.map(lambda a, b, error: abs(a - b) / error, result.model, truth, result.stderr)
    assert max(jax.tree.leaves(misses)) < 3
    cells = result.model.cdf(upper) - result.model.cdf(upper - [1, 0]) - result.model.cdf(upper - [0, 1])
    assert_allclose(result.log_likelihood, np.log(cells + result.model.cdf(upper - 1)).sum(), rtol=1e-8)
