"""Heavy ties, perfect dependence, missing cells, few rows and many columns."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxcop as jc

KEY = jax.random.key(0)
STEPS = np.arange(20.0)
NOISE = np.random.default_rng(0).normal(size=(20, 2))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("extra_row", "options"),
    [
        ([20, 400], {"method": "tau"}),
        ([20, 400], {"method": "least_squares"}),
        ([np.nan, 7], {"nan": "marginalize"}),
        ([20, 0], {"weights": np.append(np.ones(20), 0)}),
    ],
)
def test_no_density_is_fitted_to_perfectly_dependent_columns(sign, extra_row, options):
    x = np.vstack([np.stack([STEPS, STEPS**2], -1), extra_row]) * [1, sign]
    with pytest.raises(ValueError, match="perfectly dependent"):
        jc.fit(jc.Gaussian, x, **options)


@pytest.mark.parametrize(
    ("missing", "nan", "message"),
    [
        ((STEPS[:, None] + [0, 1]) % 2 == 0, "marginalize", "too few rows with two or more values: 0"),
        ((STEPS[:, None] < [0, 18]), "omit", "too few complete rows: 2"),
    ],
)
def test_columns_that_are_never_seen_together_are_refused(missing, nan, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(jc.Gumbel, np.where(missing, np.nan, NOISE), nan=nan)


def test_a_column_of_missing_values_is_named():
    with pytest.raises(ValueError, match="column 2 has only missing values"):
        jc.fit(jc.Gumbel, np.column_stack([NOISE, STEPS * np.nan]), nan="marginalize")


@pytest.mark.parametrize(
    ("margin", "value", "message"),
    [
        (jc.margins.Gamma(2.0), 0, "Gamma margin needs values strictly between 0 and inf"),
        (jc.margins.Exponential(), -1, "Exponential margin"),
        (jc.margins.Poisson(2.0), 1.5, "Poisson margin needs whole numbers"),
    ],
)
def test_a_value_that_its_margin_cannot_give_is_named(margin, value, message):
    series = np.where(STEPS == 7, value, STEPS + 1)
    x = np.stack([np.where(STEPS == 2, np.nan, NOISE[:, 0]), series], -1)
    with pytest.raises(ValueError, match=f"Row 7, column 1 is .* its {message}"):
        jc.fit(jc.Joint(jc.Frank(1.0), [jc.margins.Normal(0.0, 1.0), margin]), x, nan="omit")
    with pytest.raises(ValueError, match=f"Row 7, .* its {message}"):
        jc.fit(jc.MarkovChain(jc.Frank(1.0), margin), series)


def test_booleans_get_a_warning_whose_remedy_works():
    """Two fair coins that agree with probability p have a tetrachoric correlation of −cos(πp)."""
    cells, counts = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], bool), [55, 45, 45, 55]
    x, truth = pd.DataFrame(np.repeat(cells, counts, 0), columns=["a", "b"]), -np.cos(0.55 * np.pi)
    with pytest.warns(RuntimeWarning, match="50% of the data's column 'a'") as caught:
        biased = jc.fit(jc.Gaussian, x, stderr=False)
    assert caught[0].filename == __file__
    assert biased.copula.correlation[0, 1] > 2 * truth
    assert "least_squares" in str(biased)
    with pytest.warns(RuntimeWarning, match="column 'a'") as caught:
        jc.select(x, [jc.Gaussian])
    assert len(caught) == 1
    with pytest.warns(RuntimeWarning, match="50%"):
        jc.fit(jc.Independence, cells, weights=counts, stderr=False)
    assert_allclose(jc.fit(jc.Gaussian, x, method="least_squares", stderr=False).copula.correlation[0, 1], truth, 1e-6)


def test_bootstrap_names_what_it_cannot_take():
    with pytest.raises(TypeError, match="'stderr' is not an option here"):
        jc.bootstrap(KEY, jc.Gumbel, NOISE, stderr=False)
    with pytest.raises(TypeError, match="JAX key"):
        jc.bootstrap(0, jc.Gumbel, NOISE)


def gumbel_log_density(theta, u):
    s = -np.log(u)
    root = (s**theta).sum(-1) ** (1 / theta)
    return -root + (s + (theta - 1) * np.log(s)).sum(-1) + (1 - 2 * theta) * np.log(root) + np.log(root + theta - 1)


def test_sea_levels_with_missing_years(real_data):
    x = real_data("sealevel")[["dover", "harwich"]]
    u = (x.rank() / (x.count() + 1)).dropna().to_numpy()
    best = optimize.minimize_scalar(lambda theta: -gumbel_log_density(theta, u).sum(), (1.2, 2))
    result = jc.fit(jc.Gumbel, x, nan="marginalize", stderr=False)
    assert_allclose([result.copula.theta, result.log_likelihood], [best.x, -best.fun], rtol=1e-6)
    assert result.num_observations == len(x.dropna(how="all")) < len(x)


@pytest.mark.exhaustive
@pytest.mark.parametrize("double", [True, False])
def test_floods_in_two_stages(real_data, double):
    x = real_data("fox")[["berlin", "wright"]]
    with jax.enable_x64(double):
        start = jc.Joint(jc.Gumbel(1.5), [jc.margins.GeneralizedExtremeValue(0.0, 1.0, 0.1)] * 2)
        result = jc.fit(start, x, method="two_stage", stderr=False)
    laws = [stats.genextreme.fit(x[name], 0, loc=x[name].mean(), scale=x[name].std()) for name in x]
    assert_allclose([(-m.shape, m.loc, m.scale) for m in result.model.margins], laws, rtol=1e-3)
    u = np.stack([stats.genextreme.cdf(x[name], *law) for name, law in zip(x, laws, strict=True)], -1)
    best = optimize.minimize_scalar(lambda theta: -gumbel_log_density(theta, u).sum(), (1.2, 2))
    assert_allclose(result.copula.theta, best.x, rtol=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("double", [True, False])
def test_seven_tied_columns_of_uranium(real_data, double):
    x = real_data("uranium")
    with jax.enable_x64(double):
        result = jc.fit(jc.StudentT, x, stderr=False)
    matrix, df = np.asarray(result.copula.correlation, float), float(result.copula.df)
    t = stats.t.ppf(stats.rankdata(x, axis=0) / (len(x) + 1), df)
    by_scipy = stats.multivariate_t.logpdf(t, shape=matrix, df=df).sum() - stats.t.logpdf(t, df).sum()
    assert result.converged
    assert_allclose(result.log_likelihood, by_scipy, rtol=1e-5)


def test_a_cubature_in_a_test_of_fit_is_read_off_a_sample():
    matrix, rows = (1 + np.eye(4)) / 2, 100
    x = np.random.default_rng(0).normal(size=(rows, 4))
    result = jc.goodness_of_fit(KEY, jc.Gaussian(matrix), x, replicates=19, fixed="correlation")
    ranks = stats.rankdata(x, axis=0)
    # With equal correlations of 1/2 the coordinates are independent given one normal factor.
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    given = special.ndtr(np.sqrt(2) * special.ndtri(ranks / (rows + 1))[..., None] - nodes).prod(1)
    gaps = (ranks[None] <= ranks[:, None]).all(-1).mean(-1) - given @ weights / weights.sum()
    assert_allclose(result.statistic, np.sum(gaps**2), rtol=0.15)
    assert result.p_value == pytest.approx(0.05)
