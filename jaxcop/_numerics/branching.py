"""Work that only some rows need. Under `vmap`, `lax.cond` would do it whether or not any does."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxcop._numerics import loops


@custom_vmap
def in_any_row(flags: Array) -> Array:
    """Whether any is true, in any lane of a `vmap` too, so that a branch on it stays a branch."""
    return jnp.any(flags)


in_any_row.def_vmap(lambda _, __, flags: (in_any_row(flags), False))


def where_needed(needed: Array, compute: Callable[[], Array], otherwise: Array) -> Array:
    """`where(needed, compute(), otherwise)` for a scalar flag, skipping `compute` if no row of a batch needs it."""
    return loops.cond(in_any_row(needed), lambda: jnp.where(needed, compute(), otherwise), lambda: otherwise)
