"""Generators built from −log t by powers, logarithms and exponentials, whose derivatives never cancel."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxcop._archimedean.generators.base import (
    Derivatives,
    Generator,
    Order,
    all_orders,
    log_depth_of,
    point_at_depth,
    vanishes,
)
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import Rate, capped_exp, grow, log_beyond, log_grow, log_largest, log_shrink
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log1pexp
from jaxcop._numerics.arithmetic.scaled import Scaled, rising_products, stirling_table
from jaxcop._numerics.arrays import as_factor


class NegativeLog(Generator):
    """φ = −log t, which generates independence."""

    def log_phi(self, t: Point) -> Array:
        return log_depth_of(t)

    def psi(self, log_s: Array) -> Point:
        return point_at_depth(log_s)

    def log_reach(self, t: Point) -> Array:
        return t.log + self.log_phi(t)

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        log_depth = log_depth_of(anchor)
        drop = jnp.exp(jnp.minimum(log_depth + log_gain, log_beyond(log_gain)))
        return point_at_depth(log_depth + log1pexp(log_gain), anchor.log - drop)

    def flattening(self, anchor: Point, log_gain: Array) -> Array:
        return capped_exp(log_depth_of(anchor) + log_gain)

    def derivatives(self, top: int, like: Array) -> Derivatives:
        return self.power_derivatives(top, jnp.ones((), like.dtype))

    def power_derivatives(self, top: int, power: Array) -> Derivatives:
        return lambda t, n: Scaled.from_log(power * t.log + as_factor(n, power) * (self.log_phi(t) + jnp.log(power)))


class Outer(Generator):
    """φ = g(inner φ), for a map g whose inverse has Stirling numbers for its Bell polynomials."""

    inner: Generator

    def stirling_rates(self) -> tuple[Rate, Rate]:
        raise NotImplementedError

    def log_scales(self, t: Point) -> tuple[Array | float, Array]:
        """Logarithms of s times the unit of those rates, and of the elasticity of g's inverse."""
        raise NotImplementedError

    def inward_step(self, anchor: Point, log_gain: Array) -> tuple[Array, Array]:
        """The inner generator's log gain, and how far the log slope of g's inverse falls."""
        raise NotImplementedError

    def log_reach(self, t: Point) -> Array:
        return self.inner.log_reach(t) + self.log_scales(t)[1]

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        return self.inner.advance(anchor, self.inward_step(anchor, log_gain)[0])

    def flattening(self, anchor: Point, log_gain: Array) -> Array:
        log_gain, own = self.inward_step(anchor, log_gain)
        return self.inner.flattening(anchor, log_gain) + own

    def admit(self, u: Point) -> Point:
        return self.inner.admit(u)

    def depth(self, like: Array, dim: int) -> Array | float:
        return self.inner.depth(like, dim)

    def derivatives(self, top: int, like: Array) -> Derivatives:
        return self._chain_rule(self.inner.derivatives(top, like), top, like)

    def power_derivatives(self, top: int, power: Array) -> Derivatives:
        return self._chain_rule(self.inner.power_derivatives(top, power), top, power)

    def _chain_rule(self, inner: Derivatives, top: int, like: Array) -> Derivatives:
        a, b = (jnp.asarray(rate, like.dtype) for rate in self.stirling_rates())
        table, k = stirling_table(a, b, top), jnp.arange(top + 1, dtype=like.dtype)

        def evaluate(t: Point, n: Order) -> Scaled:
            log_unit, log_elasticity = self.log_scales(t)
            terms = table.pick(n).times(all_orders(inner, t, top))
            return terms.times_exp((as_factor(n, k) - k) * log_unit + k * log_elasticity).sum()

        return evaluate


@dataclass(frozen=True)
class Power(Outer):
    """φ = (inner φ)^beta, the exterior power."""

    inner: Generator
    beta: Array

    def log_phi(self, t: Point) -> Array:
        return self.beta * self.inner.log_phi(t)

    def psi(self, log_s: Array) -> Point:
        return self.inner.psi(log_s / self.beta)

    def log_at_zero(self, like: Array) -> Array:
        inner = self.inner.log_at_zero(like)
        return jnp.where(inner == jnp.inf, inner, self.beta * jnp.where(inner == jnp.inf, 0, inner))

    def log_ratio(self, t: Point, anchor: Point) -> Array:
        return self.beta * self.inner.log_ratio(t, anchor)

    def rescale(self, anchor: Point, log_factor: Array) -> Point:
        return self.inner.rescale(anchor, log_factor / self.beta)

    def inward_step(self, anchor: Point, log_gain: Array) -> tuple[Array, Array]:
        log_step = log_shrink(1, log_gain) - jnp.log(self.beta)
        return log_grow(1, log_step), (self.beta - 1) * capped_exp(log_step)

    def stirling_rates(self) -> tuple[Rate, Rate]:
        return 1, (self.beta - 1) / self.beta

    def log_scales(self, t: Point) -> tuple[Array | float, Array]:
        return 0.0, -jnp.log(self.beta)


