"""The estimators other than plain likelihood, and the standard errors of all against simulation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from tests.bestiary.everyday import shock_cdf, users_copula

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def tied():
    return np.round(stats.norm.ppf(np.asarray(jc.Clayton(2.0).sample(KEY, 300))), 1)


def test_inversions_match_scipy_with_ties(tied):
    tau, rho = stats.kendalltau(*tied.T).statistic, stats.spearmanr(tied).statistic
    assert_allclose(jc.fit(jc.Clayton, tied, method="tau", stderr=False).copula.theta, 2 * tau / (1 - tau), rtol=1e-8)
    gaussian = jc.fit(jc.Gaussian, tied, method="rho", stderr=False).copula
    assert_allclose(gaussian.correlation[0, 1], 2 * np.sin(np.pi * rho / 6), rtol=1e-10)


def test_weighted_tau_is_that_of_repeated_rows(tied):
    weights = np.resize([3, 0, 1], len(tied))
    tau = stats.kendalltau(*np.repeat(tied, weights, 0).T).statistic
    result = jc.fit(jc.Gaussian, tied, method="tau", weights=weights, stderr=False)
    assert_allclose(result.copula.correlation[0, 1], np.sin(np.pi * tau / 2), rtol=1e-10)


def test_tau_inversion_repairs_its_matrix_and_says_so():
    x = np.array([[0, 0, 1, 1], [1, 2, 0, 3], [2, 1, 4, 0], [3, 4, 2, 2], [4, 3, 3, 4]])
    implied = np.sin(np.pi / 2 * np.array([[stats.kendalltau(a, b).statistic for a in x.T] for b in x.T]))
    assert np.linalg.eigvalsh(implied)[0] < 0
    result = jc.fit(jc.Gaussian, x, method="tau", stderr=False)
    assert np.linalg.eigvalsh(result.copula.correlation)[0] > 0
    assert_allclose(result.copula.correlation, implied, atol=0.2)
    assert "was repaired" in str(result)


def test_student_t_by_tau_takes_df_from_the_likelihood():
    x = jc.StudentT(0.5, 3.0).sample(KEY, 3000)
    result = jc.fit(jc.StudentT, x, method="tau")
    assert abs(result.copula.df - 3) < 3 * result.stderr.df < 1.2
    assert_allclose(result.copula.correlation[0, 1], np.sin(np.pi / 2 * stats.kendalltau(*np.asarray(x).T).statistic))


def test_one_measure_cannot_fit_two_parameters(tied):
    with pytest.raises(ValueError, match="cannot determine"):
        jc.fit(jc.StudentT, tied, method="rho")


def test_a_users_singular_function_is_found_out():
    x = users_copula(shock_cdf, alpha=0.4).sample(KEY, 4000)
    result = jc.fit(users_copula(shock_cdf, alpha=0.0), x)
    assert result.method == "least_squares"
    assert abs(result.copula.alpha - 0.4) < 3 * result.stderr.alpha < 0.06
    assert np.isnan(result.log_likelihood)
    with pytest.raises(ValueError, match="singular part"):
        jc.fit(users_copula(shock_cdf, alpha=0.4), x, method="mle")


@pytest.mark.parametrize(
    "options",
    [{}, {"margins": "uniform"}, {"method": "tau"}, {"method": "beta"}],
    ids=["ranks", "known", "tau", "beta"],
)
def test_95_percent_intervals_cover(options):
    """benchmarks/coverage.py does this for every method."""
    samples = jc.Clayton(2.0).sample(KEY, (1500, 500))
    results = jax.jit(jax.vmap(lambda x: jc.fit(jc.Clayton, x, **options)))(samples)
    assert 0.93 <= np.mean(np.abs(results.copula.theta - 2) < 1.96 * results.stderr.theta) <= 0.97


def test_the_bootstrap_agrees_with_the_standard_error(tied):
    replicates = jc.bootstrap(KEY, jc.Clayton, tied, replicates=400)
    assert replicates.converged.all()
    assert_allclose(np.std(replicates.copula.theta), jc.fit(jc.Clayton, tied).stderr.theta, rtol=0.15)


@pytest.mark.exhaustive
def test_a_chain_by_ranks_and_with_its_margin():
    """A Gaussian chain is an autoregression, whose coefficient has variance (1 − ρ²)/n."""
    paths = np.asarray(jc.MarkovChain(jc.Gaussian(0.6), jc.margins.Normal(3.0, 2.0)).sample(KEY, (20, 5000)))
    for margin in (None, jc.margins.Normal()):
        results = [jc.fit(jc.MarkovChain(jc.Gaussian(0.0), margin), path) for path in paths]
        result, path = results[0], paths[0]
        assert_allclose(result.copula.correlation[0, 1], np.corrcoef(path[1:], path[:-1])[0, 1], atol=2e-3)
        errors = np.mean([r.stderr.copula.correlation for r in results], 0)
        assert_allclose(errors[0, 1], 0.8 / np.sqrt(5000), rtol=0.07)
    assert_allclose(result.stderr.margin.loc, 2 * np.sqrt(1.6 / 0.4 / 5000), rtol=0.05)
    assert_allclose(result.log_likelihood, result.model.log_prob(path))


def test_a_chain_of_counts():
    truth = jc.MarkovChain(jc.Clayton(1.5), jc.margins.Poisson(3.0))
    path = np.asarray(truth.sample(KEY, 600))
    result = jc.fit(jc.MarkovChain(jc.Clayton(0.5), jc.margins.Poisson(1.0)), path)
    assert_allclose(result.log_likelihood, result.model.log_prob(path))
    assert_allclose(jax.tree.leaves(jax.grad(lambda chain: chain.log_prob(path))(result.model)), 0, atol=1e-4)
    assert abs(result.model.margin.rate - 3) < 3 * result.stderr.margin.rate < 0.5


def test_two_stage_errors_match_the_formula_for_normal_data():
    """The stages then give the sample's correlation, whose variance is (1 − ρ²)²/n."""
    x = np.random.default_rng(0).multivariate_normal([1e6, 0], [[1e4, 0.06], [0.06, 1e-6]], 4000)
    result = jc.fit(jc.Joint(jc.Gaussian(0.0), [jc.margins.Normal()] * 2), x, method="two_stage")
    assert_allclose(result.copula.correlation, np.corrcoef(x.T), rtol=1e-7)
    assert_allclose([margin.loc for margin in result.stderr.margins], x.std(0) / np.sqrt(4000), rtol=1e-5)
    assert_allclose(result.stderr.copula.correlation[0, 1], 0.64 / np.sqrt(4000), rtol=0.06)
