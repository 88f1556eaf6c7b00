"""Facts and small formulas that many families share, each stated once."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.copula import Copula
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, smallest
from jaxcop._numerics.autodiff.gradients import forbid_gradient


def excess(u: Point) -> Array:
    """u + v − 1, without rounding the smaller coordinate away."""
    return smallest(u.value) - smallest(u.complement)


def ordered(u: Point) -> tuple[Point, Point]:
    """The smaller and the larger of two coordinates."""
    first_is_smaller = u.log[0] <= u.log[1]
    return Point.where(first_is_smaller, u[0], u[1]), Point.where(first_is_smaller, u[1], u[0])


def off_zero(x: Array) -> Array:
    """A non-negative `x` that is safe to divide by and to differentiate at.

    0, and the smallest float that stands for it in a point, become negligible and keep their derivative.
    """
    return x + (x <= tiny(x)).astype(x.dtype) * epsilon(x) ** 2


def log_weighted_sum(a: Array, weight: Array, b: Array) -> Array:
    """log(exp(a) + weight · exp(b)). Unlike `logaddexp`, it keeps the derivative in a weight of 0."""
    shift = lax.stop_gradient(jnp.maximum(a, b + log_or_minus_inf(weight)))
    shift = jnp.where(jnp.isinf(shift), 0, shift)
    second = jnp.exp(jnp.minimum(b - shift, -math.log(tiny(b))))
    return shift + log_or_minus_inf(jnp.exp(a - shift) + weight * second)


def max_stable_kendall_distribution(tau: Array, t: Point) -> Array:
    """That of any bivariate extreme-value copula."""
    return t.value * (1 - (1 - tau) * t.log)


def without_conditional_gradient(copula: Copula) -> Copula:
    """For a copula whose own sampler moves continuously, but whose conditional quantiles jump."""
    return forbid_gradient(
        copula,
        f"{copula._name}'s conditional samples jump when its parameters change, so a gradient through them "
        "would be biased. Differentiate unconditional samples, cdf or hfunc instead.",
    )
