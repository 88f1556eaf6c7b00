import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcop as jc
from jaxcop import margins
from jaxcop.margins import Convolution, Mixture

pytestmark = pytest.mark.exhaustive
KEY = jax.random.key(0)
LEVELS = np.array([1e-30, 1e-3, 0.3, 0.5, 0.9, 1 - 1e-9])


def two_normals(weight, loc=3.0):
    return Mixture([margins.Normal(-1.0, 0.5), margins.Normal(loc, 2.0)], [weight, 1 - weight])


def test_a_continuous_mixture_and_the_slope_of_its_quantile():
    law, parts = two_normals(0.3), (stats.norm(-1, 0.5), stats.norm(3, 2))
    x = np.asarray(law.icdf(LEVELS))
    cdf, survival, density = (
        0.3 * getattr(parts[0], name)(x) + 0.7 * getattr(parts[1], name)(x) for name in ("cdf", "sf", "pdf")
    )
    assert_allclose([cdf, law.cdf(x)], [LEVELS] * 2, rtol=1e-10)
    assert_allclose([law.survival(x), np.exp(law.log_prob(x))], [survival, density], rtol=1e-10)
    slope = jax.grad(lambda weight: two_normals(weight).icdf(0.3))(0.3)
    assert_allclose(slope, (parts[1].cdf(x[2]) - parts[0].cdf(x[2])) / density[2], rtol=1e-8)
    assert law.cdf([-np.inf, np.inf]).tolist() == [0, 1]


def test_mixtures_with_atoms():
    counts = Mixture([margins.Bernoulli(0.5), margins.Empirical([1.0, 2.5])], [0.5, 0.5])
    assert counts.icdf([0.0, 0.1, 0.25, 0.26, 0.75, 0.8, 1.0]).tolist() == [0, 0, 0, 1, 1, 2.5, 2.5]
    assert_allclose(np.exp(counts.log_prob([0.0, 0.5, 1.0])), [0.25, 0, 0.5])
    capped = Mixture([margins.Uniform(0.0, 2.0), margins.Empirical([1.0])], [0.6, 0.4])
    assert_allclose(capped.icdf([0.15, 0.5, 0.85]), [0.5, 1, 1.5])
    assert_allclose(np.exp(capped.log_prob([0.5, 1.0])), [0.3, 0.4])
    joint = jc.Joint(jc.Independence(), [capped, counts])
    assert_allclose(np.exp(joint.log_prob([[0.5, 1.0], [1.0, 2.5]])), [0.15, 0.1])
    assert_allclose(np.diag(jc.covariance(joint)), [0.2, 2.0625 - 1.125**2], rtol=1e-7)
    with pytest.raises(TypeError, match="jump onto its atoms"):
        jax.grad(lambda law: law.sample(KEY, 3).sum())(capped)


def test_samples_that_cross_a_gap_have_no_slope_in_the_weights():
    def mean(weight):
        return Mixture([margins.Uniform(), margins.Uniform(2.0, 3.0)], [weight, 1 - weight]).sample(KEY, 8).mean()

    assert np.isnan(jax.grad(mean)(0.3))


def test_a_joint_with_a_mixture_is_fitted():
    x = jc.Joint(jc.Frank(4.0), [two_normals(0.3), margins.Normal()]).sample(KEY, 2000)
    model = jc.fit(jc.Joint(jc.Frank(1.0), [two_normals(0.5, 2.0), margins.Normal()]), x).model
    assert_allclose([model.copula.theta, model.margins[0].weights[0]], [4, 0.3], rtol=0.15)


SUMS = {
    "normal": (margins.Normal(1.0, 0.03), margins.Normal(-3.0, 4.0), stats.norm(-2, np.hypot(0.03, 4))),
    "gamma": (margins.Gamma(0.4, 2.0), margins.Gamma(2.1, 2.0), stats.gamma(2.5, scale=0.5)),
    "uniform": (margins.Uniform(), margins.Uniform(0.0, 3.0), stats.trapezoid(0.25, 0.75, 0, 4)),
    "cauchy": (margins.StudentT(1.0), margins.StudentT(1.0, 0.0, 2.0), stats.cauchy(0, 3)),
}


