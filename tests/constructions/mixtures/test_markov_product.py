"""The Markov product against identities that hold exactly."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc

# The first points put the factors' creases on top of one another, or where the two sweeps meet.
U = np.concatenate([[[0.5, 0.5], [0.3, 0.3], [0.25, 0.75], [0.2, 0.5]], np.random.default_rng(0).uniform(size=(20, 2))])
u, v = U.T
M, W = jc.Comonotone(), jc.Countermonotone()


def marshall_olkin(u, v, alpha=0.3, beta=0.8):
    return np.minimum(u ** (1 - alpha) * v, u * v ** (1 - beta))


@pytest.mark.exhaustive
def test_the_frechet_family_is_closed():
    (a1, b1), (a2, b2) = np.array([[[0.3, 1, 0, 0.4], [0.2, 0, 1, 0.4]], [[0.5, 1, 0, 0.1], [0.4, 0, 1, 0.9]]])[
        ..., None
    ]
    c = jc.MarkovProduct(jc.Frechet(a1, b1), jc.Frechet(a2, b2))
    alpha, beta = a1 * a2 + b1 * b2, a1 * b2 + a2 * b1
    rest = 1 - alpha - beta
    assert_allclose(c.cdf(U), alpha * U.min(1) + beta * np.maximum(u + v - 1, 0) + rest * u * v, atol=1e-11)
    assert_allclose(c.hfunc(U), alpha * (v >= u) + beta * (u + v >= 1) + rest * v, atol=1e-9)
    assert_allclose(c.pdf(U), np.broadcast_to(rest, (4, len(U))), atol=1e-7)
    assert_allclose(c.singular_mass(), alpha + beta, atol=2e-3)


def test_m_is_the_identity_and_w_reflects():
    c = jc.MarshallOlkin(0.3, 0.8)
    assert_allclose(jc.MarkovProduct(M, c).cdf(U), marshall_olkin(u, v), atol=1e-11)
    assert_allclose(jc.MarkovProduct(W, c).cdf(U), v - marshall_olkin(1 - u, v), atol=1e-11)


def test_gradients_follow_an_atom_as_it_moves():
    def h(alpha):
        return jc.MarkovProduct(jc.Shuffle([alpha, 1 - alpha], [1, 0]), jc.FGM(0.9)).hfunc(U)

    # The hidden coordinate is u − alpha modulo 1, and FGM's h is linear in it.
    assert_allclose(jax.jit(jax.jacfwd(h))(0.37), 1.8 * v * (1 - v), atol=1e-7)


@pytest.mark.exhaustive
def test_strips_thinner_than_the_nodes_are_found():
    order = np.random.default_rng(1).permutation(200)
    there, back = (jc.Shuffle(np.full(200, 1 / 200), p) for p in (order, np.argsort(order)))
    points = np.array([[0.012, 0.0171], [0.0313, 0.6]])
    assert_allclose(jc.MarkovProduct(there, back).cdf(points), points.min(1), atol=1e-10)


@pytest.mark.exhaustive
def test_smooth_factors_keep_their_tails():
    points = np.array([[1e-20, 1e-18], [1 - 1e-12, 1 - 1e-11], [0.3, 0.4]])
    c = jc.MarkovProduct(jc.Gaussian(0.99), jc.Gaussian(0.9))
    assert_allclose(c.log_prob(points), jc.Gaussian(0.891).log_prob(points), atol=1e-8)


@pytest.mark.exhaustive
def test_the_generalised_product():
    def family(t):
        return jc.Plackett(1 + 30 * t)

    # W's slope is 0 or 1, which every copula treats alike.
    reflected = jc.MarkovProduct(W, jc.FGM(0.9), family)
    assert_allclose(reflected.cdf(U), u * v * (1 - 0.9 * (1 - u) * (1 - v)), atol=1e-11)
    assert_allclose(reflected.hfunc(U), v * (1 - 0.9 * (1 - 2 * u) * (1 - v)), atol=1e-8)
    with pytest.raises(TypeError, match="no derivative"):
        jax.eval_shape(jax.grad(reflected.hfunc), U[0])
    # Between independent factors the family is simply averaged.
    averaged = jc.MarkovProduct(jc.Independence(), jc.Independence(), lambda t: jc.FGM(t**2))
    assert_allclose(averaged.pdf(U), 1 + (1 - 2 * u) * (1 - 2 * v) / 3, atol=1e-11)
    x = np.asarray(averaged.sample(jax.random.key(0), 2**16))
    assert_allclose(np.corrcoef(x.T)[0, 1], 1 / 9, atol=0.015)


def test_a_singular_family_has_a_cdf_but_needs_smooth_factors_for_a_density():
    c = jc.MarkovProduct(jc.FGM(0.9), jc.FGM(0.9), M)
    assert_allclose(c.cdf(U), U.min(1), atol=1e-10)
    with pytest.raises(ValueError, match="known to have a density"):
        jc.MarkovProduct(jc.Frechet(0.3, 0.2), jc.FGM(0.9), M).log_prob(U)


@pytest.mark.exhaustive
def test_the_density_that_a_singular_family_sweeps_out():
    """With M between Gaussian factors both share one noise, and with W it changes sign."""
    points = np.random.default_rng(0).uniform(0.02, 0.98, (24, 2))
    first, second, shared = 0.8, -0.3, np.sqrt((1 - 0.8**2) * (1 - 0.3**2))
    c = jc.MarkovProduct(jc.Gaussian(first), jc.Gaussian(second), jc.Frechet(0.5, 0.2))
    parts = jc.Gaussian(first * second + shared * np.array([1, -1, 0])).pdf(points[:, None]).T
    assert_allclose(c.pdf(points), np.array([0.5, 0.2, 0.3]) @ parts, rtol=1e-5, atol=1e-6)
    assert_allclose(c.singular_mass(), 0, atol=2e-3)
    equal = jc.MarkovProduct(jc.Gaussian(first), jc.Gaussian(first), jc.Frechet(0.5, 0.2))
    parts = jc.Gaussian(np.array([2 * first**2 - 1, first**2])).pdf(points[:, None]).T
    assert_allclose(equal.pdf(points), np.array([0.2, 0.3]) @ parts, rtol=1e-5, atol=1e-6)
    assert_allclose(equal.singular_mass(), 0.5, atol=2e-3)


def test_factors_must_be_bivariate():
    with pytest.raises(ValueError, match="bivariate"):
        jc.MarkovProduct(M, jc.Independence(3))


@pytest.mark.exhaustive
def test_conditional_quantiles_with_singular_factors():
    def quantiles(shift, second):
        return jc.MarkovProduct(jc.Shuffle([shift, 1 - shift], [1, 0]), second).hinv(U[4:8])

    hidden = (u[4:8] - 0.37) % 1
    assert_allclose(quantiles(0.37, M), hidden, atol=1e-12)
    with pytest.raises(TypeError, match="no derivative"):
        jax.eval_shape(jax.jacfwd(quantiles), 0.37, M)
    c = jc.FGM(0.9)
    expected = jax.jacfwd(lambda step: c.hinv(jax.numpy.stack([hidden - step, v[4:8]], -1)))(0.0)
    assert_allclose(jax.jit(jax.jacfwd(quantiles))(0.37, c), expected, atol=1e-7)
