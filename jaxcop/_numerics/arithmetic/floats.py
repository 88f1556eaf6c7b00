"""The precision of floats, and the edges of their unit interval."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._numerics.platforms import default_device

# JAX's page on accuracy gives up to 4,000 units in the last place for `log` on a TPU of v2 to v5e.
_TPU_ERROR = 4000 * float(np.finfo(np.float32).eps)


def epsilon(x: Array | np.ndarray) -> float:
    """The machine epsilon of an array's dtype."""
    return float(jnp.finfo(x.dtype).eps)


def noise(x: Array | np.ndarray | np.dtype, roundings: float = 1) -> float:
    """The relative error of a formula that rounds so many times, on the device in use.

    A TPU's logarithm can be far worse than that, and its float64 is only emulated.
    """
    rounding = roundings * float(jnp.finfo(x if isinstance(x, np.dtype) else x.dtype).eps)
    return max(rounding, _TPU_ERROR) if default_device().platform == "tpu" else rounding


def tiny(x: Array | np.ndarray) -> float:
    """The smallest positive normal number of an array's dtype; XLA flushes smaller ones to zero."""
    return float(jnp.finfo(x.dtype).tiny)


def clamp(u: Array) -> Array:
    """Clamp to [0, 1]. Unlike `jnp.clip`, keeps the whole derivative at the ends themselves."""
    return jnp.where(u < 0, 0, jnp.where(u > 1, 1, u))


def interior(u: Array) -> Array:
    """Clamp to [0, 1] and move the ends to the nearest float inside, keeping their derivative."""
    u = clamp(u)
    zero = jnp.zeros_like(u)
    return u + jnp.where(u < tiny(u), tiny(u), jnp.where(u == 1, -epsilon(u) / 2, zero))
