"""Random variates that never touch the ends of their range."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcop._numerics.normal import normal_quantile

Shape = tuple[int, ...]


def uniform(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """Midpoints of equal cells of (0, 1), so that u and 1 − u are both exact and positive."""
    return jax.random.uniform(key, shape, dtype) + float(jnp.finfo(dtype).eps) / 2


def exponential(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    return -jnp.log(uniform(key, shape, dtype))


def normal(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    u = uniform(key, shape, dtype)
    return normal_quantile(u, jnp.log(jnp.minimum(u, 1 - u)))


def log_gamma(key: Array, concentration: Array, shape: Shape) -> Array:
    """Logarithms of Gamma(concentration) variates, for a scalar concentration however small.

    The derivative in the concentration is the implicit one, to first order.
    """
    gamma_key, boost_key = jax.random.split(key)
    # Gamma(a) is Gamma(a + 1) · U^(1/a), and rejection is efficient from 1 upward.
    boosted = _gamma(gamma_key, concentration + 1, shape)
    return jnp.log(boosted) - exponential(boost_key, shape, concentration.dtype) / concentration


def _gamma(key: Array, concentration: Array, shape: Shape) -> Array:
    fixed = lax.stop_gradient(concentration)
    return _implicit_gamma(concentration, _marsaglia_tsang(key, fixed, shape))


@jax.custom_jvp
def _implicit_gamma(concentration: Array, draws: Array) -> Array:
    return draws


@_implicit_gamma.defjvp
def _implicit_gamma_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    concentration, draws = primals[0], _implicit_gamma(*primals)
    return draws, lax.random_gamma_grad(jnp.broadcast_to(concentration, draws.shape), draws) * tangents[0]


def _marsaglia_tsang(key: Array, concentration: Array, shape: Shape) -> Array:
    """Whole-array rejection sampling for a concentration of at least 1.

    At most 5% of proposals fail. They draw on a spare pool an eighth the size of the output, so
    the loop almost always ends after one pass.
    """
    dtype, size = concentration.dtype, math.prod(shape)
    d = concentration - 1 / 3

    def propose(key: Array, count: int) -> Array:
        normal_key, test_key = jax.random.split(key)
        z = normal(normal_key, (count,), dtype)
        step = z / jnp.sqrt(9 * d)
        # d(1 − v + log v) with v = (1 + step)³, expanded so that a large d does not cancel.
        bound = z * z / 2 + d * (3 * (jnp.log1p(step) - step) - step * step * (3 + step))
        accepted = -exponential(test_key, (count,), dtype) < bound
        return jnp.where(accepted, d * (1 + step) ** 3, 0)

    def refill(state: tuple[Array, Array]) -> tuple[Array, Array]:
        key, draws = state
        key, pool_key = jax.random.split(key)
        pool = propose(pool_key, size // 8 + 32)
        usable = jnp.nonzero(pool > 0, size=pool.size, fill_value=pool.size)[0]
        turn = jnp.cumsum(draws == 0, dtype=jnp.int32) - 1
        spares = pool.at[usable].get(mode="fill", fill_value=0).at[turn].get(mode="fill", fill_value=0)
        return key, jnp.where(draws == 0, spares, draws)

    def unfinished(state: tuple[Array, Array]) -> Array:
        return jnp.any(state[1] == 0) & (d > 0) & jnp.isfinite(d)

    first_key, key = jax.random.split(key)
    return lax.while_loop(unfinished, refill, (key, propose(first_key, size)))[1].reshape(shape)
