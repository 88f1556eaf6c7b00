"""A probability's depth −log p, kept as a factor and the logarithm of another, so that it outlives underflow."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcop._archimedean.generators.base import is_near_one, log_depth_of
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import magnitude
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.arithmetic.logspace import expm1_ratio, log1p_ratio


class Depth(NamedTuple):
    """factor · exp(shift), with shift ≤ 0."""

    factor: Array
    shift: Array

    @staticmethod
    def of(t: Point, near_one: Array | None = None) -> "Depth":
        near_one = is_near_one(t) if near_one is None else near_one
        return Depth(jnp.where(near_one, 1, -t.log), jnp.where(near_one, t.log_complement, 0))

    @staticmethod
    def log1pexp(x: Array) -> "Depth":
        """log(1 + exp(x))."""
        small = jnp.exp(-magnitude(x))
        ratio = log1p_ratio(small)
        return Depth(jnp.where(x < 0, ratio, x + small * ratio), jnp.where(x < 0, x, 0))

    @property
    def value(self) -> Array:
        return self.factor * jnp.exp(self.shift)

    def times(self, factor: Array) -> "Depth":
        return Depth(self.factor * factor, self.shift)

    @property
    def logit(self) -> Array:
        """Of the probability."""
        return -self.value - self.shift - jnp.log(self.factor * expm1_ratio(-self.value))


def solvable_depth(level: Point) -> tuple[Array, Array]:
    """−log level, raised to where a solver keeps its digits, and the logarithm of the share that is real.

    A root so near 0 is proportional to the depth, so that share carries over to it.
    """
    least = tiny(level.log) ** 0.25
    is_raised = -level.log < least
    return jnp.where(is_raised, least, -level.log), jnp.where(is_raised, log_depth_of(level) - math.log(least), 0)
