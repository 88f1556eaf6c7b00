"""Generators of negative dependence, whose hazard H = −ψ′/ψ grows by Riccati's equation.

Written out, ψ's derivatives are alternating sums that lose nine digits in 30 dimensions. The
recurrence that ψ′ = −Hψ gives for them is stable as long as ψ is d-monotone.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from jaxcop._archimedean.generators.base import Derivatives, Order, log_depth_of
from jaxcop._archimedean.generators.composed import BoxCox
from jaxcop._archimedean.generators.straightening import BentBoxCox, Straightening
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import Rate, capped_exp, log_beyond, log_grow, log_shrink
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.arithmetic.logspace import expm1, polynomial, with_series
from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.autodiff import series

_SINC = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
_ARCSIN_RATIO = [0 if k % 2 else math.comb(k, k // 2) / (2**k * (k + 1)) for k in range(17)]


class Riccati(Straightening):
    def log_hazard(self, t: Point) -> Array:
        raise NotImplementedError

    def hazard_rates(self) -> tuple[Rate, Rate, Rate]:
        """(a, b, c) with H′ = a + bH + cH²."""
        raise NotImplementedError

    def convexity(self, t: Point) -> Array:
        (a, b, c), shortfall = self.hazard_rates(), -expm1(-self.log_hazard(t))
        return (1 - (a + b + c)) + shortfall * (b + a * (2 - shortfall))

    def power_derivatives(self, top: int, power: Array) -> Derivatives:
        (a, b, c), k = self.hazard_rates(), jnp.arange(top + 1, dtype=power.dtype)
        # In these units ψ^power starts like exp(rate·x), whose last coefficient is near 1.
        rate = max(top / math.e, 1.0)
        step = rate / power

        def evaluate(t: Point, n: Order) -> Scaled:
            log_hazard = self.log_hazard(t)
            inverse, one = jnp.exp(-log_hazard), jnp.ones_like(log_hazard)
            hazard = series.riccati(one, top, -step * a * inverse**2, -step * b * inverse, -step * c)
            terms = series.exponential(one, series.integrate(0 * one, jnp.pad(rate * hazard, (1, 0))))
            logs = power * t.log + lax.lgamma(k + 1) + k * (self.log_phi(t) + log_hazard - jnp.log(step))
            return Scaled(terms, logs).pick(n)

        return evaluate


class Logarithmic(Riccati, BentBoxCox):
    """φ = shrink(p, Clayton's generator of parameter c)."""

    def __init__(self, c: Rate, p: Array) -> None:
        super().__init__(BoxCox(c), p=p)

    def log_hazard(self, t: Point) -> Array:
        return self.p * jnp.exp(self.log_phi(t)) + self.inner.q * t.log

    def hazard_rates(self) -> tuple[Rate, Rate, Rate]:
        return 0, self.p, -self.inner.q


@dataclass(frozen=True)
class Arcsine(Riccati):
    """φ = arcsin(1 − t^θ)/θ. Its inverse has the hazard −ψ′/ψ = √((2 − t^θ)/t^θ)."""

    theta: Array

    def log_hazard(self, t: Point) -> Array:
        return (jnp.log1p(-expm1(self.theta * t.log)) - self.theta * t.log) / 2

    def log_phi(self, t: Point) -> Array:
        sine, cosine = -expm1(self.theta * t.log), jnp.exp(self.theta * t.log + self.log_hazard(t))
        ratio = with_series(sine, _ARCSIN_RATIO, lambda x: jnp.arctan2(x, cosine) / x)
        return log_grow(-self.theta, log_depth_of(t)) + jnp.log(ratio)

    def log_reach(self, t: Point) -> Array:
        return self.log_phi(t) + self.log_hazard(t) + t.log

    def _drop(self, log_hazard: Array | float, log_step: Array) -> Array:
        """How far log t falls as φ rises by a step, from the formula for the sine of a difference."""
        quarter = self.theta * capped_exp(log_step) / 4
        beyond = quarter > math.pi / 8
        quarter = jnp.where(beyond, 0, quarter)
        sinc = polynomial(quarter * quarter, _SINC)
        factor = sinc * (jnp.cos(quarter) + quarter * sinc * jnp.exp(-log_hazard)) / 2
        log_drop = log_shrink(-self.theta, log_step + log_hazard + jnp.log(factor))
        return 2 * jnp.exp(jnp.where(beyond, log_beyond(log_step), jnp.minimum(log_drop, log_beyond(log_step))))

    def psi(self, log_s: Array) -> Point:
        return Point.from_log(-self._drop(jnp.zeros_like(log_s), log_s) - tiny(log_s))

    def drop(self, anchor: Point, log_gain: Array) -> Array:
        return self._drop(self.log_hazard(anchor), self.log_phi(anchor) + log_gain)

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        return Point.from_log(anchor.log - self.drop(anchor, log_gain))

    def hazard_rates(self) -> tuple[Rate, Rate, Rate]:
        return self.theta / 2, 0, self.theta / 2
