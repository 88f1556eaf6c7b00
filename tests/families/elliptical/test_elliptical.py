import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxcop as jc
from tests.families.elliptical.box_integrals import quadrant

KEY = jax.random.key(0)
MATRIX = np.array([[1, 0.6, -0.3, 0.2], [0.6, 1, 0.1, 0.5], [-0.3, 0.1, 1, 0.4], [0.2, 0.5, 0.4, 1]])


def equicorrelation(dim, rho):
    return np.full((dim, dim), rho) + (1 - rho) * np.eye(dim)


def integrated_cdf(u, v, rho, df):
    """∫ h(v | s) ds for s up to u ≤ v, on a log scale, with SciPy's distributions."""
    cdf = special.ndtr if df is None else lambda x: special.stdtr(df, x)
    quantile = special.ndtri if df is None else lambda p: special.stdtrit(df, p)
    y = quantile(v)

    def h(logit):
        s = special.expit(logit)
        x = quantile(s)
        z = (y - rho * x) / np.sqrt(1 - rho**2)
        return s * (1 - s) * (cdf(z) if df is None else special.stdtr(df + 1, z * np.sqrt((df + 1) / (df + x * x))))

    top = special.logit(u)
    steep = np.clip(special.logit(cdf(y / rho)) if rho else 0, top - 30, top)
    return integrate.quad(h, min(top, 0) - 40, top, points=[steep], epsabs=0, epsrel=1e-12, limit=400, full_output=1)[0]


LEVELS = [1e-9, 0.01, 0.5, 0.5001, 0.9, 1 - 1e-6]
PAIRS = np.array([(u, v) for u in LEVELS for v in LEVELS if u <= v])


@pytest.mark.parametrize("df", [None, 0.8, 5.3, 200.0])
def test_bivariate_cdf_to_1e_10_and_relatively_in_the_tail(df):
    for rho in (-0.99, -0.5, 0.0, 0.92, 0.999):
        found = np.asarray((jc.Gaussian(rho) if df is None else jc.StudentT(rho, df)).cdf(PAIRS))
        expected = np.array([integrated_cdf(u, v, rho, df) for u, v in PAIRS])
        assert_allclose(found, expected, rtol=0, atol=1e-12 if df is None else 1e-10)
        assert_allclose(found, expected, rtol=1e-7, atol=1e-290)


@pytest.mark.parametrize("df", [None, 0.8, 30.0])
def test_bivariate_cdf_to_1e_9_of_its_size(df):
    levels = [1e-100, 1e-40, 1e-13, 0.499, 0.9, 1 - 1e-15]
    pairs = np.array([(u, v) for u in levels for v in levels if u <= v])
    for rho in (-0.9999, -0.5, 0.3, 0.92, 0.9999):
        found = (jc.Gaussian(rho) if df is None else jc.StudentT(rho, df)).cdf(pairs)
        assert_allclose(found, [quadrant(u, v, rho, df) for u, v in pairs], rtol=1e-9, atol=1e-290)


def test_known_values():
    assert_allclose(jc.StudentT(0.5, 5.3).cdf(np.resize([0.8, 0.9], PAIRS.shape)), 0.7550103390, rtol=0, atol=1e-10)
    assert jc.Gaussian(0.75).pdf([1.5, 1.5]) == 0


