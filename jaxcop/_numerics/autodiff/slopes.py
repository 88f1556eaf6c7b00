"""Slopes of functions of one number, in forward mode."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxcop._numerics.cpu_loops import staged_together


def value_and_slope(fn: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    """Of a function of one number, or one that acts entry by entry."""
    return jax.jvp(fn, (x,), (jnp.ones_like(x),))


def slope(fn: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: value_and_slope(fn, x)[1]


def in_forward_mode(fn: Callable[..., Array]) -> Callable[..., Array]:
    """Differentiate a long function of a few scalars by one forward pass for each.

    Reverse mode then stores one slope per argument rather than every intermediate value.
    """
    wrapped = jax.custom_jvp(fn)

    def rule(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value = fn(*primals)
        moving = [k for k, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        slopes = [slope(partial(_with_argument, fn, primals, k))(primals[k]) for k in moving]
        for k in range(0, len(slopes) - 1, 2):
            slopes[k : k + 2] = staged_together(slopes[k], slopes[k + 1])
        return value, sum((rate * tangents[k] for k, rate in zip(moving, slopes, strict=True)), jnp.zeros_like(value))

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wraps(fn)(lambda *args: wrapped(*args))


def _with_argument(fn: Callable[..., Array], args: tuple[Array, ...], k: int, x: Array) -> Array:
    return fn(*args[:k], x, *args[k + 1 :])
