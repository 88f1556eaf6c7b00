import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcop._numerics.arithmetic import logspace

AROUND_ZERO = [-0.9, -0.1001, -0.0999, -1e-9, 0.0, 1e-300, 1e-5, 0.0999, 0.1001, 3.0, 200.0]
CASES = {
    "expm1": (mp.expm1, [-200.0, -40.0, -1e-20, 0.0, 5.0]),
    "log1mexp": (lambda x: mp.log(-mp.expm1(x)), [-100.0, -1.0, -0.69, -1e-20]),
    "log1pexp": (lambda x: mp.log1p(mp.exp(x)), [-100.0, -1.0, 0.0, 1.0, 30.0]),
    "expm1_ratio": (lambda x: mp.expm1(x) / x if x else 1, AROUND_ZERO),
    "log1p_ratio": (lambda x: mp.log1p(x) / x if x else 1, AROUND_ZERO),
    "log_expm1_ratio": (lambda x: mp.log(mp.expm1(x) / x) if x else 0, [-1e3, *AROUND_ZERO, 1e3]),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_two_derivatives_match_mpmath(name):
    fn, (reference, points) = getattr(logspace, name), CASES[name]
    found = jax.jit(jax.vmap(lambda x: (fn(x), jax.grad(fn)(x), jax.grad(jax.grad(fn))(x))))(np.array(points))
    with mp.workdps(400):
        for order, tolerance in enumerate([2e-14, 1e-13, 2e-11]):
            expected = [float(mp.diff(reference, mp.mpf(x), order)) for x in points]
            assert_allclose(found[order], expected, rtol=tolerance)


@pytest.mark.parametrize("count", [2, 3, 9])
def test_logsumexp_takes_minus_infinity(count):
    x = np.full((2, count), -np.inf)
    x[0, 0] = 1000
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(logspace.logsumexp)))(x)
    assert values.tolist() == [1000, -np.inf]
    assert gradients[0].tolist() == [1] + [0] * (count - 1)
    assert not np.isnan(gradients).any()
