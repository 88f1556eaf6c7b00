"""A t variable as one number, its score sign(x) √(df · log(1 + x²/df)), which never overflows."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._families.elliptical.sequential import Link
from jaxcop._families.elliptical.spherical import Scaled, StudentLaw
from jaxcop._numerics.arithmetic.logspace import expm1_ratio


@jax.jit
def to_score(x: Scaled) -> Array:
    return x.mantissa * lax.rsqrt(expm1_ratio(-2 * x.exponent))


@jax.jit
def from_score(df: Array, y: Array) -> Scaled:
    growth = y * y / df
    return Scaled(y * jnp.sqrt(expm1_ratio(-growth)), growth / 2)


@jax.jit
def log_score_density(df: Array, y: Array) -> Array:
    return StudentLaw(df).log_peak() - (y * y + jnp.log(expm1_ratio(-y * y / df))) / 2


def origin(like: Array) -> Scaled:
    return Scaled(jnp.zeros_like(like), jnp.zeros_like(like))


@jax.jit
def chance_below(link: Link, x: Scaled) -> Point:
    return link.law.probability(link.standardize(x))