@pytest.mark.parametrize("dim", [3, 10])
def test_the_stated_error_above_two_dimensions(dim):
    """With equal correlations, a normal vector has one common factor to integrate out."""
    u = np.random.default_rng(dim).uniform(0.02, 1, (12, dim)) ** (2 / dim)
    factor, weights = np.polynomial.hermite_e.hermegauss(240)
    for rho in (0.2, 0.9):
        c = jc.Gaussian(equicorrelation(dim, rho))
        given_factor = special.ndtr((special.ndtri(u)[..., None] - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
        assert_allclose(c.cdf(u), given_factor.prod(1) @ weights / weights.sum(), rtol=0, atol=c._cdf_error)


def test_student_in_four_dimensions_against_scipy():
    c, u = jc.StudentT(MATRIX, 4.5), np.random.default_rng(0).uniform(0.1, 0.95, (4, 4))
    x, law = stats.t.ppf(u, 4.5), stats.multivariate_t(shape=MATRIX, df=4.5, seed=0)
    assert_allclose(c.log_prob(u), law.logpdf(x) - stats.t.logpdf(x, 4.5).sum(-1), atol=1e-10)
    assert_allclose(c.cdf(u), law.cdf(x, maxpts=100_000), atol=3e-4)
    draws = c.sample(KEY, 20_000)
    w = np.asarray(c.rosenblatt(draws))
    assert min(stats.kstest(column, "uniform").pvalue for column in w.T) > 1e-3
    assert np.abs(np.corrcoef(np.abs(w - 0.5).T) - np.eye(4)).max() < 0.03
    assert_allclose(c.inverse_rosenblatt(w), draws, atol=1e-10)


def test_sample_gradients_in_df_above_two_dimensions():
    def spread(df):
        return ((2 * jc.StudentT(np.eye(3), df).sample(KEY, 50_000)[:, :2] - 1) ** 2).prod(-1)

    slopes = jax.jit(lambda df: jax.jvp(spread, (df,), (1.0,))[1])(2.0)
    # By Hoeffding's lemma, cov(f(U), g(V)) = ∫∫ f′ g′ (C − Π).
    nodes, weights = np.polynomial.legendre.leggauss(40)
    grid, weights = np.stack(np.meshgrid(nodes, nodes), -1), np.outer(weights, weights) / 4
    ahead, behind = (
        np.sum(16 * weights * grid.prod(-1) * jc.StudentT(0, df).cdf((grid + 1) / 2)) for df in (2.01, 1.99)
    )
    assert_allclose(slopes.mean(), (ahead - behind) / 0.02, rtol=0.06)


def test_student_density_where_the_quantiles_overflow():
    def exact(u, rho, df):
        def quantile(p):
            def miss(log_z):
                return mp.log(mp.betainc(df / 2, 0.5, 0, mp.exp(log_z), regularized=True) / 2 / p)

            return -mp.sqrt(df * mp.expm1(-mp.findroot(miss, 2 * mp.log(p) / df)))

        x, y = map(quantile, u)
        joint = -(df + 2) / 2 * mp.log1p((x * x - 2 * rho * x * y + y * y) / (df * (1 - rho**2)))
        constant = mp.log(mp.gamma(df / 2 + 1) * mp.gamma(df / 2) / mp.gamma((df + 1) / 2) ** 2 / mp.sqrt(1 - rho**2))
        return float(constant + joint + (df + 1) / 2 * (mp.log1p(x * x / df) + mp.log1p(y * y / df)))

    with mp.workdps(40):
        for u, df in (((1e-300, 1e-299), 0.5), ((1e-5, 0.01), 0.01), ((1e-200, 0.01), 3)):
            assert_allclose(jc.StudentT(0.5, df).log_prob(u), exact(u, mp.mpf(0.5), mp.mpf(df)), rtol=1e-10)
    assert_allclose(jc.StudentT(0.5, 1e14).log_prob((0.01, 0.2)), jc.Gaussian(0.5).log_prob((0.01, 0.2)), rtol=1e-11)


def test_conditional_sampling():
    u = np.asarray(jc.Gaussian(equicorrelation(3, 0.5)).sample(KEY, 100_000, given={0: 0.9, 1: 0.8}))
    assert (u[:, :2] == [0.9, 0.8]).all()
    scores = special.ndtri(u[:, 2])
    assert_allclose([scores.mean(), scores.std()], [0.707724266, 0.816496581], atol=0.008)


def test_conditioning_on_a_later_coordinate():
    u = jc.Gaussian(MATRIX[:3, :3]).sample(KEY, 100_000, given={2: 0.95})
    assert_allclose(special.ndtri(np.asarray(u)).mean(0), MATRIX[2, :3] * special.ndtri(0.95), atol=0.012)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "smallest eigenvalue is -0.8"),
        ([[2, 0.5], [0.5, 1]], "diagonal"),
        ([[1, 0.5], [0.1, 1]], "not symmetric"),
        (1.0, "Comonotone"),
        (np.nan, "NaN"),
        (np.zeros((2, 3)), "square"),
    ],
)
def test_invalid_matrices(correlation, message):
    with pytest.raises(ValueError, match=message):
        jc.Gaussian(correlation)


def test_measures_and_their_inverses():
    assert_allclose(jc.kendall_tau(jc.StudentT.from_tau(-0.4, 3)), -0.4)
    assert_allclose(jc.Gaussian.from_rho(0.3).correlation[0, 1], 2 * np.sin(np.pi * 0.05))
    assert_allclose(jc.spearman_rho(jc.Gaussian(0.5)), 6 / np.pi * np.arcsin(0.25))
    assert_allclose(jc.tail_dependence(jc.StudentT(0.5, 4)), 2 * stats.t.cdf(-np.sqrt(5 / 3), 5))
    with pytest.raises(ValueError, match="between -1 and 1"):
        jc.Gaussian.from_tau(1.2)


@pytest.mark.parametrize("double", [True, False])
def test_the_remedy_for_a_semidefinite_matrix_works(double):
    matrix = np.corrcoef(np.random.default_rng(0).normal(size=(10, 30)).T)
    with jax.enable_x64(double):
        with pytest.raises(ValueError, match=r"correlations\.nearest"):
            jc.Gaussian(matrix)
        c = jc.Gaussian(jc.correlations.nearest(matrix))
        assert np.isfinite(c.log_prob(np.full(30, 0.4)))
        assert_allclose(c.correlation, matrix, atol=1e-3)
        assert_allclose(jc.correlations.nearest(equicorrelation(30, 0.5)), equicorrelation(30, 0.5), rtol=0)
        with pytest.raises(ValueError, match="covariance"):
            jc.correlations.nearest(4 * matrix)
