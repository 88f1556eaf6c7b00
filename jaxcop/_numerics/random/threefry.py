"""Uniform variates from Threefry-2x32 (Salmon, Moraes, Dror and Shaw, 2011), the cipher of JAX's default keys.

The numbers are those of `jax.random.uniform`. On a CPU JAX runs the cipher as a loop over whole
arrays; written out as plain arithmetic it is one pass, and far quicker both to compile and to run.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.cpu_loops import staged

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


@jax.jit
def _encrypt(words: Array, counter: Array) -> tuple[Array, Array]:
    schedule = (words[0], words[1], words[0] ^ words[1] ^ _PARITY)
    high, low = jnp.full_like(counter, schedule[0]), counter + schedule[1]
    for turn in range(1, 6):
        for bits in _ROTATIONS[1 - turn % 2]:
            high = high + low
            low = (lax.shift_left(low, np.uint32(bits)) | lax.shift_right_logical(low, np.uint32(32 - bits))) ^ high
        high, low = high + schedule[turn % 3], low + (schedule[(turn + 1) % 3] + np.uint32(turn))
    return high, low


def _is_threefry(key: Array) -> bool:
    """Whether JAX would count through the entries in order, as it does by default."""
    return str(jax.random.key_impl(key)) == "threefry2x32" and jax.threefry_partitionable.value


def _positions(shape: Shape) -> Array:
    strides = (np.uint32(math.prod(shape[axis + 1 :])) for axis in range(len(shape)))
    steps = (lax.broadcasted_iota(jnp.uint32, shape, axis) * stride for axis, stride in enumerate(strides))
    return sum(steps, jnp.zeros(shape, jnp.uint32))


def split(key: Array, count: int = 2) -> list[Array]:
    """`jax.random.split`, as a list."""
    if not _is_threefry(key):
        return list(jax.random.split(key, count))
    words = jnp.stack(_encrypt(jax.random.key_data(key), _positions((count,))), -1)
    return [jax.random.wrap_key_data(pair, impl="threefry2x32") for pair in words]


def uniform(key: Array, shape: Shape, dtype: DTypeLike) -> Array:
    """Midpoints of equal cells of (0, 1), so that u and 1 − u are both exact and positive."""
    info = jnp.finfo(dtype)
    if not _is_threefry(key) or math.prod(shape) >= 2**32 or info.bits < 32:
        return jax.random.uniform(key, shape, dtype) + float(info.eps) / 2
    high, low = _encrypt(jax.random.key_data(key), _positions(shape))
    bits = high.astype(jnp.uint64) << 32 | low.astype(jnp.uint64) if info.bits == 64 else high ^ low
    from_one_to_two = bits >> (info.bits - info.nmant) | np.ones((), dtype).view(bits.dtype)
    return staged(lax.bitcast_convert_type(from_one_to_two, dtype) - (1 - float(info.eps) / 2))
