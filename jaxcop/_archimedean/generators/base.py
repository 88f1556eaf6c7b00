"""Generators as objects that compose, so that a family only says how its own is built.

A generator φ decreases from φ(0) to φ(1) = 0, and ψ is its inverse. Values of φ overflow long
before a copula is hard to evaluate, so the methods deal in logarithms and in ratios to the value
at an anchor. Each takes scalars. A constant factor in φ changes nothing, and is chosen freely.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.boxcox import log_beyond, log_largest
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log1mexp, log1pexp
from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.quadrature import tanh_sinh

Order = Array | int
# (t, n) ↦ (−s)ⁿ ψ⁽ⁿ⁾(s) at s = φ(t), which is free of φ's scale. The order may be traced.
Derivatives = Callable[[Point, Order], Scaled]

FIRST_NOISY_ORDER = 8
_FLATTENING_NODES = 61


def is_near_one(t: Point) -> Array:
    """Whether −log t equals 1 − t, whose logarithm outlives its underflow."""
    return jnp.zeros(t.value.shape, bool) if t._is_plain else t.complement < epsilon(t.value)


def log_depth_of(t: Point) -> Array:
    """log(−log t)."""
    return jnp.where(is_near_one(t), t.log_complement, jnp.log(jnp.where(is_near_one(t), 1, -t.log)))


def point_at_depth(log_depth: Array, log: Array | None = None) -> Point:
    """The point t with log(−log t) = `log_depth`, and with a more exact log t if that is known."""
    if log is None:
        log = -jnp.exp(jnp.minimum(log_depth, log_beyond(log_depth)))
    near_one = log_depth < math.log(epsilon(log))
    t = Point.from_log(jnp.minimum(log, -tiny(log)))
    return Point(t.value, t.complement, t.log, jnp.where(near_one, log_depth, log1mexp(jnp.where(near_one, -1, log))))


def point_at_zero(like: Array) -> Point:
    """What ψ returns beyond φ(0)."""
    return point_at_depth(jnp.full_like(like, log_beyond(like)))


def point_from_logs(log: Array, log_complement: Array) -> Point:
    """From log t and log(1 − t), of which only the smaller need be accurate."""
    is_low = log < log_complement
    small = jnp.where(is_low, log, log_complement)
    point = Point.from_log(small)
    point = Point(point.value, point.complement, small, jnp.minimum(point.log_complement, -tiny(log)))
    return point.flip(~is_low)


def vanishes(t: Point) -> Array:
    """Whether ψ returned 0, because its argument was beyond φ(0)."""
    return t.log < -math.exp(0.75 * log_beyond(t.log))


def off_zero_faces(u: Point) -> Point:
    """With the machine epsilon for the smallest float, which stands for a face at 0 and which few formulas survive."""
    on_face = u.value <= tiny(u.value)
    return Point.where(on_face, Point.of(jnp.where(on_face, epsilon(u.value), u.value)), u)


def all_orders(derivatives: Derivatives, t: Point, top: int) -> Scaled:
    """The derivatives of orders 0 to `top`, as a vector."""
    return jax.vmap(lambda n: derivatives(t, n))(jnp.arange(top + 1))


def lost_if(noisy: Array, x: Scaled) -> Scaled:
    """NaN where `noisy`, as is a gradient that comes through either part."""
    return Scaled(x.mantissa, nan_unless(~noisy, x.exponent + 0 * x.mantissa))


def unless_noisy(derivatives: Derivatives, top: int) -> Derivatives:
    """NaN where rounding has swamped a recurrence that can lose a bit with each order.

    Rounding shows in the second difference over three points too close for anything else to.
    """
    if top < FIRST_NOISY_ORDER:
        return derivatives

    def evaluate(t: Point, n: Order) -> Scaled:
        eps = epsilon(t.log)
        shifts = eps**0.4 / 8 * jnp.array([-1, 0, 1], t.log.dtype)
        nearby = point_at_depth(log_depth_of(t) + shifts, t.log * jnp.exp(shifts))
        values = jax.vmap(lambda point: derivatives(point, n))(nearby)
        before, here, after = lax.stop_gradient(values.exponent + jnp.log(jnp.abs(values.mantissa)))
        noisy = (n >= FIRST_NOISY_ORDER) & (jnp.abs(before - 2 * here + after) > 4 * eps**0.2)
        return lost_if(noisy, values.pick(1))

    return evaluate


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

    def log_at_zero(self, like: Array) -> Array:
        """log φ(0), which is infinite if φ is still growing at depths beyond any copula's."""
        depths = jnp.array([1, 2], like.dtype) * epsilon(like) ** -2
        near, far = jax.vmap(self.log_phi)(Point.from_log(-depths))
        return jnp.where(far - near < 1e-3, far, jnp.inf)

    def log_ratio(self, t: Point, anchor: Point) -> Array:
        """log(φ(t)/φ(anchor)), for t ≥ anchor."""
        return self.log_phi(t) - self.log_phi(anchor)

    def rescale(self, anchor: Point, log_factor: Array) -> Point:
        """ψ(factor · φ(anchor))."""
        return self.psi(self.log_phi(anchor) + log_factor)

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        """ψ((1 + gain) · φ(anchor)). An override never forms the sum, which blurs a zero curve."""
        return self.rescale(anchor, log1pexp(log_gain))

    def flattening(self, anchor: Point, log_gain: Array) -> Array:
        """How far log |ψ′| falls on that advance, if it falls little, to a share of its size."""
        derivatives, span = self.derivatives(2, log_gain), log1pexp(log_gain)

        def elasticity(log_factor: Array) -> Array:
            t = self.rescale(anchor, log_factor)
            first, second = (derivatives(t, order) for order in (1, 2))
            return second.mantissa / first.mantissa * jnp.exp(second.exponent - first.exponent)

        nodes, _, weights = tanh_sinh(_FLATTENING_NODES).cast(log_gain.dtype)
        return span * jnp.sum(weights * jax.vmap(elasticity)(span * nodes))

    def admit(self, u: Point) -> Point:
        """Coordinates, entry by entry, as they are to be read."""
        return u

    def depth(self, like: Array, dim: int) -> Array | float:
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

            rest = loops.scan(extend, Scaled((k == 0).astype(power.dtype), 0 * orders), k[1:])[0]
            return convolve(rest, n, jnp.ones_like(orders)).times_exp(log_factorials[n] + power * t.log)

        return unless_noisy(evaluate, top)


class Bivariate(Generator):
    """A generator whose first two derivatives are at hand."""

    def curvature(self, t: Point) -> Scaled:
        """φ″/|φ′|."""
        raise NotImplementedError

    def derivatives(self, top: int, like: Array) -> Derivatives:
        def evaluate(t: Point, n: Order) -> Scaled:
            log_reach = self.log_reach(t)
            low = Scaled.from_log(jnp.where(n == 0, t.log, log_reach))
            return Scaled.where(n == 2, self.curvature(t).times_exp(2 * log_reach), low) if top > 1 else low

        return evaluate
