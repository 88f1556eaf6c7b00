"""Fitting nested copulas, and finding their trees."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop._inference.selection import nested as selection
from tests.nested.exact import InverseGaussian

slow = pytest.mark.exhaustive
KEY = jax.random.key(0)
SMALL = jc.Nested(jc.Gumbel(1.3), [1, 3, (jc.Gumbel(2.5), [0, 2])])


@pytest.fixture(scope="module")
def u():
    return np.asarray(SMALL.sample(KEY, 1000))


def assert_near(result, theta):
    errors = result.stderr.copula.theta if isinstance(result.model, jc.Joint) else result.stderr.theta
    assert result.converged
    assert np.all(np.abs(result.copula.theta - theta) < 4 * errors)
    assert np.all(errors < 0.25 * np.asarray(theta) + 0.1)  # or the line above would say little


def test_finds_the_tree_and_prints_it(u):
    result = jc.select_nested(pd.DataFrame(u, columns=list("abcd")), jc.Gumbel)
    assert list(result.copula.nodes) == [(0, 1, 2, 3), (0, 2)]
    assert_near(result, SMALL.theta)
    assert result.num_parameters == 2
    assert "theta[0] joins b, d, node 1\ntheta[1] joins a, c" in repr(result)


def chosen(columns, weights=None, criterion="ebic"):
    weights = np.ones(len(columns)) if weights is None else weights
    with np.errstate(all="ignore"):
        taus = selection._tau_matrix(columns.T, weights)
        return selection._chosen_tree(columns.T, weights, taus, criterion).coordinates


def gaussian_blocks(rows, seed=0):
    """Kendall's tau sees only the tree, whatever the family."""
    correlation = np.full((24, 24), 0.2)
    for block, rho in ((slice(0, 10), 0.45), (slice(0, 4), 0.75), (slice(12, 22), 0.6)):
        correlation[block, block] = rho
    np.fill_diagonal(correlation, 1)
    return np.random.default_rng(seed).multivariate_normal(np.zeros(24), correlation, rows)


BLOCKS = [tuple(range(*ends)) for ends in ((24,), (10,), (4,), (12, 22))]


def test_merges_just_the_nodes_that_do_not_differ():
    x = gaussian_blocks(800)
    assert chosen(x) == BLOCKS
    assert chosen(np.where(np.random.default_rng(1).uniform(size=x.shape) < 0.1, np.nan, x)) == BLOCKS
    assert len(BLOCKS) < len(chosen(x, criterion="aic")) < len(chosen(x, criterion=None)) == 23


def test_weights_count_rows():
    x, weights = gaussian_blocks(300), np.random.default_rng(1).integers(0, 4, 300)
    assert chosen(x, weights.astype(float), "aic") == chosen(np.repeat(x, weights, 0), criterion="aic")


def test_the_score_of_a_node_that_is_not_there_is_standard_normal():
    joins, scores = [(0, 1), (3, 2)], []
    for seed in range(200):
        columns, weights = gaussian_blocks(150, seed)[:, 12:15].T, np.ones(150)
        tree, taus = selection._binary_tree(joins), selection._tau_matrix(columns, None)
        totals = selection.pair_totals(tree, taus), *selection._row_totals(joins, columns, weights)
        scores.append(selection._Merger(np.array(tree.parents), *totals)._scores(np.array([1]))[0] * np.sqrt(150))
    assert abs(np.mean(scores)) < 0.25
    assert 0.8 < np.std(scores) < 1.15


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda u: jc.select_nested(u, jc.Gumbel(2.0)), TypeError, "needs the class"),
        (lambda u: jc.select_nested(u, jc.Gaussian), TypeError, "needs the class"),
        (lambda u: jc.select_nested(u, jc.BB1), TypeError, "build a Nested"),
        (lambda u: jc.select_nested(u, jc.Gumbel, "mbicv"), ValueError, "criterion must be"),
        (lambda u: jc.select_nested(u[:, :1], jc.Gumbel), ValueError, "at least 2 columns"),
        (lambda u: jc.select_nested(u[:, :3], jc.Gumbel, structure=SMALL), ValueError, "4 dimensions"),
        (lambda u: jc.select_nested(u[:, [0, 1, 0]], jc.Gumbel), ValueError, "column 0 and column 2"),
        (lambda u: jc.select_nested(np.where(u < 0.01, np.nan, u), jc.Gumbel), ValueError, "nan="),
        (lambda u: jax.jit(lambda x: jc.select_nested(x, jc.Gumbel))(u), ValueError, "under jit"),
        (lambda u: jc.fit(jc.Nested, u), TypeError, "select_nested"),
    ],
)
def test_refusals(u, call, error, message):
    with pytest.raises(error, match=message):
        call(u)


@slow
def test_standard_errors_match_the_spread_of_estimates():
    results = [jc.fit(SMALL, x) for x in np.asarray(SMALL.sample(KEY, (150, 400)))]
    estimates, errors = np.array([[result.copula.theta, result.stderr.theta] for result in results]).swapaxes(0, 1)
    assert_allclose(errors.mean(0), estimates.std(0), rtol=0.2)


@slow
def test_an_optimum_at_equality_is_the_flat_fit(u):
    wrong = jc.Nested(jc.Gumbel(1.3), [0, (jc.Gumbel(2.0), [1, 2])])
    result, flat = jc.select_nested(u[:, :3], jc.Gumbel, structure=wrong), jc.fit(jc.Gumbel, u[:, :3])
    assert result.converged
    assert result.at_boundary
    assert_allclose(result.copula.theta, float(flat.copula.theta), rtol=1e-4)


@slow
def test_censored_and_missing_cells(u):
    rng = np.random.default_rng(0)
    limits, gaps = rng.uniform(0.3, 1.5, u.shape), rng.uniform(size=u.shape) < 0.1
    x = np.where(gaps, np.nan, np.minimum(u, limits))
    assert_near(jc.fit(SMALL, x, margins="uniform", censored=(u > limits) & ~gaps, nan="marginalize"), SMALL.theta)


@slow
def test_a_joint_with_discrete_margins(u):
    x = np.column_stack([stats.poisson.ppf(u[:, :2], 3), stats.norm.ppf(u[:, 2:])])
    result = jc.select_nested(x, jc.Gumbel, margins=[jc.margins.Poisson(1.0)] * 2 + [jc.margins.Normal()] * 2)
    assert_near(result, SMALL.theta)
    low, high = (np.asarray(result.model.sample(KEY, 300, {0: count})) for count in (0, 7))
    assert high[:, 2].mean() - low[:, 2].mean() > 2.5


@slow
@pytest.mark.parametrize("family", [jc.Frank, InverseGaussian])
def test_other_families(family):
    c = jc.Nested(family(1.0), [1, (family(6.0), [0, 2])])
    assert_near(jc.select_nested(c.sample(KEY, 800), family), c.theta)


@slow
def test_dax_returns(real_data):
    frame = real_data("daxreturns")
    result, flat = jc.select_nested(frame, jc.Gumbel, margins="uniform"), jc.fit(jc.Gumbel, frame, margins="uniform")
    groups = [set(frame.columns[list(axes)]) for axes in result.copula.nodes]
    assert {"EOAN.DE", "RWE.DE"} in groups
    assert {"BMW.DE", "DAI.DE"} in groups
    assert result.converged
    assert result.bic < flat.bic - 500
