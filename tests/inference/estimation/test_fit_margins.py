import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcop as jc
from jaxcop import margins

exhaustive = pytest.mark.exhaustive
WAITS = np.random.default_rng(0).exponential(2.0, 200)


def scores(count, rho=0.6, dim=2):
    return np.random.default_rng(1).multivariate_normal(np.zeros(dim), rho + (1 - rho) * np.eye(dim), count)


def test_a_lone_margin_takes_any_column_and_prints():
    for x in (WAITS, list(WAITS), pd.DataFrame({"wait": WAITS}), pd.Series(WAITS, name="wait")):
        result = jc.fit(margins.Exponential, x)
        assert_allclose(result.model.rate, 1 / WAITS.mean())
    assert_allclose(result.stderr.rate, result.model.rate / np.sqrt(200), rtol=1e-5)
    assert_allclose(result.aic, 2 + 400 * (1 + np.log(WAITS.mean())))
    assert "from 200 rows of wait" in str(result)
    assert result.parameter_names == ("rate",)


def test_weights_censoring_and_gaps_give_the_exponentials_closed_form():
    weights, x = np.resize([1.0, 2, 0], 200), np.where(np.arange(200) < 9, np.nan, np.minimum(WAITS, 3))
    events, exposure = weights[9:] @ (WAITS < 3)[9:], weights[9:] @ x[9:]
    for options in ({"censored": WAITS >= 3}, {"upper": np.where(WAITS >= 3, np.inf, x)}):
        result = jc.fit(margins.Exponential(), x, weights=weights, nan="omit", **options)
        assert_allclose([result.model.rate, result.stderr.rate], [events / exposure, events**0.5 / exposure], rtol=1e-5)


def test_bad_requests_name_their_cause():
    for error, message, model, x, options in [
        (ValueError, "one column", margins.Normal, scores(9), {}),
        (ValueError, "constant", margins.Normal, np.ones(9), {}),
        (ValueError, "Row 2.*Gamma margin", margins.Gamma, [np.nan, 1, -1, 2, 3], {"nan": "omit"}),
        (ValueError, "whole numbers", margins.Binomial(3, 0.5), [0, 1, 4], {}),
        (ValueError, "exact values", margins.Kernel, WAITS, {"censored": WAITS > 3}),
        (ValueError, "no other method", margins.Normal, WAITS, {"method": "tau"}),
        (ValueError, "1 value.*below loc", margins.GeneralizedPareto(2.0), [1, 3, 4], {"fixed": "loc"}),
        (TypeError, "trials", margins.Binomial, [0, 1, 4], {}),
        (TypeError, "a law to inflate", margins.ZeroInflated, [0, 1, 4], {}),
    ]:
        with pytest.raises(error, match=message):
            jc.fit(model, x, **options)


@exhaustive
@pytest.mark.parametrize(
    ("model", "law", "held"),
    [
        (margins.Beta, stats.beta(0.6, 3), {"floc": 0, "fscale": 1}),
        (margins.Gamma, stats.gamma(2, scale=1e4), {"floc": 0}),
        (margins.GEV, stats.genextreme(0.2, 300, 40), {"loc": 300, "scale": 40}),
        (margins.GeneralizedPareto(30.0), stats.genpareto(0.3, 30, 500), {"floc": 30}),
        (margins.GeneralizedPareto(30.0), stats.genpareto(-0.3, 30, 0.01), {"floc": 30}),
    ],
)
def test_the_likelihood_reaches_scipys_optimum(model, law, held):
    x = law.rvs(300, random_state=0)
    result = jc.fit(model, x, fixed=() if isinstance(model, type) else "loc")
    expected = law.dist.logpdf(x, *law.dist.fit(x, *law.args[: law.dist.numargs], **held)).sum()
    assert result.converged
    assert -1e-6 < result.log_likelihood - expected < 1e-3


@exhaustive
def test_counts_have_their_closed_forms():
    x = np.random.default_rng(0).binomial(6, 0.3, 400)
    result = jc.fit(margins.Binomial(6, 0.9), x)
    p = x.mean() / 6
    assert_allclose([result.model.p, result.stderr.p], [p, np.sqrt(p * (1 - p) / 2400)], rtol=1e-5)
    result, shares = jc.fit(margins.Ordinal, x), np.bincount(x) / 400
    assert_allclose(result.stderr.probabilities, np.sqrt(shares * (1 - shares) / 400), rtol=1e-4)
    assert_allclose(jc.fit(margins.NegativeBinomial, x**2).model.mean, np.mean(x**2), rtol=1e-7)
    assert jc.fit(margins.NegativeBinomial, x).at_boundary
    assert_allclose(jc.fit(margins.Ordinal, 2 * x).model.probabilities[::2], shares, atol=1e-5)


