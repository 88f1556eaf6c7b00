"""Signed sums over the corners of a box."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._numerics import loops

MAX_AXES = 24
_AXES_PER_BLOCK = 4


def corner_sum(fn: Callable[[Array], Array], dim: int, axes: Sequence[int], skip: int = 0) -> Array:
    """Σ (−1)^|A| fn(mask of A) over the subsets A of `axes` that have at least `skip` members.

    The masks have length `dim`. At most 16 corners are held in memory at once.
    """
    count = len(axes)
    if count > MAX_AXES:
        raise ValueError(
            f"This needs the cdf at the 2^{count} corners of a box, and the limit is 2^{MAX_AXES}. "
            "Use a margin with fewer coordinates, or estimate the probability from samples."
        )
    if count == 0:
        return fn(jnp.zeros(dim, bool))
    bits = np.zeros(dim, np.int32)
    bits[list(axes)] = 1 << np.arange(count)

    def block(corners: Array) -> Array:
        masks = (corners[:, None] & bits[None]) > 0
        sizes = masks.sum(-1)
        terms = jax.vmap(fn)(masks)
        return jnp.where(sizes < skip, 0, jnp.where(sizes % 2 == 0, terms, -terms)).sum(0)

    if count <= _AXES_PER_BLOCK:
        needed = [corner for corner in range(2**count) if corner.bit_count() >= skip]
        return block(jnp.array(needed, jnp.int32))
    size = 2**_AXES_PER_BLOCK
    first = jnp.arange(size, dtype=jnp.int32)
    shape = jax.eval_shape(block, first)

    # Blocks nearly cancel, so the running total stays small and loses little to rounding.
    def add(index: Array, running: Array) -> Array:
        return running + block(first + size * jnp.int32(index))

    return loops.fori_loop(0, 2**count // size, add, jnp.zeros(shape.shape, shape.dtype))
