"""A random computation, repeated for many keys."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.execution.progress import with_progress
from jaxcop._numerics.arrays import is_concrete


def map_in_batches(fn: Callable[[Array], Any], keys: Array, batch_size: int, description: str) -> Any:
    """`vmap(fn)(keys)`, at most `batch_size` keys at a time.

    To compile once across calls, pass a `jax.tree_util.Partial` of a module-level function.
    """
    fn = fn if isinstance(fn, jax.tree_util.Partial) else jax.tree_util.Partial(fn)
    if not is_concrete((fn, keys)):
        return lax.map(fn, keys, batch_size=batch_size)
    count = len(keys)
    batches = -(-count // batch_size)
    size = -(-count // batches)
    # The last batch wraps around, so that all have one shape and share one compilation.
    results = [
        jax.block_until_ready(_one_batch(fn, keys, start, size))
        for start in with_progress(range(0, count, size), description)
    ]
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[:count], *results)


@partial(jax.jit, static_argnames="size")
def _one_batch(fn: Callable[[Array], Any], keys: Array, start: int, size: int) -> Any:
    return jax.vmap(fn)(keys[(start + jnp.arange(size)) % len(keys)])
