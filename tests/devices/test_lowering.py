"""`make test-all` lowers the whole bestiary too."""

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


def test_a_host_callback_would_be_caught():
    with jax.enable_x64(False), pytest.raises((NotImplementedError, ValueError), match="callback"):
        assert_lowers(lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), np.float32), x), np.float32(1))
