"""Derivatives through a fit, against differences of whole fits and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxcop as jc

M, exhaustive = jc.margins, pytest.mark.exhaustive
RNG = np.random.default_rng(0)
X = RNG.multivariate_normal(np.zeros(8), 0.5 + 0.5 * np.eye(8), 200) / np.sqrt(RNG.chisquare(6, (200, 1)) / 6)
U, SHIFT, WEIGHTS = special.stdtr(6, X), RNG.normal(size=X.shape), RNG.uniform(size=200)


def moved(t, dim=2):
    return jax.nn.sigmoid(special.logit(U[:, :dim]) + t * SHIFT[:, :dim])


def summary(result):
    """The log-likelihood, and a number that reads every parameter."""
    values = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(result.model)])
    return jnp.stack([result.log_likelihood, values @ np.cos(np.arange(len(values)))])


def joint():
    return jc.Joint(jc.Frank(2.0), [M.Normal(), M.LogNormal()])


def vine():
    return jc.Vine({(0, 1): jc.Frank(2.0), (1, 2): jc.Frank(2.0), (0, 2, 1): jc.Frank(1.0)})


def raw_scale(t):
    return jnp.stack([100 * (X[:, 0] + t * SHIFT[:, 0]), jnp.exp(X[:, 1] - t * SHIFT[:, 1])], 1)


FITS = {
    "data": lambda t: jc.fit(jc.Gumbel, moved(t), margins="uniform"),
    "weights through ranks": lambda t: jc.fit(jc.Frank, X[:, :2], weights=1 + t * WEIGHTS, stderr=False),
    "two stages": lambda t: jc.fit(joint(), raw_scale(t), method="two_stage", stderr=False),
    "fixed": lambda t: jc.fit(jc.StudentT(0.3, 5 + t), X[:, :2], fixed="df", stderr=False),
    "joint": lambda t: jc.fit(joint(), raw_scale(t), stderr=False),
    "many parameters": lambda t: jc.fit(jc.Gaussian, moved(t, 8), margins="uniform", stderr=False),
    "vine": lambda t: jc.fit(vine(), moved(t, 3), margins="uniform", stderr=False),
    "tree by tree": lambda t: jc.fit(vine(), moved(t, 3), margins="uniform", method="sequential"),
    "tau": lambda t: jc.fit(jc.Gaussian, X[:, :3], method="tau", weights=1 + t * WEIGHTS, stderr=False),
    "rho": lambda t: jc.fit(jc.Frank, X[:, :2], method="rho", weights=1 + t * WEIGHTS, stderr=False),
    "optax": lambda t: jc.fit(jc.Frank, moved(t), margins="uniform", optimizer=LBFGS, stderr=False),
    "censored": lambda t: jc.fit(joint(), raw_scale(t), censored=SHIFT[:, 2:4] > 1, stderr=False),
    "regression": lambda t: jc.fit(
        jc.Regression(jc.Frank(1.0), {"theta": [0]}), U[:, :2], covariates=X[:, 2:3] + t * SHIFT[:, :1], stderr=False
    ),
    "series": lambda t: jc.fit(
        jc.ScoreDriven(jc.Frank(1.0), 0.3), moved(t), margins="uniform", fixed=["gain", "persistence"]
    ),
}
LBFGS = optax.lbfgs()


@pytest.mark.parametrize("name", [pytest.param(name, marks=[exhaustive] * (k > 0)) for k, name in enumerate(FITS)])
def test_a_slope_is_that_of_refits(name):
    def fitted(t):
        return summary(FITS[name](t))

    expected = (fitted(0.51) - fitted(0.49)) / 0.02
    assert_allclose(jax.jacrev(fitted)(0.5), expected, rtol=1e-3, atol=1e-5)
    if name == "data":
        assert_allclose(jax.jit(jax.jacfwd(fitted))(0.5), expected, rtol=1e-3)


@exhaustive
def test_second_derivatives_of_a_margin_are_those_of_its_closed_form():
    model = jc.Joint(jc.Independence(), [M.Normal(), M.Normal()])

    def scale(x):
        return jc.fit(model, jnp.stack([x, X[:6, 1]], 1), stderr=False).model.margins[0].scale

    assert_allclose(jax.hessian(scale)(X[:6, 0]), jax.hessian(jnp.std)(X[:6, 0]), atol=1e-7)


@exhaustive
def test_a_value_that_a_function_closes_over():
    def fitted(t):
        def cdf(u, theta):
            return u[0] * u[1] * (1 + t * theta * (1 - u[0]) * (1 - u[1]))

        c = jc.from_cdf(jc.Parametric(cdf, theta=0.1))
        return jax.tree.leaves(
            jc.fit(c, U[:, :2] * [1, -1] % 0.5 * 2, method="mle", margins="uniform", stderr=False).model
        )[0]

    assert_allclose(jax.grad(fitted)(0.8), -fitted(0.8) / 0.8, rtol=1e-6)


def test_an_edge_gives_zero_and_no_optimum_gives_nan():
    assert (
        jax.grad(lambda t: jc.fit(jc.Gumbel, abs(np.array([0, 1]) - moved(t)), margins="uniform").copula.theta)(0.5)
        == 0
    )
    assert np.isnan(jax.grad(lambda t: FITS["data"](t).stderr.theta)(0.5))
    unfinished = {"margins": "uniform", "optimizer": optax.sgd(1e-3), "max_steps": 2, "stderr": False}
    assert np.isnan(jax.grad(lambda t: jc.fit(jc.Gumbel(9.0), moved(t), **unfinished).copula.theta)(0.5))


@pytest.mark.parametrize("options", [{}, {"margins": "uniform", "method": "tau"}])
def test_a_gradient_through_ranks_raises(options):
    with pytest.raises(TypeError, match=r'Joint.*margins="uniform"'):
        jax.grad(lambda t: jc.fit(jc.Gumbel, moved(t), **options).copula.theta)(0.5)
