"""Densities, conditional laws and Williamson's radial law, for any generator in any dimension."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._archimedean.generators.base import Generator, Order, all_orders, point_at_depth, vanishes
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log1pexp, logsumexp, total
from jaxcop._numerics.arrays import as_factor
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.roots import find_root


def _fine_order(u: Point) -> Array:
    """Increases with u, and tells apart numbers that round to the same value."""
    return jnp.where(u.value < 0.5, u.log, -u.log_complement)


def precedes(u: Point, v: Point) -> Array:
    if u._is_plain and v._is_plain:
        return u.value <= v.value
    return (u.value < v.value) | ((u.value == v.value) & (_fine_order(u) <= _fine_order(v)))


def lowest(u: Point) -> Array:
    """The index of the least coordinate."""
    return jnp.argmin(jnp.where(u.value == u.value.min(), _fine_order(u), jnp.inf))


def pool(generator: Generator, u: Point) -> tuple[Point, Array]:
    """C(u), and the logarithms of the coordinates' shares in Σ φ(uᵢ)."""
    u = generator.admit(u)
    if len(u) == 1:
        return u[0], jnp.zeros_like(u.log)
    if len(u) == 2:
        first = precedes(*u)
        anchor, is_anchor = Point.where(first, u[0], u[1]), jnp.stack([first, ~first])
        log_ratios = log_gain = generator.log_ratio(Point.where(first, u[1], u[0]), anchor)
    else:
        index = lowest(u)
        anchor, is_anchor = u[index], jnp.arange(len(u)) == index
        log_ratios = jax.vmap(lambda t: generator.log_ratio(t, anchor))(u)
        log_gain = logsumexp(jnp.where(is_anchor, -jnp.inf, log_ratios))
    log_gain = jnp.maximum(log_gain, -(epsilon(log_gain) ** -2))
    return generator.advance(anchor, log_gain), jnp.where(is_anchor, 0, log_ratios) - log1pexp(log_gain)


def _settle(equation: Callable[[Array], Array], root: Array, known: Array | bool = True) -> Array:
    """`root` with its implicit derivative: 0 where the equation is flat to working precision, NaN if not `known`."""

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        flat = jnp.abs(slope) < math.sqrt(tiny(y))
        return y * nan_unless(known, jnp.where(flat, 0, 1 / jnp.where(flat, 1, slope)))

    return lax.custom_root(equation, lax.stop_gradient(root), lambda _, x: x, divide)


def _locate(fn: Callable[[Array], Array], low: Array | float, high: Array | float, guess: Array) -> Array:
    """The last x at which a decreasing `fn` is not negative, with no derivative. NaN counts as negative."""
    return -lax.stop_gradient(find_root(lambda x: fn(-x), -high, -low, -guess))


