"""Scrambled Sobol points, made on the device from a key."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

_BITS = 32


@cache
def _directions(levels: int, dim: int) -> np.ndarray:
    """The binary digits `[levels, dim, bits]` of the direction numbers, read off SciPy's sequence."""
    from scipy.stats import qmc  # slow to import

    sequence, points = qmc.Sobol(dim, scramble=False), []
    for level in range(levels):  # in Gray-code order, point 2^(k + 1) − 1 is the k-th direction itself
        points.append(sequence.fast_forward(2 ** (level + 1) - 1 - sequence.num_generated).random(1)[0])
    return (np.array(points)[..., None] * 2.0 ** np.arange(1, _BITS + 1)).astype(np.int64) % 2 == 1


def scrambled_sobol(key: Array, count: int, dim: int, dtype: DTypeLike) -> Array:
    """`[count, dim]` points, each uniform, under a random linear scramble and digital shift (Matoušek 1998)."""
    levels = max(count - 1, 1).bit_length()
    mixing_key, shift_key = jax.random.split(key)
    mixing = jnp.tril(jax.random.bernoulli(mixing_key, shape=(dim, _BITS, _BITS)), -1) | np.eye(_BITS, dtype=bool)[None]
    digits = jnp.sum(mixing[None] & _directions(levels, dim)[:, :, None, :], -1, dtype=jnp.uint32) % 2
    directions = jnp.sum(digits << np.arange(_BITS - 1, -1, -1, dtype=np.uint32)[None, None], -1, dtype=jnp.uint32)
    index, points = jnp.arange(count, dtype=jnp.uint32)[:, None], jax.random.bits(shift_key, (1, dim), jnp.uint32)
    for level in range(levels):
        points = points ^ (((index >> level) & 1) * directions[level][None])
    kept = min(_BITS, jnp.finfo(dtype).nmant)
    return ((points >> (_BITS - kept)).astype(dtype) + 0.5) * 2.0**-kept
