import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc

ROWS = 41


def sample(dim=2, tied=False, rows=ROWS, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, dim)) + rng.normal(size=(rows, 1))
    return np.round(x) if tied else x


def lattice_values(x):
    """The extension at every (i/n, j/n), from the share of each row's tie span that lies below."""
    n, low, high = len(x), stats.rankdata(x, "min", axis=0) - 1, stats.rankdata(x, "max", axis=0)
    shares = np.clip((np.arange(n + 1)[:, None, None] - low) / (high - low), 0, 1)
    return shares[..., 0] @ shares[..., 1].T / n


TICKS = np.arange(ROWS + 1) / ROWS
LATTICE = np.stack(np.meshgrid(TICKS, TICKS, indexing="ij"), -1)


def test_counts_rows_up_to_the_order_statistics():
    x = sample()
    corners = np.stack(np.meshgrid(*np.sort(x, 0).T, indexing="ij"), -1)
    assert_allclose(jc.Empirical(x).cdf(LATTICE)[1:, 1:], (x <= corners[..., None, :]).all(-1).mean(-1), atol=1e-14)


def test_spreads_ties_whatever_the_order_of_the_rows():
    x = sample(tied=True)
    for rows in (x, x[::-1]):
        assert_allclose(jc.Empirical(rows).cdf(LATTICE), lattice_values(x), atol=1e-14)


@pytest.mark.parametrize("dim", [2, 3])
def test_step_function_at_the_data(dim):
    x = sample(dim, tied=True)
    assert_allclose(jc.Empirical(x).cdf_at_data(), (x <= x[:, None]).all(-1).mean(1))


