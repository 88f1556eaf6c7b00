import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxcop import margins

KEY = jax.random.key(0)
LEVELS = np.array([1e-100, 1e-12, 1e-3, 0.2, 0.5, 0.7, 0.999, 1 - 1e-12])


def column(*values):
    return np.array(values, float)[:, None]


# Each margin with a batch of parameters, and SciPy's version of it.
CONTINUOUS = {
    "Normal": ((column(1, -3), column(2, 0.1)), stats.norm),
    "StudentT": ((column(0.9, 30), column(1, -3), column(2, 0.1)), stats.t),
    "LogNormal": ((column(1, -3), column(2, 0.1)), lambda loc, scale: stats.lognorm(scale, scale=np.exp(loc))),
    "Uniform": ((column(0, 0), column(2, 0.1)), lambda low, high: stats.uniform(low, high - low)),
    "Exponential": ((column(2, 1e-3),), lambda rate: stats.expon(scale=1 / rate)),
    "Gamma": ((column(0.4, 1.7, 13, 4e3), column(2, 1, 0.1, 3)), lambda a, rate: stats.gamma(a, scale=1 / rate)),
    "Weibull": ((column(0.5, 6), column(2, 0.1)), lambda shape, scale: stats.weibull_min(shape, scale=scale)),
    "Lomax": ((column(0.5, 6), column(2e4, 0.1)), lambda shape, scale: stats.lomax(shape, scale=scale)),
    "GeneralizedExtremeValue": (
        (column(1, -3, 0), column(2, 0.1, 1), column(0.3, 0, -0.2)),
        lambda loc, scale, shape: stats.genextreme(-shape, loc, scale),
    ),
    "GeneralizedPareto": (
        (column(0, 0, 0), column(2, 0.1, 1), column(0.3, 0, -0.2)),
        lambda loc, scale, shape: stats.genpareto(shape, loc, scale),
    ),
    "Beta": ((column(0.4, 1.7, 1, 4e3), column(3, 40, 2.5, 900)), stats.beta),
}
SINGLE = {name: tuple(float(p[0, 0]) for p in parameters) for name, (parameters, _) in CONTINUOUS.items()}
SINGLE |= {"Bernoulli": (0.3,), "Poisson": (3.5,), "Binomial": (12, 0.3), "NegativeBinomial": (3.5, 1.5)}
SLOW = {"Beta", "Binomial", "GeneralizedPareto", "NegativeBinomial"}


def cases(names):
    return [pytest.param(name, marks=[pytest.mark.exhaustive] * (name in SLOW)) for name in names]


@pytest.mark.parametrize("name", cases(CONTINUOUS))
def test_continuous_margins_agree_with_scipy_in_both_tails(name):
    parameters, reference = CONTINUOUS[name]
    margin, reference = getattr(margins, name)(*parameters), reference(*parameters)
    x = np.asarray(margin.icdf(LEVELS))
    assert_allclose(reference.cdf(x), np.broadcast_to(LEVELS, x.shape), rtol=1e-9)
    assert_allclose(reference.sf(x), np.broadcast_to(1 - LEVELS, x.shape), rtol=1e-3 if name == "Uniform" else 1e-9)
    assert_allclose(margin.cdf(x), reference.cdf(x), rtol=1e-9)
    assert_allclose(margin.survival(x), reference.sf(x), rtol=1e-3 if name == "Uniform" else 1e-9)
    assert_allclose(margin.log_prob(x), reference.logpdf(x), rtol=1e-10, atol=1e-10)

    edges = np.broadcast_to([-np.inf, -1e9, 0, 1e9, np.inf, np.nan, 1, 2], x.shape)
    with np.errstate(all="ignore"):
        assert_allclose(margin.cdf(edges), reference.cdf(edges), rtol=1e-9)
        assert_allclose(margin.log_prob(edges), np.where(np.isinf(edges), -np.inf, reference.logpdf(edges)), rtol=1e-9)
    ends = np.array([0, 1, -0.1, 1.1, np.nan, 0.5, 0.5, 0.5])
    assert_allclose(margin.icdf(ends), reference.ppf(ends), rtol=1e-9)


