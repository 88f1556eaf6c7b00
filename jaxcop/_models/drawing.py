"""Independent samples for each model in a batch."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.batching import vectorize
from jaxcop._core.module import Module


def draw_batch(draw: Callable[..., Array], model: Module, key: Array, values: tuple[Array, ...], axis: int) -> Array:
    """`draw(model, key, *values)` for each model and set of scalars, with the batch's axes put at `axis`."""
    if not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.dtype != jnp.uint32:
            raise TypeError("sample needs a JAX key such as jax.random.key(0) first, got a number.")
        key = jax.random.wrap_key_data(key)
    if key.shape:
        raise ValueError(f"sample takes one key, got {key.shape[0]}. Use shape=, or vmap over the keys.")
    batch = jnp.broadcast_shapes(model.batch_shape, *(value.shape for value in values))
    keys = jax.random.split(key, batch) if batch else key
    samples = vectorize(draw, model, keys, *values, ranks=(0,) * (1 + len(values)))
    return jnp.moveaxis(samples, range(len(batch)), range(axis, axis + len(batch)))