class Laws:
    """A generator with the derivatives of its inverse up to the order `top`."""

    def __init__(self, generator: Generator, top: int, like: Array) -> None:
        self.generator, self.top = generator, top
        self.derivatives = generator.derivatives(top, like)

    def log_derivative(self, t: Point, order: Order) -> Array:
        """log |sⁿ ψ⁽ⁿ⁾(s)| at s = φ(t), and −inf on the zero set."""
        is_zero = vanishes(t)
        inside = Point.where(is_zero, Point.of(jnp.full_like(t.value, 0.5)), t)
        return jnp.where(is_zero, -jnp.inf, self.derivatives(inside, order).log())

    def log_density(self, u: Point) -> Array:
        """log |ψ⁽ᵈ⁾(s)| + Σ log |φ′(uᵢ)|, with the powers of s, which can be huge, cancelled by hand."""
        t, log_shares = pool(self.generator, u)
        return self.log_derivative(t, len(u)) + total(
            log_shares - jax.vmap(self.generator.log_reach)(self.generator.admit(u))
        )

    def log_conditional(self, given: Point, whole: Point, log_share: Array, count: Order) -> tuple[Array, Array]:
        """log(ψ⁽ᵏ⁾(φ(whole))/ψ⁽ᵏ⁾(φ(given))), where `given` pools k = `count` coordinates and has this share.

        Then whether they lie outside their margin's support.
        """
        above, below = jax.vmap(lambda t: self.log_derivative(t, count))(Point.stack([whole, given]))
        outside = below == -jnp.inf
        log_h = above - jnp.where(outside, 0, below) + as_factor(count, log_share) * log_share
        return log_h - lax.stop_gradient(jnp.maximum(log_h, 0)), outside

    def conditional(self, given: Point, whole: Point, log_share: Array, count: Order, free: Array) -> Array:
        """Outside the given coordinates' support every law is a version of the conditional one: take `free`."""
        log_h, outside = self.log_conditional(given, whole, log_share, count)
        return jnp.where(outside, free, jnp.exp(log_h))

    def quantile(self, given: Point, level: Point, count: Order, has_atoms: bool) -> tuple[Point, Point]:
        """The next coordinate after `count` pooled ones, and the pool that includes it.

        The unknown is the logarithm of the gain φ(next)/φ(given).
        """
        start, level = self.log_derivative(given, count), self.generator.admit(level)
        outside = start == -jnp.inf
        start, eps = jnp.where(outside, 0, start), epsilon(start)

        def log_slope(log_gain: Array, order: Order) -> Array:
            """log |ψ⁽ⁿ⁾| after this gain, on a scale where it starts at 0 for n = count."""
            t = self.generator.advance(given, log_gain)
            return self.log_derivative(t, order) - as_factor(order, start) * log1pexp(log_gain) - start

        def gap(log_gain: Array) -> Array:
            """Nearly straight in both tails."""
            return jnp.log(-level.log) - jnp.log(jnp.maximum(-log_slope(log_gain, count), tiny(start)))

        far = -3 * math.log(tiny(start))
        root = _locate(gap, -far, far, jnp.zeros_like(start))
        sides = 8 * eps ** (2 / 3) * jnp.maximum(jnp.abs(root), 1) * jnp.array([-1, 0, 1], root.dtype)

        def equation(log_gain: Array) -> Array:
            if not has_atoms:
                return log_slope(log_gain, count) - level.log
            # An atom lies on a crease of the derivative before, and moves as "both sides agree" says.
            orders = count - jnp.array([[1], [0]])
            before, own = jnp.vectorize(log_slope)((log_gain + sides)[None], orders)
            at_atom = own[0] - own[2] > eps ** (1 / 3)
            crease = jnp.exp(jnp.where(at_atom, before - lax.stop_gradient(before[0]), 0))
            return jnp.where(at_atom, crease[0] - crease[2], own[1] - level.log)

        log_gain = _settle(equation, jnp.where(outside, 0, root))
        following = Point.where(outside, level, self.generator.rescale(given, log_gain))
        return following, self.generator.advance(given, log_gain)

    def log_kendall(self, t: Point) -> Array:
        """log P(C(U) ≤ t) in top + 1 dimensions: the Taylor polynomial of ψ at φ(t), taken back to 0."""
        log_factorials = lax.lgamma(jnp.arange(1, self.top + 2, dtype=t.log.dtype))
        return all_orders(self.derivatives, t, self.top).times_exp(-log_factorials).sum().log()

    def level(self, log_probability: Array, log_depth: Array, known: Array | bool = True) -> Point:
        """The level t with that Kendall probability, known to lie at `log_depth`, with its derivative."""
        return point_at_depth(
            _settle(lambda x: self.log_kendall(point_at_depth(x)) - log_probability, log_depth, known)
        )

    def kendall_quantile(self, log_probability: Array, has_atoms: bool) -> Point:
        """The inverse of `log_kendall`.

        On an atom other than the zero set's its derivative is NaN: beside one may lie a gap that samples jump across.
        """
        eps = epsilon(log_probability)
        deepest = jnp.log(jnp.full_like(log_probability, self.generator.depth(log_probability, self.top + 1)))
        deepest = lax.stop_gradient(deepest)

        def gap(log_depth: Array) -> Array:
            return self.log_kendall(point_at_depth(log_depth)) - log_probability

        guess = jnp.log(self.top / 2 - log_probability)
        if not has_atoms:
            return self.level(log_probability, _locate(gap, math.log(eps), deepest, guess))
        at_zero = gap(deepest) >= 0
        root = _locate(gap, jnp.where(at_zero, deepest, math.log(eps)), deepest, guess)
        inside = self.level(log_probability, jnp.where(at_zero, guess, root), at_zero | (gap(root) < eps ** (1 / 3)))
        return Point.where(at_zero, point_at_depth(deepest), inside)

    def spread(self, t: Point, log_shares: Array) -> Array:
        """The point on the level set C = t whose coordinates have these shares."""
        return jax.vmap(lambda log_share: self.generator.rescale(t, log_share).value)(log_shares)
