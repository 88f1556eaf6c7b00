"""Facts and small formulas that many families share, each stated once."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.derived import Axes
from jaxcop._core.domains import UNIT, Interval
from jaxcop._core.module import parameter
from jaxcop._core.point import Point
from jaxcop._numerics.floats import epsilon, tiny
from jaxcop._numerics.gradients import forbid_gradient
from jaxcop._numerics.logspace import log_or_minus_inf, smallest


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


class Exchangeable(Copula):
    """Every margin, in any order, is the same family with the same parameters."""

    def _margin(self, indices: Axes) -> Copula:
        return self._replace(dim=len(indices))


class TwoShares(Copula):
    """Its parameters are two shares of the whole mass."""

    alpha: Array = parameter(UNIT)
    beta: Array = parameter(lambda c: Interval(0, 1 - c.alpha), remedy="alpha + beta must not exceed 1.")

    def __init__(self, alpha: ArrayLike, beta: ArrayLike) -> None:
        super().__init__(alpha=alpha, beta=beta)


class BoundedDensity(Copula):
    """Absolutely continuous with a bounded density, and so free of tail dependence."""

    _has_density = True

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return jnp.zeros((), self._dtype)


class Singular(Copula):
    """All mass lies on curves."""

    _has_density = False

    def _log_prob(self, u: Point) -> Array:
        return jnp.full((), -jnp.inf, u.value.dtype)

    def _singular_mass(self) -> Array:
        return jnp.ones((), self._dtype)
