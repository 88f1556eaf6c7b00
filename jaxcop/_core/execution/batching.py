"""Broadcasting, so that every formula is written for one model and one point."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.execution.devices import explicit_sharding, left_to_compiler
from jaxcop._core.parameters.module import Module
from jaxcop._numerics import loops
from jaxcop._numerics.arrays import float_dtype, is_float
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.platforms import by_platform

# Larger batches are evaluated this many numbers at a time.
SLAB_ENTRIES = 2**22


def vectorize(fn: Callable[..., Any], model: Any, *arrays: Array, ranks: Sequence[int] = ()) -> Any:
    """`fn(model, *arrays)`, mapped over the broadcast leading axes of the parameters and arrays.

    `model` is a module or a tuple of them, and `ranks` gives each array's trailing axes. Floats
    are cast to one precision, and the float results of an invalid model are NaN. An input is
    mapped only along the axes that it has, so work on the parameters alone is not repeated for
    each point.
    """
    modules: tuple[Module, ...] = model if isinstance(model, tuple) else (model,)
    leaves, structure = jax.tree.flatten((model, arrays))
    all_ranks = [*(rank for module in modules for rank in module._leaf_ranks()), *ranks]
    dtype = float_dtype(leaves)
    leaves = loops.varying_alike([leaf.astype(dtype) if is_float(leaf) else leaf for leaf in leaves])
    shapes = [leaf.shape[: leaf.ndim - rank] for leaf, rank in zip(leaves, all_ranks, strict=True)]
    try:
        batch = jnp.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"Parameters with leading axes {[module.batch_shape for module in modules]} do not broadcast "
            f"against inputs with leading axes {shapes[len(shapes) - len(arrays) :]}. "
            "To pair every parameter with every point, add an axis: theta[:, None]."
        ) from None

    def single(*leaves: Array) -> Any:
        model, arrays = jax.tree.unflatten(structure, leaves)
        result = fn(model, *arrays)
        for module in model if isinstance(model, tuple) else (model,):
            result = _mark_invalid(module._is_valid(), result)
        return result

    mapped = single
    axes: list[int | None] = []
    for back in range(1, len(batch) + 1):
        axes = [0 if len(shape) >= back and shape[-back] == batch[-back] else None for shape in shapes]
        mapped = jax.vmap(mapped, tuple(axes))

    def run(*leaves: Array) -> Any:
        squeezed = [_squeeze(leaf, shape, batch) for leaf, shape in zip(leaves, shapes, strict=True)]
        if any(jax.export.is_symbolic_dim(size) for leaf in leaves for size in leaf.shape):
            return mapped(*squeezed)
        slabs = -(-max([math.prod(batch), *(leaf.size for leaf in leaves)]) // SLAB_ENTRIES)
        return _in_slabs(mapped, squeezed, axes, batch[0], slabs) if batch and slabs > 1 else mapped(*squeezed)

    return left_to_compiler(run, explicit_sharding(leaves, shapes))(*leaves)


def in_slabs_under_vmap(fn: Callable[..., Any], slab_size: int) -> Callable[..., Any]:
    """`fn`, which `vmap` on a CPU gives at most `slab_size` inputs at a time. It may close over no traced value."""
    wrapped = jax.custom_batching.custom_vmap(fn)

    @wrapped.def_vmap
    def rule(size: int, is_batched: Any, *args: Any) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(args)
        axes = [0 if flag else None for flag in jax.tree.leaves(is_batched)]
        mapped = jax.vmap(lambda *leaves: fn(*jax.tree.unflatten(structure, leaves)), tuple(axes))

        def slabbed(*leaves: Array) -> Any:
            return _in_slabs(mapped, list(leaves), axes, size, -(-size // slab_size))

        is_large = not jax.export.is_symbolic_dim(size) and size > slab_size
        results = by_platform(slabbed, mapped, *leaves) if is_large else mapped(*leaves)
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def _in_slabs(fn: Callable[..., Any], leaves: list[Array], axes: list[int | None], rows: int, slabs: int) -> Any:
    """`fn`, which maps the leading axis, a slab at a time, so that its temporaries stay small.

    A slab takes rows from each device's share, so sharded rows stay where they are.
    """
    shares = math.gcd(rows, jax.device_count())
    size = -(-rows // (shares * slabs))

    def by_share(x: Array) -> Array:
        return x.reshape(shares, -1, *x.shape[1:])

    def slab(start: Array) -> Any:
        def cut(leaf: Array) -> Array:
            return lax.dynamic_slice_in_dim(by_share(leaf), start, size, 1).reshape(-1, *leaf.shape[1:])

        return jax.tree.map(by_share, fn(*(x if a is None else cut(x) for x, a in zip(leaves, axes, strict=True))))

    def fill(results: Any, start: Array) -> tuple[Any, None]:  # the last slab slides back to fit
        return jax.tree.map(
            partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=1), results, slab(start)
        ), None

    starts = jnp.arange(0, rows // shares, size, dtype=jnp.int32)
    empty = jax.tree.map(
        lambda x: jnp.zeros((shares, rows // shares, *x.shape[2:]), x.dtype), jax.eval_shape(slab, starts[0])
    )
    return jax.tree.map(lambda x: x.reshape(rows, *x.shape[2:]), loops.scan(fill, empty, starts)[0])


def _mark_invalid(valid: Array, result: Any) -> Any:
    return jax.tree.map(lambda x: nan_unless(valid, x) if is_float(x) else x, result)


def _squeeze(leaf: Array, shape: tuple[int, ...], batch: tuple[int, ...]) -> Array:
    """Drop the leading axes along which a leaf is only broadcast."""
    axes = tuple(axis for axis, size in enumerate(shape) if size != batch[axis - len(shape)])
    return leaf.squeeze(axes) if axes else leaf
