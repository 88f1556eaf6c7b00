"""Rows whose kinds are data to the program, against SciPy's conditional laws."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc

MATRIX = np.array([[1, 0.6, -0.3, 0.2], [0.6, 1, 0.1, 0.4], [-0.3, 0.1, 1, 0.3], [0.2, 0.4, 0.3, 1]])


def by_scipy(df, lower, upper):
    seen, hidden = np.flatnonzero(lower == upper), np.flatnonzero((lower < upper) & (upper - lower < 1))
    x, known, cross = stats.t.ppf(lower[seen], df), MATRIX[np.ix_(seen, seen)], MATRIX[np.ix_(hidden, seen)]
    joint = partial(stats.multivariate_t.logpdf, df=df) if df < np.inf else stats.multivariate_normal.logpdf
    density = joint(x, None, known) - stats.t.logpdf(x, df).sum() if len(x) else 0
    slopes = cross @ np.linalg.inv(known)
    widening = 1 if np.isinf(df) else (df + x @ np.linalg.solve(known, x)) / (df + len(x))
    rest = widening * (MATRIX[np.ix_(hidden, hidden)] - slopes @ cross.T)
    low, high = (np.clip(stats.t.ppf(end[hidden], df), -1e3, 1e3) - slopes @ x for end in (lower, upper))
    if len(hidden) < 2:
        return density + np.log(np.subtract(*stats.t.cdf([high, low] / np.sqrt(np.diag(rest)), df + len(x)))).sum()
    law = stats.multivariate_t(shape=rest, df=min(df + len(x), 1e8), seed=0)
    return density + np.log(law.cdf(high, lower_limit=low, maxpts=100_000))


@pytest.mark.parametrize("df", [np.inf, 4.5])
def test_every_kind_of_cell_in_any_place(df):
    rng = np.random.default_rng(1)
    u, kinds = rng.uniform(0.05, 0.75, (24, 4)), rng.choice(5, (24, 4), p=[0.45, 0.15, 0.1, 0.1, 0.2])
    lower, upper = np.choose(kinds, [u, u, u, 0, 0]), np.choose(kinds, [u, u + 0.2, 1, u, 1])
    rows = np.isin((kinds % 4 > 0).sum(1), [0, 1, 2, 3]) & (kinds < 4).any(1)
    c = jc.Gaussian(MATRIX) if np.isinf(df) else jc.StudentT(MATRIX, df)
    fixed = [name for name, _, _ in c._parameters()]
    result = jc.fit(c, lower[rows], upper=upper[rows], margins="uniform", fixed=fixed)
    assert_allclose(
        result.log_likelihood, sum(by_scipy(df, *row) for row in zip(lower[rows], upper[rows], strict=True)), atol=2e-3
    )


@pytest.mark.exhaustive
def test_a_fit_ends_where_the_public_likelihood_is_level():
    rng = np.random.default_rng(0)
    u = stats.norm.cdf(rng.multivariate_normal(np.zeros(3), MATRIX[:3, :3], 300))
    kinds = np.column_stack([np.zeros(300, int), rng.choice(2, 300), 2 * rng.choice(2, 300, p=[0.8, 0.2])])
    lower, upper = np.choose(kinds, [u, np.floor(4 * u) / 4, 0]), np.choose(kinds, [u, np.ceil(4 * u) / 4, 1])
    result = jc.fit(jc.Gaussian(np.eye(3)), lower, upper=upper, margins="uniform")
    value, slopes = jax.jit(jax.value_and_grad(lambda c: jc.log_likelihood(c, lower, upper).sum()))(result.copula)
    assert_allclose(result.log_likelihood, value, rtol=1e-8)
    assert_allclose(slopes.correlation, 0, atol=1e-4)


def test_a_row_that_cancels_gets_the_careful_program():
    u = np.asarray(jc.Clayton(8.0).sample(jax.random.key(0), 200))
    lower, upper = np.vstack([u, [1e-3, 0.6]]), np.vstack([u, [1e-3, 1.0]])
    result = jc.fit(jc.Clayton(8.0), lower, upper=upper, margins="uniform")
    rows = jc.log_likelihood(result.copula, lower, upper)
    assert rows[-1] < -30
    assert result.converged
    assert_allclose(result.log_likelihood, rows.sum(), rtol=1e-8)
