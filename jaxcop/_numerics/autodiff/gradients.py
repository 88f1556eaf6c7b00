"""Ways to state what a value's derivative is, or that it has none."""

from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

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


def zero_reading(tree: Any, dtype: DTypeLike) -> Array:
    """0, from all the leaves: `vmap` must batch the value of a custom rule wherever it batches the tangent."""
    zero = jnp.zeros((), dtype)
    return sum((jnp.where(jnp.any(leaf), 0, zero) for leaf in jax.tree.leaves(tree)), zero)


@jax.custom_jvp
def _zero_with_slope(x: Array, slope: Array) -> Array:
    return jnp.where(jnp.isnan(slope), 0, zero_reading(x, slope.dtype))


_zero_with_slope.defjvps(lambda tangent, _, x, slope: tangent * slope, None)


def forbid_gradient(tree: _Tree, reason: str) -> _Tree:
    """`tree` itself, but differentiating through it raises a `TypeError` that gives the reason."""
    return jax.tree.map(lambda leaf: _undifferentiable(reason, leaf), tree)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _undifferentiable(reason: str, x: Array) -> Array:
    return x


@_undifferentiable.defjvp
def _refuse(reason: str, primals: Any, tangents: Any) -> Any:
    raise TypeError(reason)
