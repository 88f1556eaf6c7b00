"""Tables drawn from known laws."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxcop as jc

KEY = jax.random.key(0)


def normal(rows, dim, rho, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(dim), rho + (1 - rho) * np.eye(dim), rows)


def mixed(z):
    columns = {"skewed": np.exp(z[:, 0]), "flag": z[:, 1] > 0.8, "count": stats.poisson.ppf(special.ndtr(z[:, 2]), 1.5)}
    return pd.DataFrame(columns | {"grade": pd.cut(z[:, 3], [-np.inf, 0, 1, np.inf], labels=list("zyx"))})


@pytest.fixture(scope="module")
def model():
    frame = mixed(normal(20_000, 4, 0.7))
    return jc.fit_table(frame.mask(np.random.default_rng(1).random(frame.shape) < 0.2))


def test_ties_and_gaps_do_not_weaken_the_correlations(model):
    np.testing.assert_allclose(model.joint.copula.correlation, 0.7 + 0.3 * np.eye(4), atol=0.025)


def test_values_missing_at_random_do_not_bias_the_margins():
    z = normal(8000, 4, 0.7)
    frame = mixed(z).assign(kind=np.where(z[:, 3] < -0.5, "b", np.where(z[:, 1] > 0, "a", "c")))[
        ["skewed", "count", "kind"]
    ]
    holes = frame.assign(level=np.where(z[:, 0] > 0, np.nan, normal(8000, 1, 0, 1)[:, 0] * 0.51**0.5 + 0.7 * z[:, 0]))
    holes.loc[np.random.default_rng(2).random(8000) < special.ndtr(2 * z[:, 0]), ["count", "kind"]] = None
    assert holes["level"].mean() < -0.5 and holes["count"].mean() < 1
    model = jc.fit_table(holes)
    found = model.sample(KEY, 50_000)
    assert model.joint.copula.correlation[0, -1] == pytest.approx(0.7, abs=0.03)
    assert stats.kstest(found["level"], "norm").statistic < 0.035
    assert found["count"].mean() == pytest.approx(1.5, abs=0.08)
    assert np.mean(found["kind"] == "a") == pytest.approx(np.mean(frame["kind"] == "a"), abs=0.03)


@pytest.mark.parametrize("levels", [5, pytest.param(60, marks=pytest.mark.exhaustive)])
def test_unordered_labels_keep_their_shares_and_their_means(levels):
    rng = np.random.default_rng(0)
    means, labels = rng.normal(size=(levels, 2)), np.minimum(rng.geometric(2 / levels, 8000), levels) - 1
    frame = pd.DataFrame(means[labels] + rng.normal(size=(8000, 2))).assign(kind=labels.astype(str))
    found = jc.fit_table(frame).sample(KEY, 100_000)
    shares = frame["kind"].value_counts(normalize=True)
    assert (found["kind"].value_counts(normalize=True) - shares).abs().max() < 0.006
    errors = ((found.groupby("kind").mean() - frame.groupby("kind").mean()) ** 2).mean(axis=1)
    assert errors @ shares < (0.03 if levels == 5 else 0.12) * frame.groupby("kind").transform("mean").var().mean()


def test_rare_labels_gain_no_dependence_that_the_data_lacks():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 8))).assign(kind=rng.integers(0, 12, 600).astype(str))
    held_out = pd.DataFrame(rng.normal(size=(600, 8))).assign(kind=rng.integers(0, 12, 600).astype(str))
    truth = stats.norm.logpdf(held_out.iloc[:, :8]).sum(1) - np.log(12)
    assert (truth - jc.fit_table(frame).log_prob(held_out)).mean() < 0.15


def test_log_prob_agrees_with_integrals_of_the_normal_law(model):
    frame = mixed(normal(12, 4, 0.7, 5))
    x = frame.assign(grade=frame["grade"].cat.codes).to_numpy(float)
    joint, r = model.joint, np.asarray(model.joint.copula.correlation)
    low, high = (np.stack([m.cdf(x[:, k] - less * (k > 0)) for k, m in enumerate(joint.margins)], 1) for less in (1, 0))
    low, high = special.ndtri(low), special.ndtri(high)
    rest = stats.multivariate_normal(cov=r[1:, 1:] - np.outer(r[0, 1:], r[0, 1:]), seed=0)
    masses = [
        rest.cdf(b[1:] - r[0, 1:] * b[0], lower_limit=a[1:] - r[0, 1:] * b[0]) for a, b in zip(low, high, strict=True)
    ]
    np.testing.assert_allclose(model.log_prob(frame), joint.margins[0].log_prob(x[:, 0]) + np.log(masses), atol=0.03)


def test_a_missing_cell_is_summed_out(model):
    rows = pd.DataFrame({"skewed": 2.0, "flag": None, "count": None, "grade": ["z", "y", "x", None, "new"]})
    found = model.log_prob(rows)
    assert special.logsumexp(found[:3]) == pytest.approx(found[3], abs=1e-12) and found[4] == -np.inf
    counts = pd.DataFrame({"skewed": None, "flag": None, "count": np.arange(-1, 400), "grade": None})
    assert special.logsumexp(model.log_prob(counts)) == pytest.approx(0, abs=1e-12)


def test_conditional_draws_agree_with_rejection(model):
    everything = model.sample(KEY, 200_000)
    kept = everything[everything["flag"] & (everything["count"] <= 1) & everything["grade"].isin(["y", "x"])]
    found = model.sample(KEY, 20_000, {"flag": True, "count": jc.Interval(0, 2, "[)"), "grade": jc.Interval("y", "x")})
    assert found["flag"].all() and set(found["count"]) == {0, 1} and set(found["grade"]) == {"y", "x"}
    assert stats.ks_2samp(found["skewed"], kept["skewed"]).pvalue > 0.001
    assert found["count"].mean() == pytest.approx(kept["count"].mean(), abs=0.03)


def test_a_far_narrow_range_and_a_value_for_each_row(model):
    narrow = model.sample(KEY, 4000, {"skewed": jc.Interval(500.0, 500.001)})
    exact = model.sample(KEY, 4000, {"skewed": [500.0, 0.1] * 2000})
    assert narrow["skewed"].between(500, 500.001).all() and exact["skewed"].tolist() == [500.0, 0.1] * 2000
    assert narrow["count"].mean() == pytest.approx(exact["count"][::2].mean(), abs=0.15)
    assert exact["count"][1::2].mean() < 0.5


def test_open_ends_and_the_narrowest_ranges():
    z = normal(500, 2, 0.5)
    model = jc.fit_table({"x": z[:, 0], "rounded": z[:, 1].round(1)}, margins={"rounded": "continuous"})
    found = model.sample(KEY, 500, {"rounded": jc.Interval(0.2, 0.5, "()"), "x": jc.Interval(1.0, 1.0 + 1e-13)})
    assert set(found["rounded"]) == {0.3, 0.4} and abs(found["x"] - 1).max() < 1e-12


def test_columns_that_are_never_together_get_a_warning():
    z = normal(200, 3, 0.5)
    z[:100, 0] = z[100:, 2] = np.nan
    with pytest.warns(RuntimeWarning, match="'0' and '2' are never present together"):
        jc.fit_table(z)


def test_imputations_are_conditional_medians_and_draws():
    z = normal(3000, 3, 0.8)
    model = jc.fit_table(z)
    margins, r = model.joint.margins, np.asarray(model.joint.copula.correlation)
    holes = np.tile([1.5, np.nan, np.nan], (3000, 1))
    centre = r[0, 1] * special.ndtri(margins[0].cdf(1.5))
    np.testing.assert_allclose(model.impute(None, holes[:2])[:, 1], margins[1].icdf(special.ndtr(centre)), rtol=1e-9)
    first, second = model.impute(KEY, holes, times=2)
    scores = special.ndtri(margins[1].cdf(first[:, 1]))
    assert stats.kstest(scores, stats.norm(centre, np.sqrt(1 - r[0, 1] ** 2)).cdf).pvalue > 0.001
    assert np.corrcoef(first.T[1:])[0, 1] == pytest.approx(4 / 9, abs=0.06) and (first != second)[:, 1:].all()


def test_labels_are_imputed_by_their_modes():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, 900)
    frame = pd.DataFrame({"x": 5.0 * np.array([0, 2, 1])[labels] + rng.normal(size=900), "kind": labels})
    model = jc.fit_table(frame, margins={"kind": "labels"})
    assert model.impute(None, pd.DataFrame({"x": [0, 10, 5], "kind": np.nan}))["kind"].tolist() == [0, 1, 2]


@pytest.mark.exhaustive
def test_a_value_that_many_rows_share_is_an_atom():
    z = normal(4000, 3, 0.6)
    model = jc.fit_table(
        {"x": z[:, 0], "rain": np.maximum(z[:, 1], 0) ** 2, "capped": np.minimum(np.exp(z[:, 2]), 2.5)}
    )
    found = model.sample(KEY, 40_000)
    assert np.mean(found["rain"] == 0) == pytest.approx(0.5, abs=0.02) and found["rain"].min() == 0
    assert np.mean(found["capped"] == 2.5) == pytest.approx(0.18, abs=0.02) and found["capped"].max() == 2.5
    np.testing.assert_allclose(model.joint.copula.correlation, 0.6 + 0.4 * np.eye(3), atol=0.04)


@pytest.mark.exhaustive
def test_a_users_margins_are_fitted_to_the_reweighted_values():
    z = normal(6000, 3, 0.7)
    frame = mixed(np.column_stack([z, z[:, 0]]))[["skewed", "count"]].assign(x=z[:, 1])
    frame.loc[frame["x"] > 0.3, "skewed"] = np.nan
    model = jc.fit_table(frame, margins={"skewed": jc.margins.LogNormal, "count": jc.margins.Poisson(1.0)})
    np.testing.assert_allclose(jax.tree.leaves(model.joint.margins[:2]), [0, 1, 1.5], atol=0.07)
    np.testing.assert_allclose(model.log_prob(frame.dropna()[:9]), model.joint.log_prob(frame.dropna()[:9]), atol=1e-8)


@pytest.mark.exhaustive
@pytest.mark.parametrize("copula", [jc.Clayton, "vine"])
def test_another_copula_with_discrete_and_missing_cells(copula):
    u = np.asarray(jc.Clayton(2.0, 3).sample(KEY, 3000))
    frame = pd.DataFrame(
        {"x": special.ndtri(u[:, 0]), "y": -np.log1p(-u[:, 1]), "count": stats.poisson.ppf(u[:, 2], 2)}
    )
    holes = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.2)
    model = jc.fit_table(holes, copula)
    joint = model.joint
    assert copula == "vine" or joint.copula.theta == pytest.approx(2, abs=0.15)
    assert model.log_prob(frame).mean() > jc.fit_table(holes).log_prob(frame).mean() + 0.05
    assert abs(model.log_prob(frame[:200]) - joint.log_prob(frame[:200])).mean() < 0.02
    given = model.sample(KEY, 4000, {"x": -1.5, "count": jc.Interval(0, 0)})["y"]
    rows = pd.DataFrame({"x": np.full(4000, -1.5), "y": np.nan, "count": 0})
    assert stats.ks_2samp(model.impute(KEY, rows)["y"], given).pvalue > 0.001
    assert np.mean(given < model.impute(None, rows[:1])["y"][0]) == pytest.approx(0.5, abs=0.04)


@pytest.mark.exhaustive
def test_labels_keep_their_shares_under_a_copula_that_does_not_suit_them():
    z = normal(2000, 2, 0.9)
    frame = pd.DataFrame({"x": z[:, 0], "kind": np.array(list("cadb"))[np.digitize(z[:, 1], [-1, 0, 1])]})
    found = jc.fit_table(frame, jc.Independence).sample(KEY, 50_000)
    assert (found["kind"].value_counts(normalize=True) - frame["kind"].value_counts(normalize=True)).abs().max() < 0.01
