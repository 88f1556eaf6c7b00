import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from jaxcop import margins

KEY = jax.random.key(0)
SKEWED = np.random.default_rng(0).lognormal(0, 1.5, 500)


def test_an_ordinal_skips_its_empty_levels():
    margin, k = margins.Ordinal([0, 0.2, 0, 0.1, 0.7, 0]), np.arange(-1.0, 6)
    assert_allclose(margin.cdf(k + 0.5), [0, 0, 0.2, 0.2, 0.3, 1, 1])
    assert_allclose(np.exp(margin.log_prob(k)), [0, 0, 0.2, 0, 0.1, 0.7, 0])
    assert_array_equal(margin.icdf([0, 1e-30, 0.2, 0.21, 0.3, 0.31, 1]), [1, 1, 1, 3, 3, 4, 4])


@pytest.mark.parametrize(
    ("inner", "reference"),
    [
        (margins.Normal(0.5, 1.0), stats.norm(0.5)),
        pytest.param(margins.Weibull(0.7, 2.0), stats.weibull_min(0.7, scale=2), marks=pytest.mark.exhaustive),
        pytest.param(margins.Poisson(2.0), stats.poisson(2), marks=pytest.mark.exhaustive),
    ],
)
def test_zero_inflation_is_a_mixture(inner, reference):
    margin, x = margins.ZeroInflated(inner, 0.3), np.array([-20.0, -1, 0, 1, 4, 30])
    assert_allclose(margin.cdf(x), 0.3 * (x >= 0) + 0.7 * reference.cdf(x), rtol=1e-10)
    assert_allclose(margin.survival(x), 0.3 * (x < 0) + 0.7 * reference.sf(x), rtol=1e-10)
    rest = reference.pmf(x) if inner._is_discrete else np.where(x == 0, 0, reference.pdf(x + (x == 0)))
    assert_allclose(np.exp(margin.log_prob(x)), 0.3 * (x == 0) + 0.7 * rest, rtol=1e-10)
    reached = np.maximum(x, reference.support()[0]).clip(max=4)
    assert_allclose(margin.icdf(margin.cdf(reached)), reached, rtol=1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_zero_inflated_samples_and_derivatives(dtype):
    margin = margins.ZeroInflated(margins.Exponential(dtype(2)), dtype(0.3))
    x = margin.sample(KEY, 20000)
    assert x.dtype == dtype
    assert_allclose([np.mean(x == 0), x.mean()], [0.3, 0.35], atol=0.01)
    slopes = jax.grad(lambda margin: margin.sample(KEY, 20000).mean())(margin)
    assert_allclose([slopes.p, slopes.margin.rate], [-0.5, -0.175], atol=0.01)

    def at_zero(values):
        return margins.ZeroInflated(margins.Poisson(values[0]), values[1]).log_prob(dtype(0))

    for values in dtype([[2, 0.3], [2, 0]]):
        expected = jax.hessian(lambda v: jax.numpy.log(v[1] + (1 - v[1]) * jax.numpy.exp(-v[0])))(values)
        assert_allclose(jax.jit(jax.hessian(at_zero))(values), expected, rtol=1e-4, atol=1e-5)
    with pytest.raises(TypeError, match="jump"):
        jax.grad(lambda p: margins.ZeroInflated(margins.Uniform(1.0, 2.0), p).sample(KEY, 5).sum())(0.3)


@pytest.mark.parametrize("bounds", [{}, {"lower": 0.0}, {"lower": -5.0, "upper": 200.0}])
def test_a_kernels_density_cdf_and_quantile_agree(bounds):
    margin = margins.Kernel(SKEWED, **bounds)
    host = margin._on_host()
    logits = np.linspace(-25, 25, 400_001)
    x = host._from_logit(logits)
    assert_allclose(host._logit(x), logits, atol=1e-4)
    masses = integrate.cumulative_trapezoid(np.exp(host._log_prob(x)), x)
    assert_allclose(masses[50_000:], special.expit(logits[50_001:]) - special.expit(-25), rtol=1e-4)
    x, logits = x[::10_000], host._logit(x[::10_000])
    assert_allclose(margin.cdf(x), special.expit(logits), rtol=1e-10)
    assert_allclose(margin.survival(x), special.expit(-logits), rtol=1e-10)
    assert_allclose(margin.log_prob(x), host._log_prob(x), rtol=1e-10)
    assert_allclose(margin.icdf(margin.cdf(x))[:30], x[:30], rtol=1e-8)


@pytest.mark.parametrize("law", [stats.norm(100), stats.lognorm(2), stats.cauchy(), stats.expon(), stats.dweibull(3)])
def test_a_kernel_predicts_unseen_values_nearly_as_well_as_the_truth(law):
    x, unseen = np.split(law.rvs(22_000, random_state=1), [2000])
    host = margins.Kernel(x)._on_host()
    assert np.mean(law.logpdf(unseen) - host._log_prob(unseen)) < 0.015
    assert np.isfinite(host._log_prob(np.array([-1e100, 1e100]))).all()


def test_a_given_bandwidth_and_weights_give_the_textbook_estimate():
    rng = np.random.default_rng(0)
    x, weights, at = rng.normal(size=5000), rng.uniform(size=5000), np.linspace(-2, 2, 9)
    host = margins.Kernel(np.append(x, np.nan), weights=np.append(weights, 1), bandwidth=0.3)._on_host()
    assert_allclose(
        np.exp(host._log_prob(at)), stats.norm.pdf(at[:, None], x, 0.3) @ weights / weights.sum(), rtol=3e-3
    )


def test_kernels_share_one_structure_whatever_their_data():
    kernels = [margins.Kernel(x) for x in (SKEWED, [1, 2], np.round(SKEWED), np.float32(1e6 + SKEWED))]
    assert len({str(jax.tree.flatten(jax.tree.map(np.shape, kernel))) for kernel in kernels}) == 1


@pytest.mark.exhaustive
def test_a_kernel_in_single_precision_samples_and_differentiates():
    margin = margins.Kernel(np.float32(SKEWED), lower=0.0)
    x = margin.sample(KEY, 4000)
    assert x.dtype == np.float32
    assert stats.ks_2samp(x, SKEWED).statistic < 0.05
    at = np.float32([1e-9, 0.3, 7, 1e5])
    assert_allclose(jax.vmap(jax.grad(margin.cdf))(at), np.exp(margin.log_prob(at)), rtol=1e-3)


def test_a_kernel_refuses_what_it_cannot_estimate():
    for x, options, message in [
        ([1, 1, np.nan], {}, "two differ"),
        ([1, np.inf], {}, "finite"),
        ([[1, 2]], {}, "one column"),
        ([1, 2], {"lower": 1.5}, "not within"),
        ([1, 2], {"weights": [1, -1]}, "non-negative"),
        ([1, 2], {"bandwidth": 1e-5}, "too narrow"),
    ]:
        with pytest.raises(ValueError, match=message):
            margins.Kernel(x, **options)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(margins.Kernel)(SKEWED)
