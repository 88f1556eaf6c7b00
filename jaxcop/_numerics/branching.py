"""Work that only some rows need. Under `vmap`, `lax.cond` would do it whether or not any does."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap


@custom_vmap
def _in_any_row(flag: Array) -> Array:
    return flag


_in_any_row.def_vmap(lambda _, __, flags: (_in_any_row(jnp.any(flags)), False))


def where_needed(needed: Array, compute: Callable[[], Array], otherwise: Array) -> Array:
    """`where(needed, compute(), otherwise)` for a scalar flag, skipping `compute` if no row of a batch needs it."""
    return lax.cond(_in_any_row(needed), lambda: jnp.where(needed, compute(), otherwise), lambda: otherwise)
