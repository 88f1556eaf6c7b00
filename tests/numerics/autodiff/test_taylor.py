from types import SimpleNamespace

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcop._numerics.autodiff.taylor import Series, expand

ORDER = 7
SHARED = ["exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh", "erf"]
EXACT = SimpleNamespace(
    **{
        name: getattr(mp, name)
        for name in ["exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh", "erf"]
    },
    arctan=mp.atan,
    arcsin=mp.asin,
    arccos=mp.acos,
    arcsinh=mp.asinh,
    arccosh=mp.acosh,
    arctanh=mp.atanh,
    erfc=mp.erfc,
    softplus=lambda x: mp.log1p(mp.exp(x)),
    sigmoid=lambda x: 1 / (1 + mp.exp(-x)),
    maximum=max,
    inner=lambda x: 2 * x * mp.exp(x) + x**2,
    branch=mp.sin,
)
FLOATING = SimpleNamespace(
    **{name: getattr(jnp, name) for name in vars(EXACT) if hasattr(jnp, name) and name != "inner"},
    erf=jax.scipy.special.erf,
    erfc=jax.scipy.special.erfc,
    softplus=jax.nn.softplus,
    sigmoid=jax.nn.sigmoid,
    inner=lambda x: jnp.stack([x, jnp.exp(x)]) @ np.array([[1.0, 1], [1, 0]]) @ jnp.stack([x, jnp.exp(x)]),
    branch=lambda x: jax.lax.cond(x > 0, jnp.sin, jnp.cos, x),
)
FORMULAS = [
    lambda m, x: m.log(1 + x**3) / m.sqrt(x) + m.expm1(x) * m.log1p(x) + x**x + m.log(2 * m.exp(x) ** 1.5) + x**-2,
    lambda m, x: m.tan(x) + m.sinh(x) * m.cosh(x) + m.arctan(x) + m.arcsin(x) + m.erf(x),
    lambda m, x: m.arccos(x) + m.arcsinh(x) + m.arccosh(1 + x) + m.arctanh(x) + m.erfc(x),
    # At x = 0.5 the first three sit exactly where their implementations change branch.
    lambda m, x: m.softplus(x - 0.5) + m.tanh(x - 0.5) + (x - 0.5) ** 2 + m.sigmoid(-3 * x) + m.maximum(x, 0.1),
    lambda m, x: m.inner(x) + m.branch(x),
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_coefficients_match_mpmath(formula):
    line = np.array([0.5, 1, *[0] * (ORDER - 1)])
    found = jax.jit(lambda terms: expand(lambda x: formula(FLOATING, x), Series(terms)))(line)
    assert_allclose(found, np.array(mp.taylor(lambda x: formula(EXACT, x), 0.5, ORDER), float), rtol=1e-11)


def test_an_unknown_operation_is_named():
    with pytest.raises(ValueError, match="through lgamma"):
        expand(jax.lax.lgamma, Series(jnp.ones(4)))