@pytest.mark.parametrize("tied", [False, True])
def test_rank_statistics(tied):
    x = sample(tied=tied)
    c, n, (p, q), values = jc.Empirical(x), ROWS, stats.rankdata(x, axis=0).T, lattice_values(x)
    product, most = np.outer(TICKS, TICKS), np.minimum.outer(TICKS, TICKS)
    expected = {
        jc.kendall_tau: stats.kendalltau(p, q).statistic,
        jc.spearman_rho: stats.spearmanr(p, q).statistic,
        jc.gini_gamma: (np.abs(p + q - n - 1).sum() - np.abs(p - q).sum()) / (n**2 // 2),
        jc.spearman_footrule: 1 - 3 * np.abs(p - q).sum() / (n**2 - 1),
        jc.gideon_hollister: n * (np.diag(values[::-1]).max() - (TICKS - np.diag(values)).max()) / (n // 2),
        jc.schweizer_wolff_sigma: 12 * np.abs(values - product).sum() / (n**2 - 1),
        jc.hoeffding_phi: np.linalg.norm(values - product) / np.linalg.norm(most - product),
        jc.sup_distance: np.abs(values - product).max() / (most - product).max(),
    }
    assert_allclose([measure(c) for measure in expected], list(expected.values()), atol=1e-13)
    assert_allclose(jc.tail_dependence(c), [values[6, 6] * n / 6, (values[-7, -7] * n - n + 12) / 6], atol=1e-13)
    shares, t = (x < x[:, None]).all(-1).sum(1) / (n - 1), np.array([0, 0.1, 0.25, 0.61])
    assert_allclose(jc.kendall_distribution(c, t), (shares <= t[:, None]).mean(1))


def test_nelsens_theorem_5_6_2():
    x, n = sample(), ROWS
    c = jc.Empirical(x)
    v = np.asarray(c.cdf(LATTICE))
    assert_allclose(jc.spearman_rho(c), 12 / (n**2 - 1) * (v - np.outer(TICKS, TICKS)).sum())
    assert_allclose(jc.kendall_tau(c), 2 * n / (n - 1) * (v[1:, 1:] * v[:-1, :-1] - v[1:, :-1] * v[:-1, 1:]).sum())
    assert_allclose(jc.gini_gamma(c), 2 * n / (n**2 // 2) * (np.diag(v[::-1]).sum() - (TICKS - np.diag(v)).sum()))
    assert_allclose(jc.blomqvist_beta(c), np.prod(np.sign(x - np.median(x, 0)), 1).mean())


def test_xi_is_chatterjees():
    x = sample()
    for table in (x, np.column_stack([x[:, 0], np.round(x[:, 1])])):
        assert_allclose(jc.chatterjee_xi(jc.Empirical(table)), stats.chatterjeexi(*table.T).statistic)


def test_xi_averages_over_the_ways_to_break_ties():
    x, y = np.array([0, 0, 0, 1, 2, 2, 3, 3, 4]), np.array([5, 1, 1, 7, 2, 9, 3, 7, 0])
    groups = (itertools.permutations(y[x == value]) for value in np.unique(x))
    orders = np.array([np.concatenate(order) for order in itertools.product(*groups)])
    expected = stats.chatterjeexi(np.arange(len(x)), orders, axis=1).statistic.mean()
    assert_allclose(jc.chatterjee_xi(jc.Empirical(np.column_stack([x, y]))), expected)


def test_multivariate_statistics():
    x = sample(4)
    c, n = jc.Empirical(x), ROWS
    in_order = (x < x[:, None]).all(-1).sum() / (n * (n - 1))
    assert_allclose(jc.kendall_tau(c), (16 * in_order - 1) / 7)
    equal = jc.Empirical(x[:, [0, 0, 0, 0]])
    assert_allclose([measure(equal) for measure in (jc.kendall_tau, jc.spearman_rho, jc.spearman_footrule)], 1)
    # In four dimensions the orthants' moments are those of the pairs and of all four ranks.
    z = (stats.rankdata(x, axis=0) - (n + 1) / 2) / n
    moments = sum((z[:, i] * z[:, j]).mean() for i, j in itertools.combinations(range(4), 2)) / 4 + z.prod(1).mean()
    assert_allclose(jc.spearman_rho(c), moments / (1.5 * (z[:, 0] ** 2).mean() + (z[:, 0] ** 4).mean()))
    tied = pd.DataFrame(sample(3, tied=True), columns=list("abc"))
    for measure, name in ((jc.kendall_tau, "kendall"), (jc.spearman_rho, "spearman")):
        matrix = tied.corr(name).to_numpy()
        assert_allclose(jc.pairwise(measure, jc.Empirical(tied)), matrix)
        assert_allclose(measure(jc.Empirical(tied)), matrix[np.triu_indices(3, 1)].mean())


def test_a_rotation_is_a_sample_and_a_part_of_a_construction_is_a_copula():
    x = sample(tied=True)
    c = jc.Empirical(x)
    assert_allclose(jc.kendall_tau(jc.rotate(c, 90)), -stats.kendalltau(*x.T).statistic)
    v, whole = lattice_values(x), jc.OrdinalSum([c], [[0, 1]])
    centres, masses = (v[1:, 1:] + v[1:, :-1] + v[:-1, 1:] + v[:-1, :-1]) / 4, np.diff(np.diff(v, axis=0))
    assert_allclose(jc.kendall_tau(whole), 4 * np.sum(centres * masses) - 1)
    assert_allclose(jc.spearman_rho(whole), 12 * centres.mean() - 3)


def test_traced_data_and_nan():
    x = np.stack([sample(tied=True), sample()])
    x[1, 3, 0] = np.nan
    taus = jax.jit(jax.vmap(lambda x: jc.kendall_tau(jc.Empirical(x))))(x)
    assert_allclose(taus, [stats.kendalltau(*x[0].T).statistic, np.nan])


def test_ranks_before_the_cast_to_single_precision():
    x = sample()
    with jax.enable_x64(False):
        rho = jc.spearman_rho(jc.Empirical(1e9 + x))
    assert rho.dtype == np.float32
    assert_allclose(float(rho), stats.spearmanr(x).statistic, atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_million_rows_need_no_square_array(dim):
    def sized(leaf):
        return jax.ShapeDtypeStruct((10**6, dim), leaf.dtype)

    c, u = jax.tree.map(sized, (jc.Empirical(sample(dim)), np.zeros(1)))
    program = jax.jit(lambda c, u: (c.cdf(u), c.cdf_at_data())).lower(c, u).compile()
    assert program.memory_analysis().temp_size_in_bytes < 4e9


@pytest.mark.parametrize("field", ["below", "ranks", "through"])
def test_damaged_ranks_do_not_load(field, tmp_path):
    c = jc.Empirical(sample(tied=True))
    with pytest.raises(ValueError, match=r"would not load.* permutation"):
        jc.save(c._replace(**{field: 0 * c.ranks}), tmp_path / "damaged.json")


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([[1, 2], [2, np.nan], [3, 1]], "Row 1, column 1 is NaN"),
        ([[1, 2], [1, 3], [1, 1]], "constant"),
        (sample().T, "transposed"),
        ([1, 2, 3], r"shape \[rows, columns\]"),
    ],
)
def test_bad_data(x, message):
    with pytest.raises(ValueError, match=message):
        jc.Empirical(x)


def sequential_steps(jaxpr):
    """The lengths of all scans, multiplied through their nesting."""
    count = 0
    for equation in jaxpr.eqns:
        inner = sum(sequential_steps(sub) for sub in equation.params.values() if hasattr(sub, "eqns"))
        count += equation.params["length"] * max(inner, 1) if equation.primitive.name == "scan" else inner
    return count


@pytest.mark.parametrize("measure, dim, most", [(jc.kendall_tau, 4, 25), (jc.schweizer_wolff_sigma, 2, 100)])
def test_measures_over_all_pairs_take_few_steps(measure, dim, most):
    program = jax.make_jaxpr(measure)(jc.Empirical(sample(dim, rows=10_000)))
    assert 1 < sequential_steps(program) <= most


def test_tau_is_the_same_across_blocks():
    x = sample(4, rows=2500)
    agree = np.all([column[:, None] < column for column in x.T], 0).sum() / (2500 * 2499 / 2)
    assert_allclose(jc.kendall_tau(jc.Empirical(x)), (8 * agree - 1) / 7)
