"""`make test-all` lowers the whole bestiary too."""

import re

import jax
import numpy as np
import pytest

import jaxcop as jc
from tests.devices.lowering import assert_copula_lowers, assert_lowers


@pytest.mark.parametrize("make", [lambda: jc.Gumbel(2.0), lambda: jc.Gaussian(0.5), lambda: jc.MarshallOlkin(0.3, 0.6)])
def test_everyday_copulas(make):
    assert_copula_lowers(make)


def test_fit_and_grid_volumes():
    with jax.enable_x64(False):
        assert_lowers(lambda x: jc.fit(jc.Gaussian, x).stderr.correlation, np.zeros((20, 3), np.float32))
        assert_lowers(lambda theta: jc.grid_volumes(jc.Clayton(theta, 3)), np.float32(2))


def lowered_text(fn, platform, *arguments):
    return jax.export.export(jax.jit(fn), platforms=(platform,))(*arguments).mlir_module()


@pytest.mark.parametrize("platform", ["cpu", "cuda", "tpu"])
def test_stages_are_only_for_a_cpu(platform):
    def total(theta, key):
        return jc.StudentT(1 / theta, theta).log_prob(jc.Gumbel(theta).sample(key, 4)).sum()

    text = lowered_text(jax.grad(total), platform, 2.0, jax.random.key(0))
    assert ("optimization_barrier" in text, "complex<" in text) == (platform == "cpu",) * 2


def test_fits_are_taken_in_slabs_only_on_a_cpu():
    fits = jax.vmap(lambda x: jc.fit(jc.Clayton, x, margins="uniform", stderr=False).copula.theta)
    cpu, cuda = (lowered_text(fits, name, jax.ShapeDtypeStruct((6, 2**16, 2), float)) for name in ("cpu", "cuda"))
    whole_batch = re.compile(r"stablehlo\.log .*tensor<6x65536xf64>")
    assert whole_batch.search(cuda)
    assert not whole_batch.search(cpu)


def test_a_host_callback_would_be_caught():
    with jax.enable_x64(False), pytest.raises((NotImplementedError, ValueError), match="callback"):
        assert_lowers(lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), np.float32), x), np.float32(1))
