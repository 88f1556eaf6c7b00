"""Regression, against statsmodels where the copula is independence, and against known truths."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc

M, KEY, exhaustive = jc.margins, jax.random.key(0), pytest.mark.exhaustive
RNG, ROWS = np.random.default_rng(0), 600
FRAME = pd.DataFrame(
    {
        "year": RNG.uniform(1990, 2020, ROWS),
        "smoker": RNG.uniform(size=ROWS) < 0.3,
        "region": RNG.choice(["west", "NaN", "east"], ROWS),
    }
)
AGE = (FRAME.year.to_numpy() - 2005) / 10
DESIGN = np.column_stack([np.ones(ROWS), FRAME.year, FRAME.smoker, FRAME.region == "east", FRAME.region == "west"])
U = np.asarray(stats.norm.cdf(RNG.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], ROWS)))


def test_independent_responses_give_the_generalised_linear_models(tmp_path):
    sm = pytest.importorskip("statsmodels.api")
    y = pd.DataFrame({"cost": 1e4 * (AGE + stats.norm.ppf(U[:, 0])), "visits": RNG.poisson(np.exp(1 + 0.4 * AGE))})
    joint = jc.Joint(jc.Independence(), [M.Normal(), M.Poisson(1.0)])
    model = jc.Regression(joint, {"loc": ["year", "smoker", "region"], "margins[1].rate": ["year"]})
    result = jc.fit(model, y, covariates=FRAME.sample(frac=1, random_state=0))
    linear, poisson = sm.OLS(y.cost, DESIGN).fit(), sm.Poisson(y.visits, DESIGN[:, :2]).fit(disp=0)
    assert_allclose(result.model.coefficients["loc"], linear.params, rtol=1e-6)
    assert_allclose(result.stderr.coefficients["loc"], linear.bse * np.sqrt(1 - 5 / ROWS), rtol=1e-5)
    assert_allclose(result.model.coefficients["margins[1].rate"], poisson.params, rtol=1e-6)
    assert_allclose(result.stderr.coefficients["margins[1].rate"], poisson.bse, rtol=1e-5)
    assert_allclose(result.log_likelihood, linear.llf + poisson.llf)
    assert result.num_parameters == 8 == len(result.parameter_names) and np.isnan(result.stderr.model.margins[1].rate)
    line = next(line for line in str(result).splitlines() if line.startswith("margins[visits].rate: year"))
    assert_allclose(float(line.split()[-1]), poisson.pvalues.iloc[1], rtol=0.05)

    jc.save(result.model, tmp_path / "model.json")
    loaded = jc.load(tmp_path / "model.json")
    assert loaded.coefficient_names["loc"] == ("(intercept)", "year", "smoker", "region[east]", "region[west]")
    for new in (FRAME[:5], pl.from_pandas(FRAME[:5]), pa.table(FRAME[:5]), FRAME[:5].astype({"region": "category"})):
        assert_allclose(loaded.at(new).margins[0].loc, linear.fittedvalues[:5], rtol=1e-6)
    assert_allclose(loaded.at(FRAME).log_prob(y).sum(), result.log_likelihood)
    with pytest.raises(ValueError, match="'region' has the category 'north'"):
        loaded.at(FRAME.assign(region="north"))


def test_the_links():
    joint = jc.Joint(jc.Gaussian(0.0), [M.Bernoulli(0.5), M.Normal()])
    terms = {name: [0] for name in ("correlation", "p", "loc", "scale")}
    rows = jc.Regression(joint, terms, coefficients=dict.fromkeys(terms, (0.1, 0.2))).at([[2.0]])
    found = rows.copula.correlation[0, 0, 1], rows.margins[0].p[0], rows.margins[1].loc[0], rows.margins[1].scale[0]
    assert_allclose(found, [np.tanh(0.5), 1 / (1 + np.exp(-0.5)), 0.5, np.exp(0.5)])
    matrix = np.array([[1, 0.5, 0.2], [0.5, 1, -0.4], [0.2, -0.4, 1]])
    model = jc.Regression(jc.Gaussian(matrix), {"correlation": [0]})
    partial = (-0.4 - 0.1) / np.sqrt(0.75 * 0.96)
    assert_allclose(model.coefficients["correlation"][:, 0], np.arctanh([0.5, 0.2, partial]))
    assert_allclose(model.at([[3.0]]).correlation[0], matrix)
    stacked = jc.Regression(jc.Factor(jc.Gaussian(np.array([0.5, 0.2, -0.4]))), {"correlation": [0]})
    assert_allclose(stacked.coefficients["correlation"][:, 0, 0], np.arctanh([0.5, 0.2, -0.4]))
    assert_allclose(stacked.at([[3.0]]).correlation[0, :, 0, 1], [0.5, 0.2, -0.4])


@exhaustive
def test_a_copula_on_ranks():
    truth = jc.Regression(jc.Gumbel(2.0), {"theta": ["age"]}, coefficients={"theta": [-0.3, 0.6]})
    x = np.asarray(truth.at({"age": AGE}).sample(KEY))
    result = jc.fit(jc.Regression(jc.Gumbel(1.1), {"theta": "age"}), x, covariates={"age": AGE})
    assert np.all(
        abs(result.model.coefficients["theta"] - np.array([-0.3, 0.6])) < 3 * result.stderr.coefficients["theta"]
    )


@exhaustive
@pytest.mark.parametrize("method", ["mle", "two_stage"])
def test_binary_and_censored_responses_with_gaps(method):
    joint = jc.Joint(jc.Frank(3.0), [M.Bernoulli(0.5), M.Weibull(1.5, 1.0)])
    values = {"theta": [3.0, 1.5], "p": [0.2, -0.7], "scale": [0.5, 0.3]}
    terms, frame = {name: ["age"] for name in values}, {"age": AGE}
    y = np.array(jc.Regression(joint, terms, coefficients=values).at(frame).sample(KEY))
    censored = np.column_stack([np.zeros(ROWS, bool), y[:, 1] > 3])
    y[:, 1], y[::9, 0], y[::45, 1] = np.minimum(y[:, 1], 3), np.nan, np.nan
    result = jc.fit(
        jc.Regression(joint, terms), y, covariates=frame, censored=censored, nan="marginalize", method=method
    )
    for name, expected in values.items():
        assert np.all(
            abs(result.model.coefficients[name] - np.array(expected)) < 3.5 * result.stderr.coefficients[name]
        )
    lower, upper = np.nan_to_num(y, nan=-np.inf, neginf=-np.inf), np.where(censored | np.isnan(y), np.inf, y)
    lower[np.isnan(y)] = -np.inf
    assert_allclose(jc.log_likelihood(result.model.at(frame), lower, upper).sum(), result.log_likelihood)


def test_the_likelihood_of_a_joint_by_its_definition():
    joint = jc.Joint(jc.FGM(0.6), [M.Poisson(2.0), M.Exponential(1.0)])
    (before, through), survival = stats.poisson.cdf([2, 3], 2), np.exp(-0.5)

    def above(u):
        return u * survival * (1 - 0.6 * (1 - u) * (1 - survival))

    found = jc.log_likelihood(joint, [[3, 0.5], [-np.inf, 0.5], [2.5, 0.5]], [[3, np.inf], [np.inf, 0.5], [2.5, 0.5]])
    assert_allclose(np.exp(found), [above(through) - above(before), survival, 0])


def test_fixed_margins_that_vary_by_row():
    margins = [M.Normal(AGE, 2.0), M.Normal(0.0, np.exp(AGE))]
    x = stats.norm.ppf(U) * np.column_stack([2 + 0 * AGE, np.exp(AGE)]) + np.column_stack([AGE, 0 * AGE])
    result = jc.fit(jc.Joint(jc.Frank(1.0), margins), x, fixed="margins")
    expected = jc.fit(jc.Frank, U, margins="uniform")
    assert_allclose(
        [result.copula.theta, result.stderr.copula.theta], [expected.copula.theta, expected.stderr.theta], rtol=1e-6
    )
    assert_allclose(result.model.log_prob(x).sum(), result.log_likelihood)
    assert len(str(result).splitlines()) < 12
    with pytest.raises(ValueError, match="name them in fixed="):
        jc.fit(jc.Joint(jc.Frank(1.0), margins), x)


@exhaustive
@pytest.mark.parametrize("batch_size", [None, 128])
def test_a_linear_network_finds_the_linear_fit(batch_size):
    joint = jc.Joint(jc.Frank(1.0), [M.Normal(), M.Normal()])
    x = stats.norm.ppf(U) + AGE[:, None] * [1.0, -0.5]
    network = jax.tree_util.Partial(lambda w, b, row: w @ row + b, jnp.zeros((3, 1)), jnp.zeros(3))
    model = jc.Regression(joint, network, fixed="scale")
    result = jc.fit(model, x, covariates=AGE[:, None], batch_size=batch_size, max_steps=1500)
    linear = jc.fit(jc.Regression(joint, {"theta": [0], "loc": [0]}), x, covariates=AGE[:, None], fixed="scale")
    assert result.converged and "fixed" in str(result)
    assert_allclose(result.log_likelihood, linear.log_likelihood, atol=0.1 if batch_size else 1e-6)
    assert_allclose(result.model.at([[1.0]]).margins[1].loc, linear.model.at([[1.0]]).margins[1].loc, atol=0.01)


@exhaustive
def test_under_jit_and_with_a_gradient_in_a_fixed_parameter():
    x = stats.norm.ppf(U) + AGE[:, None]

    def slope(scale):
        model = jc.Regression(jc.Joint(jc.Frank(1.0), [M.Normal(0.0, scale), M.Normal()]), {"loc": [0]})
        result = jc.fit(model, x, covariates=AGE[:, None], fixed="margins[0].scale", stderr=False)
        return result.model.coefficients["margins[1].loc"][1]

    assert_allclose(jax.jit(slope)(1.2), slope(1.2), rtol=1e-7)
    assert_allclose(jax.grad(slope)(1.2), (slope(1.21) - slope(1.19)) / 0.02, rtol=1e-3)


@exhaustive
def test_the_bivariate_probit():
    y = stats.norm.ppf(U) + np.outer(AGE, [0.8, -0.5]) > 0
    model = jc.Regression(jc.Joint(jc.Gaussian(0.0), [M.Normal()] * 2), {"loc": ["age"]})
    bounds = np.where(y, 0, -np.inf), np.where(y, np.inf, 0)
    result = jc.fit(model, bounds[0], upper=bounds[1], covariates={"age": AGE}, fixed="scale")
    assert abs(result.copula.correlation[0, 1] - 0.5) < 3 * result.stderr.copula.correlation[0, 1] < 0.25
    assert_allclose([own[1] for own in result.model.coefficients.values()], [0.8, -0.5], atol=0.2)


@exhaustive
def test_bootstrap_agrees_with_the_standard_errors():
    model, options = jc.Regression(jc.Frank(1.0), {"theta": ["smoker"]}), {"covariates": FRAME, "margins": "uniform"}
    replicates = jc.bootstrap(KEY, model, U, **options)
    assert "theta: smoker" in str(replicates)
    expected = jc.fit(model, U, **options).stderr.coefficients["theta"]
    assert_allclose(replicates.model.coefficients["theta"].std(0), expected, rtol=0.2)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.assign(extra=2 * FRAME.year - FRAME.smoker), "'extra' is collinear with 'year', 'smoker'"),
        (FRAME.assign(extra=3.3), "'extra' is constant"),
        (FRAME.assign(extra="a"), "'extra' has one category"),
        (FRAME.assign(extra=np.where(AGE > 1, np.nan, AGE**2)), "'extra' is missing"),
        (FRAME.assign(extra=FRAME.region.where(AGE < 1)), "'extra' is missing"),
        (FRAME.assign(extra=pd.Timestamp(0)), "covariate 'extra' holds dates"),
        (FRAME, "no column 'extra'"),
        (FRAME.assign(extra=AGE**2)[:-1], "599 rows"),
        (None, "needs covariates="),
    ],
)
def test_bad_covariates_are_refused_by_name(frame, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(jc.Regression(jc.Frank(1.0), {"theta": ["year", "smoker", "extra"]}), U, covariates=frame)
