"""Broadcasting, so that every formula is written for one model and one point."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcop._core.module import Module, float_dtype, is_float
from jaxcop._numerics.gradients import nan_unless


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
    leaves = [leaf.astype(dtype) if is_float(leaf) else leaf for leaf in leaves]
    shapes = [leaf.shape[: leaf.ndim - rank] for leaf, rank in zip(leaves, all_ranks, strict=True)]
    try:
        batch = np.broadcast_shapes(*shapes)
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
    for back in range(1, len(batch) + 1):
        axes = [0 if len(shape) >= back and shape[-back] == batch[-back] else None for shape in shapes]
        mapped = jax.vmap(mapped, tuple(axes))
    return mapped(*(_squeeze(leaf, shape, batch) for leaf, shape in zip(leaves, shapes, strict=True)))


def _mark_invalid(valid: Array, result: Any) -> Any:
    return jax.tree.map(lambda x: nan_unless(valid, x) if is_float(x) else x, result)


def _squeeze(leaf: Array, shape: tuple[int, ...], batch: tuple[int, ...]) -> Array:
    """Drop the leading axes along which a leaf is only broadcast."""
    axes = tuple(axis for axis, size in enumerate(shape) if size != batch[axis - len(shape)])
    return leaf.squeeze(axes) if axes else leaf
