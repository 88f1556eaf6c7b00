"""Construction, validation, batching and precision, which every copula inherits."""

import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc


class Bump(jc.Copula):
    theta = jc.parameter(jc.Interval(-1, 1), remedy="Try a smaller one.")

    def _cdf(self, point):
        u, v = point
        return u.value * v.value * (1 + self.theta * u.complement * v.complement)


def density(theta, u):
    return 1 + theta * (1 - 2 * u[..., 0]) * (1 - 2 * u[..., 1])


U = np.random.default_rng(0).uniform(size=(5, 2))


@pytest.mark.parametrize(
    ("theta", "message"),
    [
        (2.0, r"Bump needs -1 <= theta <= 1, got 2.0. Try a smaller one."),
        ([0, 0.5, -3], r"got -3.0 at index \[2\]"),
        (np.nan, "got nan"),
        ("one", "real numbers"),
        (1j, "real numbers"),
    ],
)
def test_a_concrete_invalid_parameter_raises_even_under_jit(theta, message):
    with pytest.raises(ValueError, match=message):
        Bump(theta=theta)
    with pytest.raises(ValueError, match=message):
        jax.jit(lambda: Bump(theta=theta))()


def test_a_traced_invalid_parameter_gives_nan_values_and_gradients():
    def results(theta):
        c = jc.rotate(Bump(theta=theta), 90)
        return jnp.stack([c.cdf(jnp.array([1.0, 0.5])), c.log_prob(U[0]), c.sample(jax.random.key(0))[1]])

    values, slopes = jax.jit(lambda theta: jax.jvp(results, (theta,), (1.0,)))(1.5)
    assert np.isnan(values).all()
    assert np.isnan(slopes).all()


def test_parameters_broadcast_against_points():
    theta = np.linspace(-1, 1, 5)
    assert_allclose(Bump(theta=theta).pdf(U), density(theta, U))
    assert_allclose(Bump(theta=theta[:3, None]).pdf(U), density(theta[:3, None], U))
    assert_allclose(jax.vmap(lambda c: c.pdf(U))(Bump(theta=theta)), density(theta[:, None], U))
    assert Bump(theta=0.5).pdf(np.zeros((0, 2))).shape == (0,)
    with pytest.raises(ValueError, match="do not broadcast"):
        Bump(theta=theta[:3]).pdf(U)


def test_a_batch_samples_independently_and_conditions_row_by_row():
    c = jc.Gaussian(np.array([0.0, 0.0, 0.9]))
    u = np.asarray(c.sample(jax.random.key(0), (50, 40)))
    assert u.shape == (50, 40, 3, 2)
    assert abs(np.corrcoef(u[:, :, 0, 0].ravel(), u[:, :, 1, 0].ravel())[0, 1]) < 0.08
    given = np.array([0.1, 0.5, 0.99])
    v = np.asarray(c.sample(jax.random.PRNGKey(0), 500, given={1: given}))
    assert (v[..., 1] == given).all()
    assert v[:, 2, 0].mean() > 0.9


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda c: c.cdf(U.T), ValueError, "Transpose it"),
        (lambda c: c.cdf(0.5), ValueError, r"shape \[..., 2\]"),
        (lambda c: c.hfunc(U, 2), ValueError, "between 0 and 1"),
        (lambda c: c.hfunc(U, (0, 1)), ValueError, "between 1 and 1 coordinates"),
        (lambda c: c.volume([0.5, 0.5], [0.4, 0.6]), ValueError, "lower <= upper"),
        (lambda c: c.sample(10), TypeError, "JAX key"),
        (lambda c: c.sample(jax.random.key(0), -1), ValueError, "at least 0"),
        (lambda c: c.sample(jax.random.key(0), given={0: 1.5}), ValueError, r"lie in \[0, 1\]"),
        (lambda c: c.margin([0]), ValueError, "at least two"),
        (lambda c: jc.rotate(c, 45), ValueError, "0, 90, 180 or 270"),
        (lambda c: jc.rotate(jc.Independence(3), 90), ValueError, "reflect"),
        (lambda c: jc.reflect(Bump, 0), TypeError, "instance"),
        (lambda c: jc.Independence(3).hinv([0.5] * 3), ValueError, "2 given ones"),
        (lambda c: jc.Independence(1), ValueError, "at least 2"),
        (lambda c: jc.from_cdf(jnp.prod, 40).volume(np.zeros(40), np.ones(40)), ValueError, r"limit is 2\^24"),
        (lambda c: jc.from_cdf(jnp.prod, 12).log_prob(np.ones(12)), ValueError, "limit is 8"),
        (lambda c: jc.from_cdf(lambda u: u).cdf(U), ValueError, "one number"),
        (lambda c: jc.Parametric(jnp.prod, {"theta": (0, 1)}), ValueError, "no value"),
        (lambda c: jc.Parametric(jnp.prod, {"theta": (0, 1)}, theta=2), ValueError, "0 <= theta <= 1"),
    ],
)
def test_bad_arguments_name_the_cause(call, error, message):
    with pytest.raises(error, match=message):
        call(Bump(theta=0.5))