@pytest.mark.parametrize("name", cases(SINGLE))
def test_two_derivatives_of_cdf_and_density_match_differences(name):
    margin = getattr(margins, name)(*SINGLE[name])
    leaves, structure = jax.tree.flatten(margin)
    x = jnp.array([0.0, 1.0, 9.0, -50.0] if margin._is_discrete else [0.3, 1.0, 1.9, -50.0])

    def values(theta):
        single = jax.tree.unflatten(structure, list(theta))
        point, log_prob = jax.vmap(single._point)(x), jax.vmap(single._log_prob)(x)
        return jnp.sum(point.value + 2 * point.log + point.log_complement + jnp.where(log_prob > -np.inf, log_prob, 0))

    @jax.jit
    def derivatives(theta, direction):
        return jax.jvp(jax.value_and_grad(values), (theta,), (direction,))

    theta, step = np.array(leaves), 1e-5
    direction = np.linspace(1, 0.5, len(theta))
    (_, gradient), (_, curvature) = derivatives(theta, direction)
    above, below = (derivatives(theta + sign * step * direction, direction)[0] for sign in (1, -1))
    assert_allclose(np.dot(gradient, direction), (above[0] - below[0]) / (2 * step), rtol=1e-6)
    assert_allclose(curvature, (above[1] - below[1]) / (2 * step), rtol=1e-6, atol=1e-7, equal_nan=False)


@pytest.mark.parametrize("name", cases(SINGLE))
def test_float32_samples_follow_the_law_and_give_a_usable_guess(name):
    margin = getattr(margins, name)(*(value if isinstance(value, int) else np.float32(value) for value in SINGLE[name]))

    @jax.jit
    def run(margin):
        x = margin.sample(KEY, 4000)
        guess = margin._suggested(x.at[0].set(jnp.nan))
        return x, margin.cdf(x), guess.log_prob(x[1:])

    x, cdf, guessed = run(margin)
    assert x.dtype == cdf.dtype == guessed.dtype == np.float32
    assert np.isfinite(guessed).all()
    assert_allclose(stats.rankdata(x, "max") / 4000, cdf, atol=0.03)


def test_gamma_tails_against_mpmath_beyond_underflow():
    shapes, ratios = np.array([0.01, 0.9, 1.6, 11, 13, 300, 1e5]), np.array([1e-30, 0.3, 0.99, 1, 1.02, 3, 160, 1e5])
    a, x = (grid.ravel() for grid in np.broadcast_arrays(shapes[:, None], shapes[:, None] * ratios))
    point = jax.jit(jax.vmap(lambda a, x: margins.Gamma(a)._point(x)))(a, x)
    with mp.workdps(40):
        for shape, at, log, log_complement in zip(a, x, *np.array([point.log, point.log_complement]), strict=True):
            if at < shape:
                series = mp.hyp1f1(1, mp.mpf(shape) + 1, at, maxterms=10**6)
                expected = shape * mp.log(at) - at - mp.loggamma(mp.mpf(shape) + 1) + mp.log(series)
            else:
                expected = mp.log(mp.gammainc(shape, at, mp.inf, regularized=True))
            assert (log if at < shape else log_complement) == pytest.approx(float(expected), rel=2e-12)


def test_student_t_gradients_in_df():
    assert_allclose(jax.grad(lambda df: margins.StudentT(df).cdf(1.0))(3.0), 0.0111104567048646, rtol=1e-9)
    assert_allclose(jax.grad(lambda df: margins.StudentT(df).icdf(0.975))(4.0), -0.273743677385329, rtol=1e-9)


def test_gamma_quantile_gradient_in_the_shape():
    p = np.array([1e-200, 1e-5, 0.5, 0.999])
    slope = jax.jacfwd(lambda a: margins.Gamma(a).icdf(p))(2.5)
    assert_allclose(slope, (stats.gamma.ppf(p, 2.5 + 1e-6) - stats.gamma.ppf(p, 2.5 - 1e-6)) / 2e-6, rtol=1e-6)


def test_poisson_agrees_with_scipy_and_inverts_its_own_cdf():
    rate = column(0.01, 3.5, 800, 1e6)
    margin, k = margins.Poisson(rate), stats.poisson.ppf(LEVELS[1:], rate)
    assert_array_equal(margin.icdf(np.broadcast_to(LEVELS[1:], k.shape)), k)
    assert_array_equal(margin.icdf(margin.cdf(k)), k)
    assert_allclose(margin.cdf(k + 0.5), stats.poisson.cdf(k, rate), rtol=1e-9)
    assert_allclose(margin.log_prob(k), stats.poisson.logpmf(k, rate), rtol=1e-9)
    assert np.all(margin.log_prob(k + 0.5) == -np.inf)


def test_bernoulli_at_the_ends_of_its_domain():
    margin, x = margins.Bernoulli(column(0, 0.25, 1)), np.array([-1, 0, 0.5, 1])
    assert_array_equal(margin.cdf(x), [[0, 1, 1, 1], [0, 0.75, 0.75, 1], [0, 0, 0, 1]])
    assert_allclose(np.exp(margin.log_prob(x)), [[0, 1, 0, 0], [0, 0.75, 0, 0.25], [0, 0, 0, 1]])


