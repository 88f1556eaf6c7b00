import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxcop._numerics.calculus.quadrature import accumulate, gauss_legendre, lobatto, tanh_sinh, unit_integral
from jaxcop._numerics.calculus.roots import find_root, invert_unit


def test_a_root_has_two_implicit_derivatives():
    def cube_root(a):
        return find_root(lambda x: x**3 - a, -10.0, 10.0, jnp.zeros(()))

    found = jax.jit(lambda a: (cube_root(a), jax.grad(cube_root)(a), jax.grad(jax.grad(cube_root))(a)))(8.0)
    assert_allclose(found, [2, 1 / 12, -1 / 144], rtol=1e-14)


def test_small_roots_keep_their_relative_accuracy():
    levels = np.array([1e-200, 1e-30, 0.3, 1 - 1e-12])
    assert_allclose(jax.jit(jax.vmap(lambda w: invert_unit(lambda x: x**2, w)))(levels), levels**0.5, rtol=1e-13)


def test_jumps_and_plateaus_give_the_generalised_inverse():
    def staircase(x):
        return jnp.where(x < 0.25, x, jnp.where(x < 0.75, 0.5, x))

    found = jax.jit(jax.vmap(lambda w: invert_unit(staircase, w)))(np.array([0.1, 0.3, 0.5, 0.6, 0.9]))
    assert_allclose(found, [0.1, 0.25, 0.25, 0.75, 0.9], rtol=1e-14)


def test_a_function_that_is_nan_has_no_root():
    assert np.isnan(invert_unit(lambda x: x * jnp.nan, jnp.array(0.5)))


def test_quadrature():
    for rule in (gauss_legendre(8, panels=2), lobatto(9)):
        assert_allclose(accumulate(jnp.exp, rule, float), np.e - 1, rtol=1e-14)
    assert_allclose(accumulate(jnp.log, tanh_sinh(41), float), -1, rtol=1e-12)
    assert_allclose(unit_integral(lambda t: jnp.abs(t - 0.3), float), 0.29, atol=1e-8)
