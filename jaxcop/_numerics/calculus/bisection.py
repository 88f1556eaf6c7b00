"""Bisection over the floats themselves, which finds a step exactly, at any scale."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import tiny


def bisect(
    is_reached: Callable[[Array], Array], low: Array, high: Array, to_octave: bool = False
) -> tuple[Array, Array]:
    """Neighbouring floats in [low, high] between which `is_reached` turns true; or floats within a factor of 2.

    It is taken to be false at `low` and true at `high`. Nothing that it reads may carry a derivative.
    """
    info = jnp.finfo(low.dtype)
    integer, least = jnp.dtype(f"int{info.bits}"), (1 << info.nmant) - 1

    def place(x: Array) -> Array:
        """Subnormal numbers count as 0, as they do in XLA's arithmetic."""
        size = jnp.maximum(lax.bitcast_convert_type(jnp.abs(x), integer) - least, 0)
        return jnp.where(x <= -tiny(x), -size, size)

    def number(k: Array) -> Array:
        size = jnp.where(k == 0, 0, lax.bitcast_convert_type(jnp.abs(k) + least, low.dtype))
        return jnp.where(k < 0, -size, size)

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] >> 1) + (ends[1] >> 1) + (ends[0] & ends[1] & 1)
        reached = is_reached(number(middle))
        return jnp.where(reached, ends[0], middle), jnp.where(reached, middle, ends[1])

    width = least + 1 if to_octave else 1
    below, above = loops.while_loop(lambda ends: ends[0] < ends[1] - width, halve, (place(low), place(high)))
    return number(below), number(above)