def test_precision_follows_the_inputs():
    single = Bump(theta=np.float32(0.5))
    assert single.cdf(U.astype(np.float32)).dtype == np.float32
    assert single.sample(jax.random.key(0)).dtype == np.float32
    assert single.cdf(U).dtype == np.float64
    assert Bump(theta=1).cdf([0, 1]).dtype == np.float64


def test_python_numpy_and_jax_numbers_share_one_compilation():
    Bump(theta=0.5).cdf(U)
    others = [Bump(theta=theta) for theta in (1, np.float64(0.2), jnp.asarray(0.3))]
    with jax.no_tracing():
        values = [c.cdf(U) for c in others]
    assert len(np.unique(values, axis=0)) == 3


def test_optax_updates_the_leaves_directly():
    c = jc.Gaussian(0.2)
    gradient = jax.grad(lambda c: -c.log_prob(np.array([0.9, 0.9])))(c)
    moved = optax.apply_updates(c, optax.sgd(0.1).update(gradient, optax.sgd(0.1).init(c))[0])
    assert jc.Gaussian(moved.correlation).correlation[0, 1] > 0.2


def test_repr_and_pickle():
    c = jc.rotate(jc.StudentT(0.5, 4), 90)
    assert repr(c) == "rotate(StudentT(correlation=[[1.0, 0.5], [0.5, 1.0]], df=4.0), 90)"
    assert repr(pickle.loads(pickle.dumps(c))) == repr(c)
    assert c.df == 4


def test_any_callable_pytree_lends_its_arrays():
    def cdf(weights, activation, u):
        return jnp.prod(u) * (1 + activation(weights["w"].sum()) * jnp.prod(1 - u))

    c = jc.from_cdf(jax.tree_util.Partial(cdf, {"w": np.array([0.1, 0.2])}, jnp.tanh))
    assert jc.unconstrain(c)[0].tolist() == [0.1, 0.2]
    gradient = jax.grad(lambda c: c.pdf(U[0]))(c)
    assert_allclose(gradient.fn.args[0]["w"], (density(1, U[0]) - 1) / np.cosh(0.3) ** 2)


def test_a_closure_over_a_traced_value_is_differentiated():
    def median(theta):
        return jc.from_cdf(lambda u: jnp.prod(u) * (1 + theta * jnp.prod(1 - u))).hinv(jnp.array([0.1, 0.5]))

    assert_allclose(jax.jit(jax.grad(median))(0.0), -0.8 / 4)


def test_importing_is_light_and_changes_nothing():
    script = (
        "import sys, jax; before = dict(jax.config.values); import jaxcop;"
        "assert before.items() <= dict(jax.config.values).items() and not jax.live_arrays();"
        "assert not {'optax', 'matplotlib', 'numpyro', 'scipy.stats', 'tqdm'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