def test_empirical_counts_ties_and_ignores_missing_values():
    margin = margins.Empirical([3, 1, np.nan, 1, 2, 7])
    assert_allclose(margin.cdf([0, 1, 2.5, 7, np.inf]), [0, 0.4, 0.6, 1, 1])
    assert_allclose(np.exp(margin.log_prob([0, 1, 2.5, 7, np.inf])), [0, 0.4, 0, 0.2, 0])
    assert_array_equal(margin.icdf([0, 0.4, 0.41, 0.6, 1]), [1, 1, 2, 2, 7])


def test_discrete_samples_refuse_a_gradient():
    with pytest.raises(TypeError, match="discrete"):
        jax.grad(lambda p: margins.Bernoulli(p).sample(KEY, 5).sum())(0.3)


def test_invalid_parameters_raise_or_give_nan():
    for make, message in [
        (lambda: margins.Normal(0, -1), "scale > 0"),
        (lambda: margins.Uniform(2, 1), "high > 2"),
        (lambda: margins.Bernoulli(1.5), "p <= 1"),
        (lambda: margins.Binomial(2.5, 0.5), "integer"),
        (lambda: margins.Ordinal([0.5, 0.6]), "sum to 1"),
        (lambda: margins.ZeroInflated(margins.Normal(), 1.0), "p < 1"),
        (lambda: margins.Empirical([[1, 2]]), "one column"),
        (lambda: margins.Empirical([1, np.inf]), "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
    assert np.isnan(jax.jit(lambda rate: margins.Exponential(rate).cdf(-1.0))(-2.0))


def test_a_certain_bernoulli_has_one_quantile():
    assert_array_equal(margins.Bernoulli(column(0, 0.5, 1)).icdf([0, 0.7, 1]), [[0, 0, 0], [0, 1, 1], [1, 1, 1]])


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=pytest.mark.exhaustive)])
def test_gamma_has_nothing_left_where_rate_times_x_overflows(dtype):
    margin, x = margins.Gamma(np.array([0.1, 2, 500], dtype), dtype(10)), np.finfo(dtype).max / dtype(2)
    assert_array_equal(margin.cdf(x), 1)
    assert_allclose(margin.survival(x), 0, atol=np.finfo(dtype).tiny)
    assert_array_equal(margin.log_prob(x), -np.inf)


@pytest.mark.exhaustive
def test_gammas_cdf_is_flat_where_rate_times_x_overflows():
    slopes = jax.grad(lambda margin, x: margin.cdf(x), (0, 1))(margins.Gamma(2.0, 10.0), 1e308)
    assert_array_equal(jax.tree.leaves(slopes), 0)


HEAVY_TAILS = {  # with their log-densities in z = x/scale
    "Lomax": (margins.Lomax, lambda a, z: mp.log(a) - (a + 1) * mp.log1p(z)),
    "StudentT": (
        lambda a, scale: margins.StudentT(a, 0 * a, scale),
        lambda a, z: -mp.log(mp.sqrt(a) * mp.beta(a / 2, 0.5)) - (a + 1) / 2 * mp.log1p(z * z / a),
    ),
    "GeneralizedPareto": (
        lambda a, scale: margins.GeneralizedPareto(0 * a, scale, a),
        lambda a, z: -(1 + 1 / a) * mp.log1p(a * z),
    ),
    "GeneralizedExtremeValue": (
        lambda a, scale: margins.GeneralizedExtremeValue(0 * a, scale, a),
        lambda a, z: -(1 + 1 / a) * mp.log1p(a * z) - (1 + a * z) ** (-1 / a),
    ),
}


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", HEAVY_TAILS)
def test_heavy_tails_go_on_where_x_over_scale_overflows(name, dtype):
    make, standard = HEAVY_TAILS[name]
    shape, scale = dtype(2.5), dtype(1e-3)
    xs = np.array([1e3, 1e5, 1e12, 1e14, np.finfo(dtype).max / 2], dtype)

    def exact(a, scale, x):
        return standard(a, x / scale) - mp.log(scale)

    with mp.workdps(40):
        points = [tuple(mp.mpf(float(v)) for v in (shape, scale, x)) for x in xs]
        expected = [[float(mp.diff(exact, p, order)) for p in points] for order in [(0, 0, 0), (1, 0, 0), (0, 1, 0)]]
    both = jax.value_and_grad(lambda a, scale, x: make(a, scale).log_prob(x), (0, 1))
    found = jax.tree.leaves(jax.jit(jax.vmap(both, (None, None, 0)))(shape, scale, xs))
    assert_allclose(found, expected, rtol=200 * np.finfo(dtype).eps)


def test_gumbels_law_has_nothing_left_where_x_over_scale_overflows():
    margin = margins.GeneralizedExtremeValue(0.0, 1e-3, 0.0)
    assert_array_equal(margin.cdf(np.array([-1e308, 1e308])), [0, 1])
    assert_array_equal(margin.log_prob(np.array([-1e308, 1e308])), -np.inf)
