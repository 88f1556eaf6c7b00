"""The derivatives in the rows' weights are written by hand, so each is compared with finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxcop._frames.table import Table
from jaxcop._inference.data.observations import observe
from jaxcop._inference.data.rank_statistics import MEASURES, shares_below

RNG = np.random.default_rng(0)
SMOOTH = RNG.multivariate_normal(np.zeros(3), (1 + np.eye(3)) / 2, 40)
TIED, WEIGHTS = np.round(SMOOTH * 2), RNG.integers(1, 4, 40).astype(float)


def differences(fn):
    return np.array([(fn(WEIGHTS + step) - fn(WEIGHTS - step)) / 2e-6 for step in 1e-6 * np.eye(len(WEIGHTS))])


def with_own_half(data, weights):
    """The published convention: a row's own weight counts wholly in its rank."""
    own = (weights - WEIGHTS) / (2 * WEIGHTS * (WEIGHTS.sum() + 1))
    return replace(data, weights=weights, lower=data.ranks(weights) + own[:, None])


@pytest.mark.parametrize("is_complete", [True, False])
def test_ranks(is_complete):
    censored, missing = RNG.uniform(size=(2, *TIED.shape)) < (0 if is_complete else 0.2)
    table = Table(np.where(missing, np.nan, TIED), None)
    _, data = observe(table, "ranks", weights=WEIGHTS, censored=censored, nan="raise")
    slopes = np.where(missing, 0, RNG.normal(size=TIED.shape))
    expected = differences(lambda weights: np.sum(slopes * with_own_half(data, weights).lower))
    assert_allclose(data.pull_through_ranks(slopes.T), expected, atol=1e-8)


@pytest.mark.parametrize("x", [SMOOTH, TIED], ids=["smooth", "tied"])
@pytest.mark.parametrize(("name", "reference"), [("tau", stats.kendalltau), ("rho", stats.spearmanr)])
def test_tau_and_rho(name, reference, x):
    _, data = observe(Table(x, None), "ranks", weights=WEIGHTS)
    statistic, slopes, repeated = MEASURES[name](data, True), RNG.normal(size=3), np.repeat(x, WEIGHTS.astype(int), 0)
    assert_allclose(statistic.values, [reference(*repeated.T[[i, j]]).statistic for i, j in [(0, 1), (0, 2), (1, 2)]])
    expected = differences(lambda weights: slopes @ MEASURES[name](with_own_half(data, weights), False).values)
    assert_allclose(statistic.pull(slopes), expected, atol=1e-8)


def test_shares_below_thresholds_and_medians():
    _, data = observe(Table(TIED, None), "ranks", weights=WEIGHTS)
    thresholds, slopes = RNG.uniform(size=(5, 3)), RNG.normal(size=(4, 5))
    below = data.lower[:, None] <= thresholds
    table = np.concatenate([below, below.all(-1, keepdims=True)], -1).T
    statistic = shares_below(data, thresholds)
    assert_allclose(statistic.values, np.average(table, -1, WEIGHTS))
    assert_allclose(statistic.pull(slopes), differences(lambda w: np.sum(slopes * np.average(table, -1, w))), atol=1e-8)

    def beta_and_shares(weights):
        beta = MEASURES["beta"](replace(data, weights=weights), False).values[:3]
        return slopes.ravel()[:6] @ np.append(beta, np.average(data.lower <= 0.5, 0, weights))

    assert_allclose(MEASURES["beta"](data, True).pull(slopes.ravel()[:6]), differences(beta_and_shares), atol=1e-8)
