"""Mixtures, Khoudraji's device, convex sums and block products."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._numerics.calculus.quadrature import gauss_legendre

KEY = jax.random.key(0)
U = np.random.default_rng(0).uniform(size=(32, 2))
u, v = U.T


def mixture(p):
    return jc.Mixture([jc.Plackett(p[0]), jc.Independence()], jnp.stack([p[1], 1 - p[1]]))


def khoudraji(p):
    return jc.Khoudraji(jc.Independence(), jc.Plackett(p[0]), p[1:])


MODELS = [(mixture, np.array([40.0, 0.6])), (khoudraji, np.array([40.0, 0.5, 0.9]))]


@pytest.mark.parametrize(("make", "truth"), MODELS)
def test_likelihood_recovers_every_parameter(make, truth):
    c = make(truth)
    start = make(np.array([10.0, 0.4, 0.6])[: len(truth)])
    result = jc.fit(start, c.sample(KEY, 8000), margins="uniform")
    assert result.method == "mle" and result.converged
    for found, error, true in zip(*map(jax.tree.leaves, (result.copula, result.stderr, c)), strict=True):
        assert np.all(np.abs(found - true) < 4 * error) and np.all(error < 0.15 * true)


@pytest.mark.parametrize(("make", "truth"), MODELS)
def test_sample_gradients_are_unbiased_in_each_parameter(make, truth):
    """E (1 − U)²(1 − V) = ∫∫ 2 (1 − u) C, which tells the two coordinates apart."""
    rule = gauss_legendre(48)
    nodes = np.stack(np.meshgrid(rule.nodes, rule.nodes, indexing="ij"), -1)
    weights = np.outer(2 * rule.complements * rule.weights, rule.weights)

    @jax.jit
    @jax.jacfwd
    def slopes(p):
        x = make(p).sample(KEY, 100_000)
        return (1 - x[:, 0]) ** 2 * (1 - x[:, 1]), jnp.sum(weights * make(p).cdf(nodes))

    sampled, exact = map(np.asarray, slopes(truth))
    error = sampled.std(0) / np.sqrt(len(sampled))
    assert np.all(np.abs(sampled.mean(0) - exact) < 4 * error) and np.all(error < 0.1 * np.abs(exact))


def test_a_weight_of_zero_keeps_its_slope():
    def log_prob(w):
        return jc.Mixture([jc.FGM(1.0), jc.Independence()], jnp.stack([w, 1 - w])).log_prob(U)

    assert_allclose(jax.jit(jax.jacfwd(log_prob))(0.0), (1 - 2 * u) * (1 - 2 * v), atol=1e-14)


def test_a_hole_in_the_support_makes_the_sample_gradient_nan():
    shift = jc.Checkerboard.from_permutation([2, 0, 1])
    blocks = jc.Checkerboard.from_permutation([0, 1, 2])

    def mean(w):
        return jc.Mixture([shift, blocks], jnp.stack([w, 1 - w])).sample(KEY, 8).prod(-1).mean()

    value, slope = jax.jit(jax.value_and_grad(mean))(0.5)
    assert np.isfinite(value) and np.isnan(slope)


def test_khoudraji_gives_marshall_olkin_up_to_the_ends_of_its_exponents():
    alpha, beta = np.array([[0.3, 0.8], [0, 1], [1, 1], [0, 0]]).T[..., None]
    c = jc.Khoudraji(jc.Independence(), jc.Comonotone(), np.stack([alpha, beta], -1))
    assert_allclose(c.cdf(U), np.minimum(u ** (1 - alpha) * v, u * v ** (1 - beta)), atol=1e-14)
    density = np.where(u**alpha > v**beta, (1 - alpha) * u**-alpha, (1 - beta) * v**-beta)
    assert_allclose(c.pdf(U), density, atol=1e-12)


def rectangle(theta):
    """Nelsen's Example 3.9, which spreads its mass on a tilted rectangle."""
    return jc.from_cdf(jc.Parametric(rectangle_cdf, theta=theta))


def rectangle_cdf(u, theta):
    return jnp.clip((u.sum() - theta) / 2, jnp.maximum(u.sum() - 1, 0), u.min())


def test_singular_members_sweep_out_a_density():
    alpha = 2.5
    c = jc.ConvexSum(rectangle, lambda p: p ** (1 / alpha))
    near, far = np.abs(u - v), 1 - np.abs(u + v - 1)
    expected = np.maximum(u + v - 1, 0) + (far ** (alpha + 1) - near ** (alpha + 1)) / (2 * alpha + 2)
    assert_allclose(c.cdf(U), expected, atol=1e-10)
    assert_allclose(c.pdf(U), alpha / 2 * (far ** (alpha - 1) + near ** (alpha - 1)), atol=1e-6)


def test_a_convex_sum_keeps_the_atoms_that_do_not_move():
    def family(theta):
        return jc.OrdinalSum([jc.Countermonotone()], jnp.array([[theta, 1]]))

    # Exercise 3.18: the diagonal below theta stays put, and the other segment sweeps.
    assert_allclose(jc.ConvexSum(family, jnp.sqrt).singular_mass(), 2 / 3, atol=2e-3)


def test_a_convex_sum_has_gradients_in_what_its_functions_close_over():
    slope = jax.jit(jax.jacfwd(lambda top: jc.ConvexSum(jc.FGM, lambda p: top * p).cdf(U)))(0.8)
    assert_allclose(slope, u * v * (1 - u) * (1 - v) / 2, atol=1e-12)


def test_blocks_are_independent():
    c = jc.BlockProduct([jc.Countermonotone(), None, jc.FGM(0.9)])
    x = np.random.default_rng(1).uniform(0.4, 1, (32, 5))
    fgm = x[:, 3] * x[:, 4] * (1 + 0.9 * (1 - x[:, 3]) * (1 - x[:, 4]))
    assert_allclose(c.cdf(x), np.maximum(x[:, 0] + x[:, 1] - 1, 0) * x[:, 2] * fgm, atol=1e-15)
    assert_allclose(c.margin((4, 0, 3)).cdf(x[:, [4, 0, 3]]), x[:, 0] * fgm, atol=1e-15)
    # In three dimensions each measure is the mean over the three pairs.
    assert_allclose([measure(c.margin((2, 3, 4))) for measure in (jc.kendall_tau, jc.spearman_rho)], [0.2 / 3, 0.1])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: jc.Mixture([jc.FGM(0.5), jc.Independence(3)], [0.5, 0.5]), ValueError, "one dimension"),
        (lambda: jc.Mixture([jc.FGM(0.5)], [0.5, 0.5]), ValueError, "one weight for each"),
        (lambda: jc.Mixture([jc.FGM(0.5)] * 2, [1, 2]), ValueError, "sum to 1"),
        (lambda: jc.Mixture([jc.FGM], [1]), TypeError, "instance"),
        (lambda: jc.Mixture([], []), ValueError, "at least one"),
        (lambda: jc.Khoudraji(jc.FGM(0.5), jc.FGM(0.5), [0.5, 1.5]), ValueError, "exponents <= 1"),
        (lambda: jc.Khoudraji(jc.FGM(0.5), jc.FGM(0.5), 0.5), ValueError, "2 exponents"),
        (lambda: jc.ConvexSum(jc.FGM, lambda p: 2 * p), ValueError, "FGM needs"),
        (lambda: jc.ConvexSum(jnp.sqrt, jnp.sqrt), TypeError, "maps a number to a copula"),
        (lambda: jc.BlockProduct([None]), ValueError, "at least 2"),
    ],
)
def test_bad_input_is_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()
