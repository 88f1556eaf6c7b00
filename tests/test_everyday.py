"""The everyday families, their gradients and fits, compiled as users compile them: `make test-optimized`.

An optimising compiler reorders arithmetic, so each result is compared with a textbook formula in mpmath.
"""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc

KEY = jax.random.key(0)
# Exact in float32, and reaching into every corner.
POINTS = np.array([[0.3, 0.6], [1e-6, 2e-6], [0.9999, 0.9995], [1e-4, 0.999], [0.8, 0.05]], np.float32).astype(float)


def t_quantile(u, df):
    def cdf(x):
        tail = mp.betainc(df / 2, 0.5, 0, df / (df + x * x), regularized=True) / 2
        return tail if x < 0 else 1 - tail

    return mp.findroot(lambda x: cdf(x) - u, stats.t.ppf(float(u), float(df)))


def gaussian_density(u, v, rho):
    x, y = (mp.sqrt(2) * mp.erfinv(2 * p - 1) for p in (u, v))
    return mp.npdf(y, rho * x, mp.sqrt(1 - rho**2)) / mp.npdf(y)


def student_density(u, v, rho, df):
    x, y = t_quantile(u, df), t_quantile(v, df)
    joint = (1 + (x * x - 2 * rho * x * y + y * y) / (df * (1 - rho**2))) ** (-df / 2 - 1) / mp.sqrt(1 - rho**2)
    constant = mp.gamma(df / 2 + 1) * mp.gamma(df / 2) / mp.gamma((df + 1) / 2) ** 2
    return constant * joint * ((1 + x * x / df) * (1 + y * y / df)) ** ((df + 1) / 2)


CDFS = {
    "Clayton": lambda u, v, a: (u**-a + v**-a - 1) ** (-1 / a),
    "Gumbel": lambda u, v, a: mp.exp(-(((-mp.log(u)) ** a + (-mp.log(v)) ** a) ** (1 / a))),
    "Frank": lambda u, v, a: -mp.log1p(mp.expm1(-a * u) * mp.expm1(-a * v) / mp.expm1(-a)) / a,
    "Joe": lambda u, v, a: 1 - ((1 - u) ** a + (1 - v) ** a - ((1 - u) * (1 - v)) ** a) ** (1 / a),
    "BB1": lambda u, v, a, b: (1 + ((u**-a - 1) ** b + (v**-a - 1) ** b) ** (1 / b)) ** (-1 / a),
}
DENSITIES = {"Gaussian": gaussian_density, "StudentT": student_density}
FAMILIES = {
    "Clayton": (2.0,),
    "Gumbel": (2.5,),
    "Frank": (-6.0,),
    "Joe": (2.5,),
    "BB1": (0.75, 1.5),
    "Gaussian": (0.625,),
    "StudentT": (0.625, 4.5),
}


def log_density(name, u, v, *parameters):
    if name in DENSITIES:
        return mp.log(DENSITIES[name](u, v, *parameters))
    return mp.log(mp.diff(lambda u, v: CDFS[name](u, v, *parameters), (u, v), (1, 1)))


@pytest.fixture(params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in FAMILIES])
def name(request):
    return request.param


@pytest.fixture(params=[np.float64, np.float32])
def dtype(request):
    with jax.enable_x64(request.param is np.float64), mp.workdps(40):
        yield request.param


def assert_close(found, expected, dtype, relative=False):
    assert found.dtype == dtype
    tolerance = 1e-9 if dtype is np.float64 else 2e-4
    assert_allclose(found, np.array(expected, float), rtol=tolerance, atol=0 if relative else tolerance)


def test_the_compiler_optimises():
    assert not jax.config.values["jax_disable_most_optimizations"]


def test_log_density_and_its_gradient(name, dtype):
    family, parameters = getattr(jc, name), FAMILIES[name]
    rows = [[*map(mp.mpf, (*point, *parameters))] for point in POINTS]
    assert_close(family(*parameters).log_prob(POINTS), [log_density(name, *row) for row in rows], dtype)

    def slope(row, k):
        step = mp.mpf(10) ** -12
        ahead, behind = (log_density(name, *row[:k], row[k] + h, *row[k + 1 :]) for h in (step, -step))
        return (ahead - behind) / (2 * step)

    gradient = jax.jit(jax.vmap(jax.grad(lambda values, u: family(*values).log_prob(u)), (None, 0)))
    expected = [[slope(row, k) for k in range(2, len(row))] for row in rows]
    assert_close(gradient(np.array(parameters), POINTS), expected, dtype)