@pytest.mark.parametrize("name", SUMS)
def test_convolutions_with_closed_forms(name):
    law, exact = Convolution(*SUMS[name][:2]), SUMS[name][2]
    x = exact.ppf(LEVELS)
    assert_allclose(law.cdf(x), exact.cdf(x), rtol=1e-7)
    assert_allclose(law.log_prob(x), exact.logpdf(x), atol=1e-7)
    if name == "normal":
        assert_allclose(law.survival(x), exact.sf(x), rtol=1e-7)
        assert_allclose(law.icdf(LEVELS), x, rtol=1e-7)
        assert stats.kstest(law.sample(KEY, 2000), exact.cdf).pvalue > 0.01


def test_a_convolutions_density_follows_the_ends_of_the_supports():
    def density(width):
        return Convolution(margins.Uniform(0.0, width), margins.Exponential(1.0)).log_prob(np.array([0.5, 3.0])).sum()

    assert_allclose(jax.grad(density)(2.0), -1 + 1 / -np.expm1(-2), rtol=1e-7)


def test_sums_of_counts():
    k, law, exact = (
        np.array([-1, 0, 2.5, 4, 60]),
        Convolution(margins.Poisson(1.5), margins.Poisson(2.5)),
        stats.poisson(4),
    )
    assert_allclose(law.log_prob(k), exact.logpmf(k), rtol=1e-10)
    assert_allclose([law.cdf(k), law.survival(k)], [exact.cdf(k), exact.sf(k)], rtol=1e-10)
    assert_allclose(law.icdf(np.array([0.01, 0.5, 0.999])), exact.ppf([0.01, 0.5, 0.999]))
    assert_allclose(jax.grad(lambda law: law.log_prob(6.0))(law).first.rate, 6 / 4 - 1, rtol=1e-10)
    coins = Convolution(margins.Bernoulli(0.3), margins.Binomial(3, 0.3))
    assert_allclose(coins.log_prob(np.arange(6.0)), stats.binom.logpmf(np.arange(6), 4, 0.3), rtol=1e-10)


def test_a_tail_beyond_the_summed_values_is_nan():
    law = Convolution(margins.NegativeBinomial(50.0, 1.0), margins.Bernoulli(0.0))
    assert_allclose(law.survival(500.0), (50 / 51) ** 501, rtol=1e-9)
    assert np.isnan(law.survival(4000.0)) and np.isnan(law.log_prob(5000.0)) and law.log_prob(-1.0) == -np.inf


def test_sums_with_a_discrete_or_a_mixed_term():
    x, values = np.array([-9.0, 0.3, 12.0]), np.array([0.1, 0.1, 2.5])
    smoothed = Convolution(margins.Normal(), margins.Empirical(values))
    assert_allclose(smoothed.survival(x), stats.norm.sf(x[:, None] - values).mean(1), rtol=1e-10)
    assert_allclose(smoothed.log_prob(x), np.log(stats.norm.pdf(x[:, None] - values).mean(1)), rtol=1e-10)
    rain, x = margins.ZeroInflated(margins.Exponential(1.0), 0.4), np.array([0.0, 0.7, 5.0])
    law = Convolution(rain, rain)
    assert_allclose(law.cdf(x), 0.16 + 0.48 * stats.expon.cdf(x) + 0.36 * stats.gamma.cdf(x, 2), rtol=1e-7)
    assert_allclose(np.exp(law.log_prob(x)), np.where(x == 0, 0.16, (0.48 + 0.36 * x) * np.exp(-x)), rtol=1e-7)


def test_bad_input():
    with pytest.raises(ValueError, match="one weight for each"):
        Mixture([margins.Normal()], [0.5, 0.5])
    with pytest.raises(ValueError, match="too many values"):
        Convolution(margins.Normal(), margins.Poisson(1e6))
    with pytest.raises(ValueError, match="whole numbers"):
        Convolution(margins.Empirical([0.1, 0.2]), margins.Poisson(1.0))