@exhaustive
def test_an_end_of_the_support_is_set_from_the_data_and_counted():
    result = jc.fit(margins.GeneralizedPareto, 50 + WAITS)
    assert 49.9 < result.model.loc < 50 + WAITS.min()
    assert (bool(result.converged), result.num_parameters, result.parameter_names) == (True, 3, ("scale", "shape"))
    assert "no peak" in str(result)
    u = stats.norm.cdf(scores(200))
    result = jc.fit(jc.Joint(jc.Gaussian(0.1), [margins.Uniform, margins.Uniform()]), u, fixed="margins[1]")
    assert result.converged
    assert_allclose([result.model.margins[0].high, result.copula.correlation[0, 1]], [1, 0.6], atol=0.1)


@exhaustive
def test_a_lone_margin_under_vmap_grad_and_bootstrap():
    x = WAITS.reshape(4, 50)
    assert_allclose(jax.vmap(lambda x: jc.fit(margins.Exponential, x).model.rate)(x), 1 / x.mean(1))
    slopes = jax.grad(lambda x: jc.fit(margins.Normal, x).model.scale)(WAITS)
    assert_allclose(slopes, (WAITS - WAITS.mean()) / (200 * WAITS.std()), rtol=1e-6)
    replicates = jc.bootstrap(jax.random.key(0), margins.Normal, WAITS)
    assert_allclose(replicates.model.loc.std(), WAITS.std() / np.sqrt(200), rtol=0.15)
    assert "97.5%" in str(replicates)
    assert jc.fit(margins.Gamma, jax.numpy.asarray(WAITS, np.float32)).converged


@exhaustive
def test_classes_in_a_joint_start_from_the_data():
    x = 1e3 + 50 * scores(200)
    result = jc.fit(jc.Joint(jc.StudentT(0.1, 9.0), [margins.Normal, margins.StudentT]), x, fixed="df")
    assert "margins[1].df" in result.parameter_names
    start = jc.Joint(jc.StudentT(0.1, 9.0), [margins.Normal(), margins.StudentT(5.0)])
    assert_allclose(result.log_likelihood, jc.fit(start, x, fixed="copula.df").log_likelihood, rtol=1e-7)


@exhaustive
def test_kernel_classes_are_estimated_and_held():
    z = scores(500)
    result = jc.fit(jc.Joint(jc.Gaussian(0.1), [margins.Kernel, margins.Kernel]), np.exp(2 * z))
    assert_allclose(result.copula.correlation, np.corrcoef(z.T), atol=0.03)
    assert_allclose(result.log_likelihood, result.model.log_prob(np.exp(2 * z)).sum())
    assert "taken as known" in str(result)
    with pytest.warns(RuntimeWarning, match="taken as known"):
        result.derive(lambda joint: joint.margins[0].icdf(0.9))
    assert "Kernel" in str(jc.fit(margins.Kernel, WAITS))


def rainfall(z, p=0.3):
    return -np.log(np.minimum(stats.norm.sf(z) / (1 - p), 1))


def mixed_rows(rho, p, rate, loc, scale, x):
    """A Gaussian copula's log-likelihood, with a zero-inflated exponential and then a normal margin."""
    first = stats.norm.isf((1 - p) * np.exp(-rate * x[:, 0]))
    given = stats.norm(rho * (x[:, 1] - loc) / scale, np.sqrt(1 - rho**2))
    wet = given.logpdf(first) - stats.norm.logpdf(first) + np.log((1 - p) * rate) - rate * x[:, 0]
    return np.where(x[:, 0] == 0, given.logcdf(first), wet) + stats.norm.logpdf(x[:, 1], loc, scale)


def mixed_case():
    z = scores(300)
    joint = jc.Joint(jc.Gaussian(0.5), [margins.ZeroInflated(margins.Exponential(1.2), 0.2), margins.Normal()])
    return joint, np.column_stack([rainfall(z[:, 0]), z[:, 1]])


def flat(joint):
    first, second = joint.margins
    return np.array([joint.copula.correlation[0, 1], first.p, first.margin.rate, second.loc, second.scale])