def test_cdf_and_conditional_laws(name, dtype):
    parameters = FAMILIES[name]
    c, rows = getattr(jc, name)(*parameters), [[*map(mp.mpf, point)] for point in POINTS]
    if name in CDFS:
        assert_close(c.cdf(POINTS), [CDFS[name](*row, *parameters) for row in rows], dtype, relative=True)
        h = [mp.diff(lambda u, v: CDFS[name](u, v, *parameters), row, (1, 0)) for row in rows]
    else:
        rho, df = (*parameters, np.inf)[:2]
        x, y = stats.t.ppf(POINTS.T, df)
        h = stats.t.cdf((y - rho * x) / np.sqrt((1 - rho**2) * (1 + x * x / df) / (1 + 1 / df)), df + 1)
        assert_close(c.cdf(np.full_like(POINTS, 0.5)), [0.25 + np.arcsin(rho) / (2 * np.pi)] * len(rows), dtype)
    assert_close(c.hfunc(POINTS), h, dtype, relative=True)
    levels = (
        np.column_stack([POINTS[:, 0], np.linspace(0.1, 0.9, len(rows))]).astype(dtype).astype(float)[[0, 1, 4, 0, 1]]
    )
    assert_close(c.hfunc(np.column_stack([levels[:, 0], c.hinv(levels)]).astype(float)), levels[:, 1], dtype)


def test_a_fit_recovers_the_parameters_of_samples(name, dtype):
    truth = getattr(jc, name)(*FAMILIES[name])
    x = truth.sample(KEY, 4000)
    result = jc.fit(type(truth), x)
    assert result.converged
    for found, error, value in zip(*map(jax.tree.leaves, (result.copula, result.stderr, truth)), strict=True):
        assert found.dtype == error.dtype == dtype
        assert np.all(np.abs(found - value) <= 3.5 * error)
        assert np.all(error < 0.2 * np.abs(value))
    raw, rebuild = jc.unconstrain(result.copula)
    u = jc.pseudo_observations(x)
    scores = [truth.log_prob(u).sum(), *(rebuild(raw + step).log_prob(u).sum() for step in (-0.01, 0.01))]
    assert_allclose(result.copula.log_prob(u).sum(), result.log_likelihood, rtol=1e-5)
    assert result.log_likelihood > max(scores)


def test_samples_have_the_gradient_of_their_rho(name, dtype):
    family, (first, *rest) = getattr(jc, name), FAMILIES[name]

    def rho(value):
        return 12 * (family(value, *rest).sample(KEY, 2**16) - 0.5).prod(-1).mean()

    ahead, behind = (rho(first + step) for step in (0.02, -0.02))
    assert_allclose(jax.jit(jax.grad(rho))(first), (ahead - behind) / 0.04, rtol=0.01)


def test_many_fits_at_once_and_a_joint_fit(dtype):
    samples = np.asarray(jc.Gumbel(2.0).sample(KEY, (3, 300)))
    together = jax.jit(jax.vmap(lambda x: jc.fit(jc.Gumbel, x)))(samples)
    alone = [jc.fit(jc.Gumbel, x) for x in samples]
    assert_allclose(together.copula.theta, [result.copula.theta for result in alone], rtol=1e-4)
    assert_allclose(together.stderr.theta, [result.stderr.theta for result in alone], rtol=1e-3)
    x = stats.norm.ppf(samples[0]) * [2, 30] + [1, 500]
    model = jc.fit(jc.Joint(jc.Gaussian(0.0), [jc.margins.Normal()] * 2), x).model
    assert_allclose([(margin.loc, margin.scale) for margin in model.margins], np.c_[x.mean(0), x.std(0)], rtol=1e-4)
    assert_allclose(model.copula.correlation, np.corrcoef(x.T), rtol=1e-4)
