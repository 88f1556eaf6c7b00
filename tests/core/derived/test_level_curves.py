import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc

U = np.array([0.1, 0.3, 0.6, 0.999, 1.0])


def test_a_smooth_curve_and_its_ends():
    c, t = jc.FGM(0.7), np.array([[0], [1e-200], [0.3]])
    a = 0.7 * U * (1 - U)
    expected = 2 * t / (U + a + np.sqrt(abs((U + a) ** 2 - 4 * a * t)))
    assert_allclose(c.level_curve(U, t), np.where(t > U, np.nan, expected), rtol=1e-12)
    with pytest.raises(ValueError, match="Take a margin"):
        jc.Independence(3).level_curve(0.5, 0.2)


@pytest.mark.exhaustive
@pytest.mark.parametrize("t", [0.0, 0.2])
@pytest.mark.parametrize("theta", [-0.5, -1.0, 2.0])
def test_values_and_gradients_agree_with_the_generators(theta, t):
    def general(theta, u):
        return jc.Maxima(jc.Clayton(theta), 1).level_curve(u, t)

    def own(theta, u):
        return jc.Clayton(theta).level_curve(u, t)

    found, expected = (jax.value_and_grad(fn, (0, 1))(theta, 0.4) for fn in (general, own))
    assert_allclose(found[0], expected[0], atol=1e-12)
    assert_allclose(found[1], expected[1], atol=1e-6)


@pytest.mark.exhaustive
def test_plateaus_and_underflow():
    assert_allclose(jc.Comonotone().level_curve(U[1:], 0.3), [1, 0.3, 0.3, 0.3])
    assert_allclose(jc.Countermonotone().level_curve(U, 0.0), 1 - U, atol=1e-14)
    # Along u = 0.3 this shuffle stays at 0 until v = 0.5, and along u = 0.7 at 0.2 from v = 0.2 to 0.5.
    assert_allclose(jc.Shuffle([0.5, 0.5], [1, 0]).level_curve([0.3, 0.7], [0, 0.7 - 0.5]), 0.5)
    assert_allclose(jc.Gaussian(-0.999).level_curve(U, 0.0), 0)
    with jax.enable_x64(False):
        c = jc.Gaussian(np.array([-0.9, 0.9]))
        v = c.level_curve(U[:, None], 0.05)
        assert_allclose(c.cdf(np.stack(np.broadcast_arrays(U[:, None], v), -1)), 0.05, rtol=1e-4)
