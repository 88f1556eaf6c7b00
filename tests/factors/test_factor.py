"""Factor copulas, against Gaussian closed forms and sums over fine even grids."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxcop as jc

exhaustive = pytest.mark.exhaustive
KEY, RNG = jax.random.key(0), np.random.default_rng(0)
FIRST, SECOND, GROUPS = np.array([0.9, 0.6, -0.7, 0.5, 0.3]), np.array([0.5, -0.8, 0.6, 0.9, 0.7]), [0, 1, 0, 1, 1]
U = RNG.uniform(size=(32, 5))


def gaussian(layers):
    """A factor copula with Gaussian links, its loadings and its matrix."""
    groups = GROUPS if layers == "groups" else None
    members = np.eye(2)[GROUPS] if groups else np.ones((5, int(layers == "two")))
    loadings = np.column_stack([FIRST, (SECOND * np.sqrt(1 - FIRST**2))[:, None] * members])
    c = jc.Factor(jc.Gaussian(FIRST), None if layers == "one" else jc.Gaussian(SECOND), groups)
    return c, loadings, np.where(np.eye(5), 1, loadings @ loadings.T)


def normal_log_density(matrix, u):
    x = special.ndtri(u)
    return stats.multivariate_normal(cov=matrix).logpdf(x) - stats.norm.logpdf(x).sum(-1)


def by_fine_grid(links, u, method="log_prob"):
    z = np.linspace(-8, 8, 8001)
    terms = stats.norm.logpdf(z)
    for link, column in zip(links, u.T, strict=True):
        points = np.stack(np.broadcast_arrays(column[:, None], special.ndtr(z)), -1)
        with np.errstate(divide="ignore"):
            terms = terms + (link.log_prob(points) if method == "log_prob" else np.log(link.hfunc(points, 1)))
    return special.logsumexp(terms, -1) + np.log(z[1] - z[0])


every_model = pytest.mark.parametrize(
    "layers", ["one", *(pytest.param(x, marks=exhaustive) for x in ("two", "groups"))]
)


def test_two_hundred_strong_links():
    c = jc.Factor(jc.Gaussian(np.full(200, 0.9)))
    rows = 0.9 * 2 * RNG.normal(size=(16, 1)) + np.sqrt(0.19) * RNG.normal(size=(16, 200))
    u = np.concatenate([special.ndtr(rows), RNG.uniform(size=(16, 200)) ** 8])
    assert_allclose(c.log_prob(u), normal_log_density(0.81 + 0.19 * np.eye(200), u), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "layers", [pytest.param("one", marks=exhaustive), pytest.param("two", marks=exhaustive), "groups"]
)
def test_gaussian_links_give_the_gaussian_density(layers):
    c, _, matrix = gaussian(layers)
    u = np.concatenate([U, U**30])
    assert_allclose(c.log_prob(u), normal_log_density(matrix, u), rtol=0, atol=1e-6)


@exhaustive
@pytest.mark.parametrize(
    "links",
    [
        lambda: [jc.Clayton(0.5 + k) for k in range(5)],
        lambda: [jc.rotate(jc.Gumbel(1.5 + 2 * k), 90 * (k % 2)) for k in range(5)],
        lambda: [jc.Frank(30.0), jc.Joe(3.0), jc.Independence(), jc.Tawn(4.0, 0.3, 0.9), jc.Frank(-8.0)],
        lambda: [jc.StudentT(rho, 1.5) for rho in (0.0, 0.1, 0.0, -0.1, 0.0)],
        lambda: [jc.StudentT(rho, 3.0) for rho in (0.99, 0.95, 0.98, -0.9, 0.99)],
    ],
)
def test_any_links_even_where_the_factor_has_several_peaks(links):
    c = jc.Factor(links())
    u = np.concatenate([U, np.asarray(c.sample(KEY, 32))])
    assert_allclose(c.log_prob(u), by_fine_grid(links(), u), rtol=0, atol=1e-7)
    assert_allclose(np.log(c.cdf(u)), by_fine_grid(links(), u, "hfunc"), rtol=0, atol=1e-7)


@exhaustive
def test_two_camps_of_strong_links_give_two_narrow_peaks():
    ends = np.array([[0.707, 0.0022], [0.0155, 0.932], *np.random.default_rng(1).uniform(size=(22, 2))])
    u, links = np.repeat(ends, 10, 1), [jc.StudentT(0.99, 3.0)] * 20
    assert_allclose(jc.Factor(links).log_prob(u), by_fine_grid(links, u), rtol=0, atol=1e-6)


@every_model
def test_rows_of_every_kind(layers):
    c, _, matrix = gaussian(layers)
    lower, upper = U.copy(), U.copy()
    lower[::2, 1], upper[::2, 1], upper[::3, 4], lower[1::4, 0], lower[::6, 2] = 0, 1, 1, 0, U[::6, 2] / 2
    if layers == "one":
        expected = [by_quadrature(*row) for row in zip(lower, upper, strict=True)]
    else:
        expected = jc.log_likelihood(jc.Gaussian(matrix), lower, upper)
    assert_allclose(jc.log_likelihood(c, lower, upper), expected, rtol=0, atol=1e-6)


def by_quadrature(lower, upper):
    z = np.linspace(-9, 9, 2001)[:, None]
    spreads, x = np.sqrt(1 - FIRST**2), special.ndtri(np.stack([lower, upper]))
    low, high = (x[:, None] - FIRST * z) / spreads
    with np.errstate(invalid="ignore"):
        densities = stats.norm.pdf(high) / spreads / stats.norm.pdf(x[1])
    terms = np.where(lower == upper, densities, special.ndtr(high) - special.ndtr(low))
    return np.log(terms.prod(1) @ stats.norm.pdf(z[:, 0]) * (z[1, 0] - z[0, 0]))


@exhaustive
@pytest.mark.parametrize("layers", ["one", "groups"])
def test_posterior_means(layers):
    c, loadings, matrix = gaussian(layers)
    kept = [0, 1, 3, 4]
    weights = np.linalg.solve(matrix[kept][:, kept], loadings[kept])
    means, variances = special.ndtri(U[:, kept]) @ weights, 1 - (weights * loadings[kept]).sum(0)
    u = np.where(np.arange(5) == 2, np.nan, U)
    assert_allclose(c.factor_means(u, scale="normal"), means, atol=1e-5)
    assert_allclose(c.factor_means(u), special.ndtr(means / np.sqrt(1 + variances)), atol=1e-5)


@every_model
def test_draws_given_any_coordinates_and_their_gradient(layers):
    c, _, matrix = gaussian(layers)
    given, free = [3, 1], [0, 2, 4]
    weights = np.linalg.solve(matrix[given][:, given], matrix[given][:, free])

    def scores(x):
        draws = c.sample(KEY, 4000, dict(zip(given, jax.scipy.special.ndtr(x), strict=True)))
        return jax.scipy.special.ndtri(draws[:, free])

    x = np.array([2.5, -1.0])
    found, slopes = jax.jvp(scores, (x,), (np.array([1.0, 0]),))
    factor = np.linalg.cholesky(matrix[free][:, free] - matrix[free][:, given] @ weights)
    standard = np.linalg.solve(factor, (np.asarray(found) - x @ weights).T)
    assert stats.kstest(standard.T, "norm").pvalue.min() > 1e-3
    assert_allclose(np.cov(standard), np.eye(3), atol=0.07)
    assert_allclose(slopes.mean(0), weights[0], atol=2e-3)


@exhaustive
def test_a_joint_conditions_on_a_discrete_value():
    c, _, matrix = gaussian("one")
    joint = jc.Joint(c, [jc.margins.Bernoulli(0.5)] + [jc.margins.Normal()] * 4)
    assert_allclose(joint.sample(KEY, 8000, {0: 1})[:, 1:].mean(0), matrix[0, 1:] * np.sqrt(2 / np.pi), atol=0.04)


@exhaustive
def test_transforms_and_measures():
    c, _, matrix = gaussian("one")
    assert_allclose(c.rosenblatt(U), jc.Gaussian(matrix).rosenblatt(U), atol=1e-8)
    assert_allclose(c.inverse_rosenblatt(U), jc.Gaussian(matrix).inverse_rosenblatt(U), atol=1e-8)
    pair, rho = c.margin((2, 0)), matrix[0, 2]
    assert_allclose(jc.kendall_tau(pair), 2 / np.pi * np.arcsin(rho), atol=1e-7)
    assert_allclose(jc.spearman_rho(pair), 6 / np.pi * np.arcsin(rho / 2), atol=1e-7)
    assert_allclose(np.corrcoef(special.ndtri(np.asarray(c.sample(KEY, 4096, quasi=True))).T), matrix, atol=5e-3)
    c, _, matrix = gaussian("groups")
    assert_allclose(jc.kendall_tau(c.margin((4, 1))), 2 / np.pi * np.arcsin(matrix[1, 4]), atol=2e-3)


@exhaustive
@pytest.mark.parametrize("layers", ["one", "two"])
def test_gradients_are_those_of_the_closed_form(layers):
    def by_factors(first, u):
        return jc.Factor(jc.Gaussian(first), jc.Gaussian(SECOND) if layers == "two" else None).log_prob(u).sum()

    def closed(first, u):
        loadings = jnp.stack([first, (layers == "two") * SECOND * jnp.sqrt(1 - first**2)], 1)
        return jc.Gaussian(jc.correlations.LowRank(loadings)).log_prob(u).sum()

    for found, expected in zip(*(jax.jit(jax.grad(fn, (0, 1)))(FIRST, U) for fn in (by_factors, closed)), strict=True):
        assert_allclose(found, expected, rtol=1e-5, atol=1e-5)
    if layers == "one":
        assert_allclose(*(jax.jit(jax.hessian(fn))(FIRST, U) for fn in (by_factors, closed)), rtol=1e-5)


def test_frank_links_on_euro07(real_data):
    result = jc.fit(jc.Factor([jc.Frank(2.0)] * 7), real_data("euro07"), margins="uniform")
    assert result.converged and result.parameter_names[1] == "theta[FTSE]"
    assert_allclose(result.log_likelihood, 1043.591, atol=1e-3)
    assert_allclose(result.copula.theta, [6.88, 17.77, 16.84, 26.35, 11.72, 19.09, 8.23], atol=0.01)
    assert result.stderr.links[3].theta == np.sqrt(result.covariance[3, 3])


@exhaustive
def test_the_class_fits_as_a_gaussian_of_rank_one_does():
    u = np.asarray(gaussian("one")[0].sample(KEY, 500))
    result, closed = jc.fit(jc.Factor, u), jc.fit(jc.Gaussian(jc.correlations.LowRank(np.zeros((5, 1)))), u)
    assert_allclose(result.log_likelihood, closed.log_likelihood, atol=1e-5)
    assert_allclose(result.stderr.correlation[:, 0, 1], closed.stderr.loadings[:, 0], rtol=1e-3)


@exhaustive
def test_links_share_a_scalar_parameter():
    u = np.asarray(jc.Factor(jc.StudentT(FIRST, 4.0)).sample(KEY, 300))
    result = jc.fit(jc.Factor(jc.StudentT(np.zeros(5), 10.0)), u, margins="uniform")
    assert result.converged and result.parameter_names == (*(f"correlation[{k}]" for k in range(5)), "df")
    assert abs(result.copula.links[4].df - 4) < 3 * result.stderr.links[4].df


@exhaustive
def test_a_bi_factor_fit_from_a_poor_start():
    groups, first, second = [0, 1] * 3, np.linspace(3, 8, 6), np.linspace(6, 3, 6)
    truth = jc.Factor(jc.Frank(first), jc.Frank(second), groups)
    u = np.asarray(truth.sample(KEY, 250))
    result = jc.fit(jc.Factor(*[jc.Frank(np.zeros(6))] * 2, groups), u, margins="uniform", stderr=False)
    assert result.converged and 0 < result.log_likelihood - truth.log_prob(u).sum() < 15


def test_a_program_does_not_grow_with_the_links():
    def operations(dim):
        c = jc.Factor([jc.Frank(2.0), jc.FGM(0.5)] * dim)
        return jax.jit(jc.Factor.log_prob).lower(c, np.zeros((1, 2 * dim))).as_text().count("stablehlo.")

    assert operations(200) <= operations(10)


def test_links_read_back_and_survive_a_file(tmp_path):
    links = [jc.Frank(2.0), jc.rotate(jc.Clayton(1.0), 90), jc.Frank(3.0)]
    jc.save(jc.Factor(links, jc.StudentT(FIRST[:3], 4.0), [1, 0, 1]), tmp_path / "c.json")
    c = jc.load(tmp_path / "c.json")
    assert list(map(repr, c.links)) == list(map(repr, links))
    assert repr(c.second[-1]) == repr(jc.StudentT(FIRST[2], 4.0))
    assert repr(c.margin((2, 0)).links) == repr(links[::-2]) and c.margin((2, 0)).groups == (0, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: (jc.Frank(2.0),), r"\[link\] \* 5"),
        (lambda: ([jc.Frank(2.0)],), "at least two"),
        (lambda: ([jc.Frank(2.0), jc.Comonotone()],), r"links\[1\] needs a copula with a density"),
        (lambda: ([jc.Frank(2.0), jc.Frank(2.0, 3)],), "bivariate"),
        (lambda: ([jc.Frank(2.0)] * 3, [jc.Frank(2.0)] * 2), "second needs as many"),
        (lambda: ([jc.Frank(2.0)] * 3, None, [0, 0, 1]), "need second="),
    ],
)
def test_bad_links_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.Factor(*arguments())
