"""Conditional probabilities as logits, against derivatives of the cdf in 3,000 digits."""

import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._core.point import Point

LOGITS = np.array(list(itertools.product([-800.0, -60.0, -2.0, 0.3, 45.0, 900.0], [-750.0, -30.0, -0.5, 3.0, 850.0])))


def clayton(theta):
    return lambda u, v: (u**-theta + v**-theta - 1) ** (-1 / mp.mpf(theta))


def gumbel(u, v):
    return mp.exp(-(((-mp.log(u)) ** 2.5 + (-mp.log(v)) ** 2.5) ** (1 / mp.mpf(2.5))))


def frank(theta):
    return lambda u, v: -mp.log1p(mp.expm1(-theta * u) * mp.expm1(-theta * v) / mp.expm1(-theta)) / theta


def joe(u, v):
    return 1 - mp.sqrt((1 - u) ** 2 + (1 - v) ** 2 - ((1 - u) * (1 - v)) ** 2)


def bb1(u, v):
    return 1 / (1 + mp.sqrt((1 / u - 1) ** 2 + (1 / v - 1) ** 2))


def mixture(u, v):
    return (clayton(2)(u, v) + 3 * (v - gumbel(1 - u, v))) / 4


CASES = {
    "Clayton": (jc.Clayton(2.0), clayton(2)),
    "weak Clayton": (jc.Clayton(2.0**-20), clayton(mp.mpf(2) ** -20)),
    "Gumbel": (jc.Gumbel(2.5), gumbel),
    "Frank": (jc.Frank(30.0), frank(30)),
    "negative Frank": (jc.Frank(-4.0), frank(-4)),
    "Joe": (jc.Joe(2.0), joe),
    "BB1": (jc.BB1(1.0, 2.0), bb1),
    "Mixture": (jc.Mixture([jc.Clayton(2.0), jc.rotate(jc.Gumbel(2.5), 90)], [0.25, 0.75]), mixture),
}


def exact_logit(cdf, a, b):
    with mp.workdps(3000):
        u, v = (1 / (1 + mp.exp(-mp.mpf(x))) for x in (a, b))
        step = u * (1 - u) * mp.mpf(10) ** -1000
        h = (cdf(u + step, v) - cdf(u - step, v)) / (2 * step)
        return float(mp.log(h / (1 - h)))


@jax.jit
def forward(c, logits):
    return jax.vmap(lambda x: c._hfunc_logit(Point.from_logit(x), 0))(logits)


@jax.jit
def backward(c, logits):
    return jax.vmap(lambda x: c._hinv_logit(Point.from_logit(x), 0))(logits)


@pytest.mark.parametrize("name", CASES)
def test_logits_keep_tails_that_no_float_holds(name):
    c, cdf = CASES[name]
    expected = np.array([exact_logit(cdf, *row) for row in LOGITS[::2]])
    known = np.abs(expected) < 2000
    assert_allclose(forward(c, LOGITS)[::2][known], expected[known], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("c", [*(c for c, _ in CASES.values()), jc.Gaussian(0.9), jc.StudentT(-0.5, 3.5)], ids=repr)
def test_the_inverse_undoes_it(c):
    roots = np.stack([LOGITS[:, 0], backward(c, LOGITS)], -1)
    assert_allclose(forward(c, roots), LOGITS[:, 1], rtol=1e-8, atol=1e-8)


def test_a_plain_cdf_has_its_density_integrated_where_h_cancels():
    c = jc.from_cdf(lambda u: jnp.prod(u) * (1 + 0.5 * jnp.prod(1 - u)))
    logits = np.array([[1.0, 2.0], [1.0, 30.0], [-1.0, 50.0]])
    u, v = Point.from_logit(logits.T)
    rest = v.complement * (1 - 0.5 * v.value * (1 - 2 * u.value))
    assert_allclose(forward(c, logits), np.log((1 - rest) / rest), rtol=1e-10)