@dataclass(frozen=True)
class Bend(Outer):
    """φ = grow(q, shrink(p, inner φ)): a logarithm of rate p, then an exponential of rate q."""

    inner: Generator
    p: Rate = 0
    q: Rate = 0

    def log_middle(self, t: Point) -> Array:
        return log_shrink(self.p, self.inner.log_phi(t))

    def log_phi(self, t: Point) -> Array:
        return log_grow(self.q, self.log_middle(t))

    def psi(self, log_s: Array) -> Point:
        return self.inner.psi(log_grow(self.p, log_shrink(self.q, log_s)))

    def inward_step(self, anchor: Point, log_gain: Array) -> tuple[Array, Array]:
        log_middle = self.log_middle(anchor)
        log_step = log_shrink(self.q, log_gain + log_grow(-self.q, log_middle))
        return log_grow(self.p, log_step) - log_grow(-self.p, log_middle), (self.q - self.p) * capped_exp(log_step)

    def stirling_rates(self) -> tuple[Rate, Rate]:
        return self.q, self.q - self.p

    def log_scales(self, t: Point) -> tuple[Array | float, Array]:
        log_middle = self.log_middle(t)
        log_unit = log_grow(-self.q, log_middle)
        return log_unit, log_unit - log_grow(-self.p, log_middle)


class BoxCox(Bend):
    """φ = (t^−q − 1)/q, Clayton's generator: 1 − t at q = −1, −log t at 0 and 1/t − 1 at 1."""

    def __init__(self, q: Rate) -> None:
        super().__init__(NegativeLog(), q=q)

    def flattening(self, anchor: Point, log_gain: Array) -> Array:
        return (1 + self.q) * self.inner.flattening(anchor, self.inward_step(anchor, log_gain)[0])

    def derivatives(self, top: int, like: Array) -> Derivatives:
        return self.power_derivatives(top, jnp.ones((), like.dtype))

    def power_derivatives(self, top: int, power: Array) -> Derivatives:
        rising = rising_products(power, jnp.asarray(self.q, power.dtype), top)
        return lambda t, n: rising.pick(n).times_exp(power * t.log + as_factor(n, power) * self.log_scales(t)[0])


class Steep(Bend):
    """φ = grow(θ, Clayton's generator of parameter c), whose very logarithm can overflow."""

    inner: BoxCox

    def __init__(self, c: Rate, theta: Array) -> None:
        super().__init__(BoxCox(c), q=theta)

    def log_ratio(self, t: Point, anchor: Point) -> Array:
        """The two exponents are subtracted by hand: they may be 1e50 each, and equal."""
        c, log_scale = self.inner.q, -self.inner.q * anchor.log
        fall = self.q * grow(-c, _log_quotient(t, anchor))
        # Past the cap the product is formed from logarithms, and is infinite if it has to be.
        is_huge = (log_scale > log_largest(fall) - 12) & (fall > 0)
        log_size = log_scale + jnp.log(jnp.where(is_huge, fall, 1))
        overflows = is_huge & (log_size > log_largest(fall) - 0.01)
        size = jnp.where(is_huge, jnp.exp(jnp.where(is_huge & ~overflows, log_size, 0)), fall * capped_exp(log_scale))
        return self.log_scales(t)[0] - self.log_scales(anchor)[0] - jnp.where(overflows, jnp.inf, size)

    def rescale(self, anchor: Point, log_factor: Array) -> Point:
        unmoved = self.log_phi(anchor) > epsilon(log_factor) ** -2
        return Point.where(unmoved, anchor, super().rescale(anchor, log_factor))


def _log_quotient(t: Point, anchor: Point) -> Array:
    """log(t/anchor), from the exact difference of two points that are close."""
    difference = jnp.where(anchor.value < 0.5, t.value - anchor.value, anchor.complement - t.complement)
    close = (jnp.abs(difference) < anchor.value / 2) & (anchor.value > tiny(t.value) / epsilon(t.value))
    return jnp.where(
        close, jnp.log1p(jnp.where(close, difference, 0) / jnp.where(close, anchor.value, 1)), t.log - anchor.log
    )


@dataclass(frozen=True)
class Interior(Generator):
    """φ(t) = inner φ(t^alpha), the interior power."""

    inner: Generator
    alpha: Array

    def _inward(self, t: Point) -> Point:
        return point_at_depth(log_depth_of(t) + jnp.log(self.alpha), self.alpha * t.log)

    def _outward(self, t: Point) -> Point:
        return Point.where(vanishes(t), t, point_at_depth(log_depth_of(t) - jnp.log(self.alpha), t.log / self.alpha))

    def log_phi(self, t: Point) -> Array:
        return self.inner.log_phi(self._inward(t))

    def psi(self, log_s: Array) -> Point:
        return self._outward(self.inner.psi(log_s))

    def log_at_zero(self, like: Array) -> Array:
        return self.inner.log_at_zero(like)

    def log_reach(self, t: Point) -> Array:
        return self.inner.log_reach(self._inward(t)) + (1 - self.alpha) * t.log - jnp.log(self.alpha)

    def log_ratio(self, t: Point, anchor: Point) -> Array:
        return self.inner.log_ratio(self._inward(t), self._inward(anchor))

    def rescale(self, anchor: Point, log_factor: Array) -> Point:
        return self._outward(self.inner.rescale(self._inward(anchor), log_factor))

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        return self._outward(self.inner.advance(self._inward(anchor), log_gain))

    def admit(self, u: Point) -> Point:
        return self.inner.admit(u)

    def depth(self, like: Array, dim: int) -> Array | float:
        return self.inner.depth(like, dim) / jnp.minimum(self.alpha, 1)

    def derivatives(self, top: int, like: Array) -> Derivatives:
        return self.power_derivatives(top, jnp.ones((), like.dtype))

    def power_derivatives(self, top: int, power: Array) -> Derivatives:
        inner = self.inner.power_derivatives(top, power / self.alpha)
        return lambda t, n: inner(self._inward(t), n)
