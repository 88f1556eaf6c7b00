"""Generators that are no chain of powers and logarithms, each with closed forms of its own."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from jaxcop._archimedean.generators.base import (
    Bivariate,
    Derivatives,
    Generator,
    Order,
    point_at_zero,
    point_from_logs,
)
from jaxcop._core.point import Point
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.boxcox import capped_exp, log_shrink
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.arithmetic.logspace import log1pexp
from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.arrays import as_factor


@dataclass(frozen=True)
class Hyperbolic(Generator):
    """φ = (θ/t + 1)(1 − t), whose inverse is the root of a quadratic."""

    theta: Array

    def _lift(self, log_x: Array) -> Array:
        """log(1 + θx)."""
        return self.theta * capped_exp(log_shrink(self.theta, log_x))

    def log_phi(self, t: Point) -> Array:
        return t.log_complement + self._lift(-t.log)

    def log_reach(self, t: Point) -> Array:
        return self.log_phi(t) - self._lift(-2 * t.log)

    def _point(self, log_s: Array, log_unit: Array, a: Array, b: Array, c: Array) -> Point:
        """ψ(s), given that it is the unit times the positive root of ax² + bx = c."""
        scale = lax.stop_gradient(jnp.abs(b) + jnp.sqrt(a) * jnp.sqrt(c) + tiny(b))
        is_zero = (b >= 0) & (c == 0)
        total = scale * jnp.sqrt(jnp.where(is_zero, 1, (b / scale) ** 2 + 4 * (a / scale) * (c / scale))) + jnp.abs(b)
        log = (
            log_unit
            + jnp.log(jnp.where(b < 0, total, jnp.where(is_zero, 1, 2 * c)))
            - jnp.log(jnp.where(b < 0, 2 * a, total))
        )
        return Point.where(is_zero, point_at_zero(log), point_from_logs(log, log_s - self._lift(-log)))

    def psi(self, log_s: Array) -> Point:
        log_unit = -log1pexp(log_s)
        unit = jnp.exp(log_unit)
        return self._point(
            log_s, log_unit, unit * unit, jnp.exp(log_s + log_unit) + (self.theta - 1) * unit, self.theta
        )

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        t, whole = anchor.value, self.theta + anchor.value
        step = capped_exp(log_gain + anchor.log_complement)
        a, c = t * (t / whole), self.theta / whole
        return self._point(self.log_phi(anchor) + log1pexp(log_gain), anchor.log, a, c - a + step, c)

    def derivatives(self, top: int, like: Array) -> Derivatives:
        """ψ″ is a power of a quadratic, so its derivatives are Gegenbauer polynomials."""

        def evaluate(t: Point, n: Order) -> Scaled:
            log_slope, log_reach = self._lift(-2 * t.log), self.log_reach(t)
            x = 1 - 2 * jnp.exp(-log_slope)

            def step(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
                return (pair[1], ((2 * k + 1) * x * pair[1] - (k + 1) * pair[0]) / k), pair[1]

            polynomials = loops.scan(step, (0 * x, 0 * x + 1), jnp.arange(1, max(top, 2), dtype=x.dtype))[1]
            degree = jnp.maximum(n - 2, 0)
            logs = lax.lgamma((degree + 1).astype(x.dtype)) + as_factor(n, x) * (log_reach - t.log) - t.log - log_slope
            high = Scaled.of(2 * self.theta).times(Scaled(polynomials[degree], logs))
            return Scaled.where(n >= 2, high, Scaled.from_log(jnp.where(n == 0, t.log, log_reach)))

        return evaluate


@dataclass(frozen=True)
class Flat(Bivariate):
    """φ = exp(−θt/(1 − t)), all of whose derivatives vanish at 1."""

    theta: Array

    def log_phi(self, t: Point) -> Array:
        return -self.theta * capped_exp(t.log - t.log_complement)

    def log_ratio(self, t: Point, anchor: Point) -> Array:
        gap = jnp.where(anchor.value < 0.5, t.value - anchor.value, anchor.complement - t.complement)
        return -self.theta * (gap / anchor.complement) * capped_exp(-t.log_complement)

    def log_reach(self, t: Point) -> Array:
        return 2 * t.log_complement - jnp.log(self.theta)

    def curvature(self, t: Point) -> Scaled:
        return Scaled.of(self.theta - 2 + 2 * t.value).times_exp(-2 * t.log_complement)

    def _from_odds(self, odds: Array, log_unit: Array | float) -> Point:
        logit = jnp.log(jnp.where(odds > 0, odds, 1)) + log_unit
        return Point.where(odds > 0, point_from_logs(-log1pexp(-logit), -log1pexp(logit)), point_at_zero(odds))

    def psi(self, log_s: Array) -> Point:
        return self._from_odds(-log_s / self.theta, 0.0)

    def rescale(self, anchor: Point, log_factor: Array) -> Point:
        return self._from_odds(anchor.value - anchor.complement * log_factor / self.theta, -anchor.log_complement)
