"""Distribution functions of the form 1 − exp(−H)."""

import math

import jax.numpy as jnp
from jax import Array

from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.arithmetic.logspace import expm1, log1mexp, log_expm1_ratio


def _ceiling(log_hazard: Array) -> float:
    """The largest log H that leaves room for a copula's arithmetic on H."""
    return -0.9 * math.log(tiny(log_hazard))


def hazard(log_hazard: Array) -> Array:
    """exp(log H), with a finite gradient where it overflows."""
    overflows = log_hazard > -math.log(tiny(log_hazard))
    return jnp.where(overflows, jnp.inf, jnp.exp(jnp.where(overflows, 0, log_hazard)))


def from_hazard(value: Array, log: Array) -> Point:
    """1 − exp(−H), from H and its logarithm, which survives where H underflows."""
    small = value < 0.5
    near_zero = log + log_expm1_ratio(-jnp.where(small, value, 0))
    log_cdf = jnp.where(small, near_zero, log1mexp(-jnp.where(small, 1, value)))
    return Point(-expm1(-value), jnp.exp(-value), log_cdf, -value)


def from_log_hazard(log: Array) -> Point:
    return from_hazard(jnp.exp(jnp.minimum(log, _ceiling(log))), log)
