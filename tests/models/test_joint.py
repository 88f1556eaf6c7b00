import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jaxcop as jc
from jaxcop.margins import Bernoulli, Empirical, Exponential, Normal, Poisson, StudentT, Uniform
from tests.serialization.stored import every_margin

KEY = jax.random.key(0)
EQUAL = np.full((3, 3), 0.5) + np.eye(3) / 2


def fgm(u):
    return u[0] * u[1] * (1 + (1 - u[0]) * (1 - u[1]))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_normal_margins_give_the_normal_density_however_far_out(dtype):
    joint = jc.Joint(jc.Gaussian(dtype(0.6)), [Normal(dtype(1), dtype(2)), Normal(dtype(0), dtype(1))])
    x = np.array([[0.3, -1], [21, 9], [81, 45], [-150, -60], [101, -3]], dtype)
    reference = stats.multivariate_normal([1, 0], [[4, 1.2], [1.2, 1]])
    assert joint.log_prob(x).dtype == dtype
    assert_allclose(joint.log_prob(x), reference.logpdf(x), rtol=1e-11 if dtype == np.float64 else 1e-5)
    if dtype == np.float64:
        slope = jax.jit(jax.grad(lambda x: joint.log_prob(x).sum()))(x)
        assert_allclose(slope, -np.linalg.solve(reference.cov, (x - reference.mean).T).T, rtol=1e-8)


def test_student_margins_give_the_multivariate_t():
    x = np.array([[0.3, -1], [1e9, 1e8], [-1e60, 3]])
    joint = jc.Joint(jc.StudentT(0.4, 3.5), [StudentT(3.5)] * 2)
    assert_allclose(joint.log_prob(x), stats.multivariate_t(shape=[[1, 0.4], [0.4, 1]], df=3.5).logpdf(x), rtol=1e-9)


def test_gumbel_keeps_its_density_where_the_upper_tail_underflows():
    def log_density(a, b):
        x, y = (-mp.log1p(-mp.ncdf(-z)) if z > 0 else -mp.log(mp.ncdf(z)) for z in (a, b))
        norm = mp.hypot(x, y)
        return float(x + y - norm + mp.log(x * y * (norm + 1) / norm**3 * mp.npdf(a) * mp.npdf(b)))

    points = [[10, 9], [45, 44], [-45, -44], [45, -3], [-45, 44]]
    expected = [log_density(*point) for point in points]
    assert_allclose(jc.Joint(jc.Gumbel(2.0), [Normal()] * 2).log_prob(points), expected, rtol=1e-11)


def test_the_top_of_a_discrete_margin_has_a_finite_hessian():
    raw, rebuild = jc.unconstrain(jc.Joint(jc.Gumbel(1.5), [Normal(), Bernoulli(0.3)]))
    slope = jax.grad(lambda raw: rebuild(raw).log_prob([[0.3, 1], [0.3, 0]]).sum())
    both = jax.jit(lambda raw: jax.jvp(slope, (raw,), (jnp.ones_like(raw),)))
    assert_allclose(both(raw)[1], (both(raw + 1e-5)[0] - both(raw - 1e-5)[0]) / 2e-5, rtol=1e-6, equal_nan=False)


def test_cdf_and_survival_in_the_tails_and_on_the_faces():
    joint = jc.Joint(jc.Gaussian(0.6), [Normal(), Exponential()])
    far = -stats.norm.logsf(11)
    both = integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.sf((11 - 0.6 * z) / 0.8), 12, 20, epsabs=0)[0]
    x = np.array([[0, np.log(2)], [12, far], [1, -1], [np.inf, 1], [np.nan, 1]])
    centre = 0.25 + np.arcsin(0.6) / (2 * np.pi)
    assert_allclose(joint.cdf(x), [centre, 1, 0, 1 - np.exp(-1), np.nan], rtol=1e-12)
    assert_allclose(joint.survival(x), [centre, both, stats.norm.sf(1), 0, np.nan], rtol=1e-8)


def test_outside_the_support_the_density_is_zero():
    assert jc.Joint(jc.Gaussian(0.75), [Uniform(), Uniform()]).log_prob([1.5, 1.5]) == -np.inf


def test_two_bernoulli_margins():
    joint = jc.Joint(jc.from_cdf(fgm), [Bernoulli(0.5), Bernoulli(0.5)])
    x = [[0, 0], [0, 1], [1, 1], [0.5, 1], [2, 0]]
    assert_allclose(np.exp(joint.log_prob(x)), [0.3125, 0.1875, 0.3125, 0, 0], rtol=1e-12)


def test_a_mixed_row_is_a_density_times_a_conditional_probability():
    x = np.array([[0.5, 2], [-1, 0], [3, 9], [6, 25], [-2, 14]])
    above = [stats.norm.sf((stats.norm.isf(stats.poisson.sf(x[:, 1] - k, 3)) - 0.6 * x[:, 0]) / 0.8) for k in (1, 0)]
    expected = stats.norm.logpdf(x[:, 0]) + np.log(above[0] - above[1])
    assert_allclose(jc.Joint(jc.Gaussian(0.6), [Normal(), Poisson(3.0)]).log_prob(x), expected, rtol=1e-6)


