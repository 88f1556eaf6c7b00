"""Ways to state what a value's derivative is, or that it has none."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxcop._numerics.cpu_loops import staged_together

_Tree = TypeVar("_Tree")


def nan_unless(valid: ArrayLike, x: Array) -> Array:
    """`x`, or NaN where not `valid`. A product, so that the gradient is NaN too rather than 0."""
    return x * jnp.where(valid, 1, jnp.full((), jnp.nan, x.dtype))


def with_value(value: Array, like: Array) -> Array:
    """The number `value` with the derivatives of the finite number `like`."""
    return lax.stop_gradient(value) + (like - lax.stop_gradient(like))


def nan_gradient_unless(known: Array, x: Array, inputs: Any) -> Array:
    """`x`, whose derivative in each float leaf of `inputs` is NaN where it is not `known`.

    This is the loudest answer there is to a question that only the values can settle under `jit`.
    """
    leaves = [leaf for leaf in jax.tree.leaves(inputs) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    return x + _zero_with_slope(sum(map(jnp.sum, leaves)), nan_unless(known, jnp.zeros_like(x)))


@jax.custom_jvp
def _zero_with_slope(x: Array, slope: Array) -> Array:
    # Reads both arguments, so that `vmap` batches the value wherever it batches the tangent.
    return jnp.where(jnp.isnan(slope + x), 0, jnp.zeros_like(slope))


_zero_with_slope.defjvps(lambda tangent, _, x, slope: tangent * slope, None)


def in_forward_mode(fn: Callable[..., Array]) -> Callable[..., Array]:
    """Differentiate a long function of a few scalars by one forward pass for each.

    Reverse mode then stores one slope per argument rather than every intermediate value.
    """
    wrapped = jax.custom_jvp(fn)

    def rule(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value = fn(*primals)
        moving = [k for k, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        slopes = [
            jax.jvp(partial(_with_argument, fn, primals, k), (primals[k],), (jnp.ones_like(primals[k]),))[1]
            for k in moving
        ]
        for k in range(0, len(slopes) - 1, 2):
            slopes[k : k + 2] = staged_together(slopes[k], slopes[k + 1])
        return value, sum((slope * tangents[k] for k, slope in zip(moving, slopes, strict=True)), jnp.zeros_like(value))

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wraps(fn)(lambda *args: wrapped(*args))


def _with_argument(fn: Callable[..., Array], args: tuple[Array, ...], k: int, x: Array) -> Array:
    return fn(*args[:k], x, *args[k + 1 :])


def forbid_gradient(tree: _Tree, reason: str) -> _Tree:
    """`tree` itself, but differentiating through it raises a `TypeError` that gives the reason."""
    return jax.tree.map(lambda leaf: _undifferentiable(reason, leaf), tree)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _undifferentiable(reason: str, x: Array) -> Array:
    return x


@_undifferentiable.defjvp
def _refuse(reason: str, primals: Any, tangents: Any) -> Any:
    raise TypeError(reason)
