"""A costly formula for the few rows that need it, inside a program and under any transformation."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.devices import explicit_sharding, left_to_compiler
from jaxcop._numerics.branching import in_any_row

_MOST_BLOCKS = 256


def _flagged_first(flags: Array, length: int) -> Array:
    """The indices of the flagged entries, filled up with one beyond the end."""
    places = jnp.where(flags, jnp.cumsum(flags.astype(jnp.int32)) - 1, length)
    return jnp.full(length, len(flags), jnp.int32).at[places].set(jnp.arange(len(flags), dtype=jnp.int32), mode="drop")


def recompute(
    fn: Callable[..., Array], flags: Array, values: Array, model: Any, *arrays: Array, ranks: Sequence[int]
) -> Array:
    """`values`, with `vectorize(fn, model, flags, *arrays)` in their place where flagged, unless that is NaN.

    The flagged rows of each device are moved to the front, and blocks that have none are skipped.
    """
    leaves, structure = jax.tree.flatten((model, flags, *arrays))
    events = [leaf.shape[leaf.ndim - k :] for leaf, k in zip(leaves, [*model._leaf_ranks(), 0, *ranks], strict=True)]
    varying = [k for k, (leaf, event) in enumerate(zip(leaves, events, strict=True)) if leaf.shape != event]
    place = len(leaves) - len(arrays) - 1  # of the flags

    def run(leaves: list[Array], rows: dict[int, Array], old: Array) -> Array:
        leaves = [rows.get(k, leaf) for k, leaf in enumerate(leaves)]

        def anew() -> Array:
            new = vectorize(fn, *jax.tree.unflatten(structure, leaves), ranks=(0, *ranks))
            return jnp.where(leaves[place] & ~jnp.isnan(new), new, old)

        return lax.cond(in_any_row(leaves[place]), anew, lambda: old)

    def in_blocks(leaves: list[Array], rows: dict[int, Array], old: Array) -> Array:
        size = -(-len(old) // _MOST_BLOCKS)
        order = _flagged_first(rows[place], -(-len(old) // size) * size).reshape(-1, size)
        blocks = jax.tree.map(lambda x: x.at[order].get(mode="clip"), (rows, old))
        blocks[0][place] = order < len(old)
        return old.at[order].set(lax.map(lambda block: run(leaves, *block), blocks), mode="drop")

    def on_each_device(leaves: list[Array], values: Array) -> Array:
        if not values.ndim or any(map(jax.export.is_symbolic_dim, values.shape)) or values.size < 2:
            return run(leaves, {}, values)
        shares = math.gcd(len(values), jax.device_count())
        rows = {
            k: jnp.broadcast_to(leaves[k], values.shape + events[k]).reshape(shares, -1, *events[k]) for k in varying
        }
        new = jax.vmap(in_blocks, (None, 0, 0))
        return lax.cond(
            in_any_row(leaves[place]),
            lambda: new(leaves, rows, values.reshape(shares, -1)).reshape(values.shape),
            lambda: values,
        )

    return left_to_compiler(on_each_device, explicit_sharding([values], [values.shape]))(leaves, values)
