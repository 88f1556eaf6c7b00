import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop._inference.selection.spanning import path
from tests.compilations import compilations
from tests.vines.oracles import by_recursion, equicorrelation, g3, random_correlation

FEW = [jc.Independence, jc.Gaussian, jc.Clayton]
exhaustive = pytest.mark.exhaustive


def normal_rows(matrix, rows, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(len(matrix)), matrix, rows)


X = normal_rows(random_correlation(6, 0), 300)


def tree(vine, number):
    return [edge for edge in vine.pairs if len(edge) == number + 1]


def degrees(edges):
    return np.bincount(np.ravel([edge[:2] for edge in edges]))


def test_published_fits_of_daxreturns(real_data):
    """R's VineCopula for the corner, and pyvinecopulib for the whole."""
    dax = real_data("daxreturns")
    corner = jc.select_vine(dax.iloc[:250, :4], margins="uniform")
    assert_allclose([corner.log_likelihood, corner.aic], [187.94, -359.87], atol=0.006)
    whole = jc.select_vine(dax, margins="uniform", stderr=False)
    assert_allclose([whole.log_likelihood, whole.aic], [5024.68, -9821.37], atol=0.006)
    first = jc.select_vine(dax, margins="uniform", max_trees=1, stderr=False)
    assert_allclose(first.log_likelihood, 4041.137, atol=1e-3)


def test_a_table_of_another_shape_compiles_nothing():
    jc.select_vine(X, [jc.Gaussian])
    with compilations() as names:
        jc.select_vine(X[:211, 1:], [jc.Gaussian], structure="c")
    assert names == []


def test_families_rotations_and_edges_are_recovered_and_printed():
    pairs = {(0, 1): jc.rotate(jc.Clayton(3.0), 90), (1, 2): jc.Gaussian(0.7), (0, 2, 1): jc.Independence()}
    frame = pd.DataFrame(np.asarray(jc.Vine(pairs).sample(jax.random.key(0), 2000)), columns=["a$", "b\n", "c"])
    result = jc.select_vine(frame, FEW, "bic")
    assert {edge: repr(pair)[:11] for edge, pair in result.copula.pairs.items()} == {
        edge: repr(pair)[:11] for edge, pair in pairs.items()
    }
    found = result.copula.pairs
    assert_allclose(result.log_likelihood, by_recursion(found, np.asarray(jc.pseudo_observations(frame)))[0].sum())
    assert result.parameter_names == ("theta[a$, b\\n]", "correlation[b\\n, c]")
    theta, error = float(found[0, 1].theta), float(result.stderr.pairs[0, 1].theta)
    assert_allclose(result.covariance[0, 0], error**2)
    cells = f"1 a$, b\\n Clayton 90 {-theta / (theta + 2):.3f} theta {theta:.4g} ({error:.2g})"
    assert cells in " ".join(str(result).split())


def test_the_first_tree_has_the_most_tau_and_other_shapes_are_kept():
    from scipy.sparse.csgraph import minimum_spanning_tree

    taus = abs(pd.DataFrame(X).corr("kendall").to_numpy())
    best = minimum_spanning_tree(-np.triu(taus, 1))
    assert set(tree(jc.select_vine(X, FEW).copula, 1)) == set(zip(*best.nonzero(), strict=True))
    stars, paths = (jc.select_vine(X, FEW, structure=shape).copula for shape in "cd")
    assert [degrees(tree(stars, k)).max() for k in (1, 2, 3)] == [5, 4, 3]
    assert degrees(tree(stars, 1)).argmax() == taus.sum(0).argmax()
    assert degrees(tree(paths, 1)).max() == 2
    again = jc.select_vine(X[::2], FEW, structure=paths).copula
    assert (list(again.pairs), again.order) == (list(paths.pairs), paths.order)
    rhos = minimum_spanning_tree(-np.triu(abs(stats.spearmanr(X).statistic), 1))
    assert set(tree(jc.select_vine(X, FEW, tree_criterion="rho").copula, 1)) == set(zip(*rhos.nonzero(), strict=True))


