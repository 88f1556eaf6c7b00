"""Independent samples for each model in a batch."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.batching import vectorize
from jaxcop._core.module import Module


def as_key(key: Any, owner: str) -> Array:
    """One typed key, from one of either style."""
    dtype = getattr(key, "dtype", None)
    if dtype is None or not (jnp.issubdtype(dtype, jax.dtypes.prng_key) or dtype == jnp.uint32):
        raise TypeError(f"{owner} needs a JAX key such as jax.random.key(0) as its first argument.")
    key = jax.random.wrap_key_data(key) if dtype == jnp.uint32 else key
    if key.shape:
        raise ValueError(f"{owner} takes one key, got {key.shape[0]}. Use vmap over the keys.")
    return key


def draw_batch(draw: Callable[..., Array], model: Module, key: Array, values: tuple[Array, ...], axis: int) -> Array:
    """`draw(model, key, *values)` for each model and set of scalars, with the batch's axes put at `axis`."""
    key = as_key(key, "sample")
    batch = jnp.broadcast_shapes(model.batch_shape, *(value.shape for value in values))
    keys = jax.random.split(key, batch) if batch else key
    samples = vectorize(draw, model, keys, *values, ranks=(0,) * (1 + len(values)))
    return jnp.moveaxis(samples, range(len(batch)), range(axis, axis + len(batch)))