def test_samples_of_discrete_and_empirical_margins_have_the_stated_probabilities():
    joint = jc.Joint(jc.Gaussian(-0.7), [Bernoulli(0.3), Empirical([2.5, 7.0, 7.0, -1.0])])
    states = np.array(list(itertools.product([0, 1], [-1, 2.5, 7])))
    shares = (np.asarray(joint.sample(KEY, 20000))[:, None] == states).all(-1).mean(0)
    assert shares.sum() == pytest.approx(1)
    assert_allclose(shares, np.exp(joint.log_prob(states)), atol=0.01)


def test_conditional_samples_are_on_the_datas_scale_and_differentiable():
    def moments(given):
        x = jc.Joint(jc.Gaussian(0.6), [Normal(), Normal(1.0, 2.0)]).sample(KEY, 20000, {1: given})
        return x.mean(0), x[..., 0].std(0)

    given = np.array([2.0, -19.0, 19.0])  # the last has a cdf that rounds to 1
    (mean, spread), (slope, _) = jax.jit(lambda given: jax.jvp(moments, (given,), (jnp.ones(3),)))(given)
    assert_allclose(mean, np.stack([0.3 * (given - 1), given], -1), atol=0.02)
    assert_allclose(spread, 0.8, atol=0.02)
    assert_allclose(slope, [[0.3, 1]] * 3, atol=0.01)


def test_conditioning_on_discrete_values_conditions_on_their_whole_cell():
    def cdf(u):
        return jnp.prod(u) * (1 + 0.5 * (1 - u[0]) * (1 - u[1]) + 0.5 * (1 - u[0]) * (1 - u[2]))

    joint = jc.Joint(jc.from_cdf(cdf, 3), [Uniform(), Bernoulli(0.5), Bernoulli(0.25)])
    x = np.asarray(joint.sample(KEY, 4000, {2: 1, 1: 1}))
    assert_array_equal(x[:, 1:], 1)
    # The density of U₀ is 1 + (1 − 2u)(E[1 − 2U₁] + E[1 − 2U₂])/2 over the cells, here −1/2 and −3/4.
    assert stats.kstest(x[:, 0], lambda u: u - 0.625 * u * (1 - u)).pvalue > 0.01


def test_parameters_of_the_copula_and_the_margins_broadcast():
    joint = jc.Joint(jc.Gaussian(np.array([0.1, 0.9])), [Normal(np.array([[0.0], [50.0], [-50.0]])), Normal()])
    x = np.asarray(joint.sample(KEY, 500))
    assert x.shape == (500, 3, 2, 2)
    assert_allclose(x[..., 0].mean(0), [[0, 0], [50, 50], [-50, -50]], atol=0.2)
    assert_allclose((x[:, 0, :, 0] * x[:, 0, :, 1]).mean(0), [0.1, 0.9], atol=0.2)


@pytest.mark.exhaustive
def test_every_margin_lowers_for_accelerators_and_keeps_float32():
    def everything(joint, key):
        x = joint.sample(key, 3)
        return x, jax.value_and_grad(lambda joint: joint.log_prob(x).sum() + joint.cdf(x).sum())(joint)

    joint = jax.tree.map(np.float32, jc.Joint(jc.Independence(len(every_margin())), every_margin()))
    exported = jax.export.export(jax.jit(everything), platforms=("cuda", "tpu"))(joint, KEY)
    assert {output.dtype.name for output in exported.out_avals} == {"float32"}


def test_mistakes_are_named():
    c = jc.Gaussian(0.5)
    mixed = jc.Joint(c, [Normal(), Bernoulli(0.5)])
    for error, message, act in [
        (ValueError, "2 coordinates, got 1", lambda: jc.Joint(c, [Normal()])),
        (TypeError, "list of 2 margins", lambda: jc.Joint(c, Normal())),
        (TypeError, "Pass an instance", lambda: jc.Joint(c, [Normal, Normal]).cdf([0.0, 0.0])),
        (TypeError, "has no icdf", lambda: jc.Joint(c, [stats.norm(), stats.norm()])),
        (ValueError, "cannot be 0.5", lambda: mixed.sample(KEY, 3, {1: 0.5})),
        (ValueError, r"shape \[..., 2\]", lambda: mixed.log_prob([1.0, 2.0, 3.0])),
        (TypeError, "discrete", lambda: jax.grad(lambda joint: joint.sample(KEY).sum())(mixed)),
    ]:
        with pytest.raises(error, match=message):
            act()


def test_given_two_counts_however_unlikely_their_cell():
    """The free normal score's mean is a third of the given scores' sum, which a product rule integrates."""
    joint = jc.Joint(jc.Gaussian(0.5 + 0.5 * np.eye(3)), [jc.margins.Poisson(3.0)] * 2 + [Normal()])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    for counts in ([2, 7], [1, 21]):
        low, high = (stats.norm.isf(stats.poisson.sf(np.array(counts) - k, 3))[:, None] for k in (1, 0))
        x, y = np.meshgrid(*(low + (high - low) * (1 + nodes) / 2))
        mean = np.average((x + y) / 3, weights=np.outer(weights, weights) * np.exp(-(x * x - x * y + y * y) / 1.5))
        draws = np.asarray(joint.sample(KEY, 2000, dict(enumerate(counts))))[:, 2]
        assert abs(draws.mean() - mean) < 4 * draws.std() / np.sqrt(2000) < 0.08