def test_a_path_is_nearly_the_best_of_all():
    links = np.transpose(np.triu_indices(7, 1))
    for seed in range(5):
        table = abs(random_correlation(7, seed))
        best = max(table[order[:-1], order[1:]].sum() for order in itertools.permutations(range(7)))
        assert table[*links[path(7, links, table[*links.T])].T].sum() > 0.95 * best


@pytest.mark.parametrize("shape", "rcd")
@pytest.mark.parametrize("given", [(4,), (5, 0), (1, 5, 2), (0, 1, 2, 4, 5)])
def test_given_columns_come_first(shape, given):
    vine = jc.select_vine(X, [jc.Gaussian], structure=shape, given=given, stderr=False).copula
    assert set(vine.order[: len(given)]) == set(given)


def test_truncation_thresholds_and_criteria():
    chain = normal_rows(0.6 ** abs(np.subtract.outer(range(6), range(6))), 400, seed=1)
    counts = [jc.select_vine(chain, FEW, criterion).num_parameters for criterion in ("aic", "bic", "mbicv")]
    assert counts[0] > counts[1] == counts[2] == 5
    assert len(jc.select_vine(chain, FEW, max_trees=2).copula.pairs) == 9
    assert len(jc.select_vine(chain, FEW, "mbicv", max_trees="auto").copula.pairs) == 5
    assert jc.select_vine(chain, [jc.Gaussian], threshold=0.2).num_parameters == 5
    for options in ({"threshold": 0.9}, {"max_trees": 0}):
        nothing = jc.select_vine(chain, FEW, **options)
        assert (nothing.num_parameters, nothing.log_likelihood, nothing.converged) == (0, 0, True)


def test_mbicv_picks_what_its_formula_does():
    """Its prior favours dependence in the first tree by 2 log 9, which is more than this pair falls short by BIC."""
    x = normal_rows(equicorrelation(2, 0.06), 300, seed=4)
    gain = 2 * jc.fit(jc.Gaussian, x).log_likelihood - np.log(300)
    assert -2 * np.log(9) < gain < 0
    assert [jc.select_vine(x, FEW[:2], criterion).num_parameters for criterion in ("bic", "mbicv")] == [0, 1]


def test_weights_are_repeated_rows():
    weights = np.random.default_rng(0).integers(0, 4, len(X))
    weighted, repeated = jc.select_vine(X, FEW, weights=weights), jc.select_vine(np.repeat(X, weights, 0), FEW)
    assert list(weighted.copula.pairs) == list(repeated.copula.pairs)
    assert_allclose(weighted.log_likelihood, repeated.log_likelihood, rtol=1e-6)
    assert_allclose(weighted.covariance, repeated.covariance, rtol=0.05, atol=1e-5)


def test_awkward_tables():
    with pytest.raises(ValueError, match="column 'a' and column 'c' are perfectly dependent"):
        jc.select_vine(pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "c": X[:, 0]}), FEW)
    with pytest.raises(ValueError, match="column 0 and column 1 are perfectly dependent"):
        jc.select_vine(np.c_[X[:, 0], X[:, 0], X[:, 2] > 0], FEW, discrete=[2])
    wide = jc.select_vine(np.random.default_rng(0).normal(size=(10, 30)), FEW)
    assert np.isfinite([wide.log_likelihood, *np.concatenate(list(map(np.ravel, jax.tree.leaves(wide.model))))]).all()
    assert "nan" not in str(wide)
    tied = np.concatenate([X[:40, order] for order in itertools.permutations(range(3))])
    assert tree(jc.select_vine(tied, FEW).copula, 1) == [(0, 1), (0, 2)]