@exhaustive
def test_a_mixed_margins_likelihood_and_its_maximum():
    joint, x = mixed_case()
    assert_allclose(jc.log_likelihood(joint, x, x), mixed_rows(*flat(joint), x), rtol=1e-9)
    assert_allclose(jax.jit(jc.log_likelihood)(joint, x, x), mixed_rows(*flat(joint), x), rtol=1e-9)
    bounds = [(0, 0.9), (0.1, 0.5), (0.5, 2), (-1, 1), (0.5, 2)]
    best = optimize.minimize(lambda values: -mixed_rows(*values, x).sum(), flat(joint), bounds=bounds, tol=1e-13)
    for result in (jc.fit(joint, x), jax.jit(jc.fit)(joint, x)):
        assert_allclose(flat(result.model), best.x, atol=1e-5)
        assert_allclose(result.log_likelihood, -best.fun)


@exhaustive
def test_a_mixed_margin_in_two_stages_and_in_a_regression():
    joint, x = mixed_case()
    classes = jc.Joint(joint.copula, [margins.ZeroInflated(margins.Exponential, 0.1), margins.Normal])
    result, dry = jc.fit(classes, x, method="two_stage"), np.mean(x[:, 0] == 0)
    assert_allclose([flat(result.model)[1], flat(result.stderr)[1]], [dry, np.sqrt(dry * (1 - dry) / 300)], rtol=1e-5)
    assert_allclose(result.log_likelihood, mixed_rows(*flat(result.model), x).sum())
    covariates = {"season": np.sin(np.arange(300))}
    result = jc.fit(jc.Regression(joint, {"p": ["season"]}), x, covariates=covariates)
    rows = result.model.at(covariates)
    first, second = rows.margins
    values = rows.copula.correlation[0, 1], first.p, first.margin.rate, second.loc, second.scale
    assert result.converged
    assert_allclose(result.log_likelihood, mixed_rows(*map(np.asarray, values), x).sum())


@exhaustive
def test_mixed_margins_with_gaps_in_three_dimensions():
    x = rainfall(scores(300, dim=3))
    x[:, 2], x[::7, 0] = scores(300, dim=3)[:, 2], np.nan
    wet = margins.ZeroInflated(margins.Kernel, 0.1)
    result = jc.fit(jc.Joint(jc.Gaussian(np.eye(3)), [wet, wet, margins.Normal]), x, nan="marginalize")
    assert_allclose(result.copula.correlation, 0.6 + 0.4 * np.eye(3), atol=0.1)
    ends = (np.where(np.isnan(x), end, x) for end in (-np.inf, np.inf))
    assert_allclose(result.log_likelihood, jc.log_likelihood(result.model, *ends).sum())


@exhaustive
def test_a_vine_tree_by_tree_agrees_with_two_stages():
    x = scores(400, dim=3)
    x[:, :2] = rainfall(x[:, :2], 0.2)
    wet = margins.ZeroInflated(margins.Exponential, 0.1)
    joint = jc.Joint(jc.Vine({(0, 1): jc.Frank(1.0)}), [wet, wet])
    by_trees = jc.fit(joint, x[:, :2], method="sequential")
    by_stages = jc.fit(jc.Joint(jc.Frank(1.0), [wet, wet]), x[:, :2], method="two_stage")
    assert_allclose(by_trees.log_likelihood, by_stages.log_likelihood, rtol=1e-6)
    assert_allclose(by_trees.covariance, by_stages.covariance, rtol=1e-3, atol=1e-7)
    vine = jc.Vine({(0, 1): jc.Frank(1.0), (1, 2): jc.Frank(1.0), (0, 2, 1): jc.Frank(1.0)})
    result = jc.fit(jc.Joint(vine, [wet, wet, margins.Normal]), x, method="sequential")
    assert result.converged
    assert_allclose(result.log_likelihood, jc.log_likelihood(result.model, x, x).sum(), rtol=1e-5)


@exhaustive
def test_two_stage_intervals_cover_with_a_mixed_margin():
    joint, rng, inside = mixed_case()[0], np.random.default_rng(0), []
    for z in rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (300, 300)):
        result = jc.fit(joint, np.column_stack([rainfall(z[:, 0]), z[:, 1]]), method="two_stage")
        inside.append(np.abs(flat(result.model) - [0.6, 0.3, 1, 0, 1]) < 1.96 * flat(result.stderr))
    assert_allclose(np.mean(inside, 0), 0.95, atol=0.04)


@exhaustive
def test_a_chain_with_a_mixed_margin():
    series = mixed_case()[1][:, 0]
    chain = jc.fit(jc.MarkovChain(jc.Frank(1.0), margins.ZeroInflated(margins.Exponential(), 0.2)), series)
    margin, pairs = chain.model.margin, np.column_stack([series[:-1], series[1:]])
    together = jc.log_likelihood(jc.Joint(chain.copula, [margin, margin]), pairs, pairs)
    assert_allclose(chain.log_likelihood, together.sum() - margin.log_prob(series[1:-1]).sum())
