"""What jaxcop does on an accelerator, simulated on a CPU."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from jaxcop._inference.data import ranks
from jaxcop._numerics.arithmetic import floats


@pytest.mark.parametrize("x", [[[3.0, 1], [1, 1], [2, 5]], [2**40, 2**40 + 1, 2**60 + 1, 2**60]])
def test_ranking_stays_on_an_accelerator(monkeypatch, x):
    expected, x = (np.array([[3, 1.5], [1, 1.5], [2, 3]]) / 4 if len(x) == 3 else [0.2, 0.4, 0.8, 0.6]), jnp.array(x)
    monkeypatch.setattr(ranks, "is_on_accelerator", lambda _: True)
    monkeypatch.setattr(ranks, "read_table", None)  # a CPU's guard lets the host read its arrays
    with jax.transfer_guard("disallow"):
        u = jc.pseudo_observations(x)
    assert_allclose(u, expected)


def test_a_bad_entry_on_an_accelerator_is_still_named(monkeypatch):
    monkeypatch.setattr(ranks, "is_on_accelerator", lambda _: True)
    with pytest.raises(ValueError, match="Row 1, column 0"):
        jc.pseudo_observations(jnp.array([[1, 2], [np.nan, 3]]))


def spoil_logarithms(monkeypatch):
    """Each is off by up to 4,000 units in the last place, by an amount that its argument's bits decide."""
    exact = jnp.log

    @jax.custom_jvp
    def log(x):
        bits = jax.lax.bitcast_convert_type(x, jnp.uint32) * np.uint32(2654435761)
        bits = (bits ^ (bits >> 15)) * np.uint32(2246822519)
        ulps = (bits >> 8).astype(jnp.int32) % 8001 - 4000
        value = exact(x)
        moved = jax.lax.bitcast_convert_type(jax.lax.bitcast_convert_type(value, jnp.int32) + ulps, jnp.float32)
        return jnp.where(jnp.isfinite(value) & (value != 0), moved, value)

    log.defjvps(lambda tangent, _, x: tangent / x)
    monkeypatch.setattr(jnp, "log", lambda x: log(jnp.asarray(x, jnp.float32)))
    jax.clear_caches()


def claim_a_tpu(monkeypatch):
    monkeypatch.setattr(floats, "default_device", lambda: SimpleNamespace(platform="tpu"))
    jax.clear_caches()


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield
    jax.clear_caches()


def test_check_allows_for_the_logarithm_of_a_tpu(monkeypatch, float32):
    spoil_logarithms(monkeypatch)
    assert not jc.check(jc.Gumbel(3.0)).is_copula
    claim_a_tpu(monkeypatch)
    assert jc.check(jc.Gumbel(3.0)).is_copula
    assert not jc.check(lambda u: u.prod() * (1 + 3 * (1 - u).prod()), dim=2, grid=8).is_copula


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        pytest.param(lambda: jc.Gumbel(2.0), {}, id="Gumbel"),
        pytest.param(lambda: jc.BB1(1.0, 1.5), {}, id="BB1", marks=pytest.mark.exhaustive),
        pytest.param(lambda: jc.Clayton(2.0), {}, id="Clayton", marks=pytest.mark.exhaustive),
        pytest.param(lambda: jc.StudentT(0.5, 4.0), {}, id="StudentT", marks=pytest.mark.exhaustive),
        pytest.param(lambda: jc.Gaussian(0.5 + 0.5 * np.eye(6)), {}, id="L-BFGS", marks=pytest.mark.exhaustive),
        pytest.param(lambda: jc.Gumbel(2.0), {"optimizer": optax.adam(0.05)}, id="Adam", marks=pytest.mark.exhaustive),
    ],
)
def test_fits_allow_for_the_logarithm_of_a_tpu(monkeypatch, float32, truth, options):
    c = truth()
    x = np.asarray(c.sample(jax.random.key(0), 500))
    exact = jc.fit(type(c), x, **options)
    spoil_logarithms(monkeypatch)
    claim_a_tpu(monkeypatch)
    noisy = jc.fit(type(c), x, **options)
    assert noisy.converged
    trees = exact.model, exact.stderr, noisy.model, noisy.stderr
    for value, error, noisy_value, noisy_error in zip(*map(jax.tree.leaves, trees), strict=True):
        assert np.all(abs(noisy_value - value) <= 0.1 * error + 1e-6)
        assert_allclose(noisy_error, error, rtol=0.05, atol=1e-6)