def test_missing_cells_use_the_rest_of_their_rows():
    x = stats.norm.cdf(normal_rows(equicorrelation(3, 0.5), 600))
    x[:100, 2] = np.nan
    result = jc.select_vine(x, [jc.Gaussian], margins="uniform", structure=g3(), nan="marginalize")
    pairs = result.copula.pairs
    for edge, rows in (((0, 1), x), ((1, 2), x[100:])):
        alone = jc.fit(jc.Gaussian, rows[:, edge], margins="uniform").model
        assert_allclose(pairs[edge].correlation, alone.correlation, rtol=1e-5)
    expected = by_recursion(pairs, x[100:])[0].sum() + pairs[0, 1].log_prob(x[:100, :2]).sum()
    assert_allclose(result.log_likelihood, expected, rtol=1e-9)


def test_marked_discrete_columns_agree_with_a_joint_fit():
    x = normal_rows(equicorrelation(2, 0.6), 500)
    x[:, 0] = np.digitize(x[:, 0], [0, 1])
    with pytest.warns(RuntimeWarning, match="select_vine's discrete="):
        biased = jc.select_vine(x, [jc.Gaussian]).copula.correlation[0, 0, 1]
    marked = jc.select_vine(x, [jc.Gaussian], discrete=[0])
    u = np.asarray(jc.pseudo_observations(x[:, 1]))
    cells = np.array([0, *np.cumsum(np.bincount(x[:, 0].astype(int))) / 500])[x[:, [0]].astype(int) + np.arange(2)]
    lower, upper = (np.stack([end, u], -1) for end in cells.T)
    expected = jc.fit(jc.Gaussian, lower, upper=upper, margins="uniform")
    assert_allclose(marked.copula.pairs[0, 1].correlation, expected.model.correlation, atol=1e-5)
    assert_allclose(marked.log_likelihood, expected.log_likelihood - np.log(np.diff(cells)).sum())
    assert abs(marked.copula.pairs[0, 1].correlation[0, 1] - 0.6) < abs(biased - 0.6)


@exhaustive
def test_discrete_columns_in_later_trees_through_a_joint():
    margins = [jc.margins.Poisson(2.0), jc.margins.Bernoulli(0.4), jc.margins.Normal()]
    x = np.asarray(jc.Joint(g3(), margins).sample(jax.random.key(0), 400))
    with pytest.warns(RuntimeWarning, match=r"column 1, which has few values.* fit\(result.model, x\)"):
        result = jc.select_vine(x, [jc.Gaussian], margins=margins, structure=g3())
    assert_allclose(result.log_likelihood, result.model.log_prob(x).sum(), rtol=1e-6)
    assert_allclose(result.stderr.margins[0].rate, np.sqrt(2 / 400), rtol=0.1)
    gaussian = jc.Joint(jc.Gaussian(np.eye(3)), margins)
    mended, exact = (jc.fit(model, x, stderr=False) for model in (result.model, gaussian))
    assert_allclose(mended.log_likelihood, exact.log_likelihood, atol=0.01)


def test_a_kernel_pair_wins_where_no_family_fits():
    cross = jc.Mixture([jc.Gaussian(0.85), jc.Gaussian(-0.85)], [0.5, 0.5])
    u = np.asarray(cross.sample(jax.random.key(0), 600))
    x = np.column_stack([u, stats.norm.ppf(u[:, 1]) + np.random.default_rng(0).normal(size=600)])
    result = jc.select_vine(x, [*FEW, jc.Kernel], "bic", max_trees=1, structure=g3())
    assert [type(pair) for pair in result.copula.pairs.values()] == [jc.Kernel, jc.Gaussian]
    assert_allclose(result.num_parameters, 1 + result.copula.pairs[0, 1].effective_parameters)
    assert "effective parameters" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "aicc"}, "criterion must be"),
        ({"structure": "x"}, "structure must be"),
        ({"structure": g3()}, "has 3 dimensions"),
        ({"tree_criterion": "beta"}, "tree_criterion must be"),
        ({"threshold": -1}, "from 0 to 1"),
        ({"max_trees": 1.5}, "max_trees must be"),
        ({"given": ["a"]}, "no column 'a'"),
        ({"discrete": [0], "margins": "uniform"}, "marks ranked columns"),
        ({"families": [jc.MarshallOlkin(0.2, 0.3)]}, "singular part"),
        ({"families": []}, "families must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        jc.select_vine(X, **options)
