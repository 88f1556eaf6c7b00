"""A fit must not claim more than it knows: saddles, lower peaks, biased gaps, unidentified parameters."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc

KEY = jax.random.key(0)


def normal(rows, rho, dim=2, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(dim), rho + (1 - rho) * np.eye(dim), rows)


def correlations(mixture):
    return sorted(float(part.correlation[0, 1]) for part in mixture.copulas)


@pytest.mark.parametrize("rows", [500, 5000], ids=["several starts", "one start"])
def test_a_mixtures_equal_parts_are_separated(rows):
    x = np.vstack([normal(rows, 0.8), normal(rows, -0.6, seed=1)])
    result = jc.fit(jc.Mixture([jc.Gaussian(0.9)] * 2, [0.5, 0.5]), x, stderr=False)
    assert result.converged
    assert_allclose(correlations(result.copula), [-0.6, 0.8], atol=0.08)


def test_the_higher_of_two_peaks_is_found():
    samples = normal(20 * 300, 0.2).reshape(300, 20, 2) * [0.6, 0.7]
    grid = np.linspace(-0.999, 0.999, 4001)
    cross, squares = samples.prod(-1).sum(-1, keepdims=True), (samples**2).sum((1, 2))[:, None]
    profiles = -10 * np.log1p(-(grid**2)) - (grid**2 * squares - 2 * grid * cross) / (2 * (1 - grid**2))
    found = jax.vmap(lambda u: jc.fit(jc.Gaussian, u, margins="uniform", stderr=False))(stats.norm.cdf(samples))
    assert_allclose(found.log_likelihood, profiles.max(-1), atol=1e-3)
    wrong_side = jc.Gaussian(-0.9 * np.sign(cross[0, 0]))
    assert_allclose(
        jc.fit(wrong_side, stats.norm.cdf(samples[0]), margins="uniform").log_likelihood, profiles[0].max(), atol=1e-3
    )


@pytest.mark.parametrize("nan", ["marginalize", "omit"])
@pytest.mark.parametrize("hides", [lambda x: x > 0, lambda x: abs(x) > 1], ids=["level", "spread"])
def test_gaps_that_depend_on_another_column_are_flagged(hides, nan):
    x = normal(4000, 0.7)
    x[hides(x[:, 0]), 1] = np.nan
    with pytest.warns(RuntimeWarning, match="column 1 is missing depends on its column 0"):
        jc.fit(jc.Gaussian, x, nan=nan, stderr=False)
    remedy = jc.fit(jc.Joint(jc.Gaussian(0.0), [jc.margins.Normal()] * 2), x, nan="marginalize")
    assert abs(remedy.copula.correlation[0, 1] - 0.7) < 3 * remedy.stderr.copula.correlation[0, 1] < 0.08


def test_gaps_by_chance_are_not_flagged():
    from jaxcop._frames.table import Table
    from jaxcop._inference.data.cautions import informative_gaps

    rng = np.random.default_rng(0)
    tables = (np.where(rng.uniform(size=(200, 4)) < 0.2, np.nan, normal(200, 0.5, 4, seed)) for seed in range(300))
    assert sum(informative_gaps(Table(x, None)) is not None for x in tables) <= 2


@pytest.mark.parametrize("margins", ["ranks", "uniform"])
def test_a_correlation_of_columns_never_seen_together_is_named(margins):
    x = pd.DataFrame(stats.norm.cdf(normal(600, 0.6, 3)), columns=["a", "b", "c"])
    x.loc[:299, "a"] = x.loc[300:, "b"] = np.nan
    with pytest.warns(RuntimeWarning, match=r"cannot identify correlation\[a, b\]:"):
        result = jc.fit(jc.Gaussian, x, margins=margins, nan="marginalize")
    assert np.isnan(result.stderr.correlation[0, 1])
    alone = jc.fit(jc.Gaussian, x.loc[300:, ["a", "c"]], margins=margins)
    assert_allclose(result.stderr.correlation[0, 2], alone.stderr.correlation[0, 1], rtol=0.15)
    with pytest.warns(RuntimeWarning, match="'a' and column 'b' are never present together"):
        jc.fit(jc.Gaussian, x, margins=margins, nan="marginalize", stderr=False)


def test_parameters_that_only_act_together_are_named():
    """Gumbel's θ and an exterior power enter only through their product."""
    start = jc.PowerArchimedean(jc.Gumbel(1.3), beta=1.2)
    with pytest.warns(RuntimeWarning, match="cannot identify theta, beta"):
        result = jc.fit(start, jc.Gumbel(3.0).sample(KEY, 300), fixed="alpha")
    assert np.isnan([result.stderr.theta, result.stderr.beta]).all()


def test_an_estimate_just_inside_an_edge_keeps_its_error():
    u = stats.norm.cdf(normal(400, 0.0))
    scores = np.asarray(jax.jacfwd(lambda theta: jc.Gumbel(theta).log_prob(u))(1.0001))
    weights = np.where(scores > 0, -scores[scores < 0].sum() / scores[scores > 0].sum(), 1)
    result = jc.fit(jc.Gumbel, u, margins="uniform", weights=weights)
    assert_allclose(result.copula.theta, 1.0001, atol=1e-7)
    assert 0.005 < result.stderr.theta < 0.1


@pytest.mark.exhaustive
def test_failed_replicates_are_reported(real_data):
    start = jc.Joint(jc.Gumbel(1.5), [jc.margins.GeneralizedExtremeValue(0.0, 1.0, 0.1)] * 2)
    with pytest.warns(RuntimeWarning, match=r"\d+ of 40 replicates reached no optimum"):
        result = jc.bootstrap(KEY, start, real_data("fox")[["berlin", "wright"]], replicates=40)
    assert f"from {result.converged.sum()} of 40 replicates" in str(result)
    assert "margins[wright].shape" in str(result)


def test_a_bootstrap_prints_its_intervals():
    result = jc.bootstrap(KEY, jc.Gumbel, normal(200, 0.5), replicates=40)
    assert f"{np.quantile(np.asarray(result.copula.theta), 0.975):.4g}" in str(result).splitlines()[-1]


def test_df_is_printed_though_the_matrix_is_cut_short():
    result = jc.fit(jc.StudentT(np.eye(11), 5.0), normal(50, 0.5, 11), fixed=["correlation", "df"])
    assert "\ndf " in str(result)
    assert "16 more" in str(result)
