"""The edges of the floating-point unit interval."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def epsilon(x: Array | np.ndarray) -> float:
    """The machine epsilon of an array's dtype."""
    return float(jnp.finfo(x.dtype).eps)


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
