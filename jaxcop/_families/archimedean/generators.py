"""Generators as objects that compose, so that a family only says how its own is built.

A generator φ decreases from φ(0) to φ(1) = 0, and ψ is its inverse. Values of φ overflow long
before a copula is hard to evaluate, so the methods deal in logarithms and in ratios to the value
at an anchor. Each takes scalars. A constant factor in φ changes nothing, and is chosen freely.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._numerics.boxcox import Rate, log_beyond, log_grow, log_largest, log_shrink
from jaxcop._numerics.floats import tiny
from jaxcop._numerics.logspace import log1pexp
from jaxcop._numerics.scaled import Scaled, rising_products, stirling_table

Order = Array | int
# (t, n) ↦ (−s)ⁿ ψ⁽ⁿ⁾(s) at s = φ(t), which is free of φ's scale. The order may be traced.
Derivatives = Callable[[Point, Order], Scaled]


def point_at_depth(log_depth: Array) -> Point:
    """The point t with log(−log t) = `log_depth`."""
    return Point.from_log(-jnp.exp(jnp.clip(log_depth, math.log(4 * tiny(log_depth)), log_beyond(log_depth))))


def vanishes(t: Point) -> Array:
    """Whether ψ returned 0, because its argument was beyond φ(0)."""
    return t.log < -math.exp(0.75 * log_beyond(t.log))


def all_orders(derivatives: Derivatives, t: Point, top: int) -> Scaled:
    """The derivatives of orders 0 to `top`, as a vector."""
    return jax.vmap(lambda n: derivatives(t, n))(jnp.arange(top + 1))


class Generator:
    """What the Archimedean formulas need to know of φ."""

    def log_phi(self, t: Point) -> Array:
        raise NotImplementedError

    def psi(self, log_s: Array) -> Point:
        raise NotImplementedError

    def log_reach(self, t: Point) -> Array:
        """log(φ/|φ′|): how far the tangent at t runs before it meets the axis."""
        raise NotImplementedError

    def derivatives(self, top: int, like: Array) -> Derivatives:
        """For orders up to `top`, in the precision of `like`. Work on the parameters is done here, once."""
        raise NotImplementedError

    def log_ratio(self, t: Point, anchor: Point) -> Array:
        """log(φ(t)/φ(anchor)), for t ≥ anchor."""
        return self.log_phi(t) - self.log_phi(anchor)

    def rescale(self, anchor: Point, log_factor: Array) -> Point:
        """ψ(factor · φ(anchor))."""
        return self.psi(self.log_phi(anchor) + log_factor)

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        """ψ((1 + gain) · φ(anchor)). An override never forms the sum, which blurs a zero curve."""
        return self.rescale(anchor, log1pexp(log_gain))

    def depth(self, like: Array, dim: int) -> float:
        """A value of −log t that is as good as t = 0, and at which the methods still work."""
        return 5 * log_largest(like) + 2 * dim

    def power_derivatives(self, top: int, power: Array) -> Derivatives:
        """The derivatives of ψ^power, as the product of ψ and Euler's series for ψ^(power − 1)."""
        own, k = self.derivatives(top, power), jnp.arange(top + 1)
        orders = k.astype(power.dtype)
        log_factorials = lax.lgamma(orders + 1)

        def evaluate(t: Point, n: Order) -> Scaled:
            series = all_orders(own, t, top).times_exp(-log_factorials - t.log)

            def convolve(other: Scaled, n: Order, weights: Array) -> Scaled:
                terms = series.times(other.pick(jnp.abs(n - k))).times(Scaled.of(weights))
                return Scaled.where(k <= n, terms, Scaled(0 * orders, orders - 1e30)).sum()

            def extend(known: Scaled, n: Array) -> tuple[Scaled, None]:
                weights = jnp.where(k == 0, 0, power * orders / orders[n] - 1)
                return Scaled.where(k == n, convolve(known, n, weights), known), None

            rest = lax.scan(extend, Scaled((k == 0).astype(power.dtype), 0 * orders), k[1:])[0]
            return convolve(rest, n, jnp.ones_like(orders)).times_exp(log_factorials[n] + power * t.log)

        return evaluate


class NegativeLog(Generator):
    """φ = −log t, which generates independence."""

    def log_phi(self, t: Point) -> Array:
        return jnp.log(-t.log)

    def psi(self, log_s: Array) -> Point:
        return point_at_depth(log_s)

    def log_reach(self, t: Point) -> Array:
        return t.log + self.log_phi(t)

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        return Point.from_log(anchor.log - jnp.exp(jnp.minimum(self.log_phi(anchor) + log_gain, log_beyond(log_gain))))

    def derivatives(self, top: int, like: Array) -> Derivatives:
        return self.power_derivatives(top, jnp.ones((), like.dtype))

    def power_derivatives(self, top: int, power: Array) -> Derivatives:
        return lambda t, n: Scaled.from_log(power * t.log + n * (self.log_phi(t) + jnp.log(power)))


class Outer(Generator):
    """φ = g(inner φ), for a map g whose inverse has Stirling numbers for its Bell polynomials."""

    inner: Generator

    def stirling_rates(self) -> tuple[Rate, Rate]:
        raise NotImplementedError

    def log_scales(self, t: Point) -> tuple[Array | float, Array]:
        """Logarithms of s times the unit of those rates, and of the elasticity of g's inverse."""
        raise NotImplementedError

    def log_reach(self, t: Point) -> Array:
        return self.inner.log_reach(t) + self.log_scales(t)[1]

    def depth(self, like: Array, dim: int) -> float:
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
            return terms.times_exp((n - k) * log_unit + k * log_elasticity).sum()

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

    def log_ratio(self, t: Point, anchor: Point) -> Array:
        return self.beta * self.inner.log_ratio(t, anchor)

    def rescale(self, anchor: Point, log_factor: Array) -> Point:
        return self.inner.rescale(anchor, log_factor / self.beta)

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        return self.inner.advance(anchor, log_grow(1, log_shrink(1, log_gain) - jnp.log(self.beta)))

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

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        log_middle = self.log_middle(anchor)
        log_step = log_shrink(self.q, log_gain + log_grow(-self.q, log_middle))
        return self.inner.advance(anchor, log_grow(self.p, log_step) - log_grow(-self.p, log_middle))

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

    def derivatives(self, top: int, like: Array) -> Derivatives:
        return self.power_derivatives(top, jnp.ones((), like.dtype))

    def power_derivatives(self, top: int, power: Array) -> Derivatives:
        rising = rising_products(power, jnp.asarray(self.q, power.dtype), top)
        return lambda t, n: rising.pick(n).times_exp(power * t.log + n * self.log_scales(t)[0])
