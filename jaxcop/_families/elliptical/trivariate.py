"""A box's mass in three dimensions, where Genz's separation of variables leaves few enough for a product rule."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.parameters.correlation import reordered
from jaxcop._core.point import Point
from jaxcop._families.elliptical.radius import Box
from jaxcop._families.elliptical.sequential import Link, pick
from jaxcop._families.elliptical.spherical import Law, Scaled
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.calculus.quadrature import tanh_sinh

# The sum of the nodes' squared shares of a bell whose standard deviation is about their spacing.
_CROWDED = 0.3


def _interval(link: Link, low: Scaled | None, high: Scaled) -> tuple[Array, Array, Array]:
    """Where an interval starts in a coordinate's conditional law, and its mass.

    One that lies high is mirrored first, so that its mass does not cancel. The third result is then −1, and else 1.
    """
    law, high = link.law, link.standardize(high)
    if low is None:
        return jnp.zeros_like(high.mantissa), law.probability(high).value, jnp.ones_like(high.mantissa)
    low = link.standardize(low)
    sign = jnp.where(low.mantissa + high.mantissa > 0, -1, jnp.ones_like(low.mantissa))
    a, b = (law.probability(Scaled(sign * end.mantissa, end.exponent)).value for end in (low, high))
    return jnp.where(sign < 0, b, a), sign * (b - a), sign


def _draw(law: Law, interval: tuple[Array, Array, Array], w: Array) -> Scaled:
    """The quantile a fraction w through an interval's probability."""
    start, mass, sign = interval
    t = law.quantile(Point.of(start + jnp.where(sign < 0, 1 - w, w) * mass))
    return Scaled(sign * t.mantissa, t.exponent)


def _crowding(terms: Array) -> Array:
    """The terms' sum, times a number that exceeds `_CROWDED` if a few of them, or the outermost, carry it."""
    terms = lax.stop_gradient(terms)
    return jnp.sum(terms * (terms / (jnp.sum(terms) + tiny(terms)))) + 400 * (terms[0] + terms[-1])


def product_rule(law: Law, matrix: Array, box: Box) -> tuple[Array, Array]:
    """The mass, and whether the nodes resolve the integrand's peak. It is written on scalars."""
    nodes, _, weights = tanh_sinh(32, 2.7).cast(matrix.dtype)
    (second_law, second_scale), (third_law, third_scale) = law.after(1), law.after(2)
    r01, r02, zero = matrix[0, 1], matrix[0, 2], jnp.zeros((), matrix.dtype)
    second_spread = jnp.sqrt((1 - r01) * (1 + r01))
    loading = (matrix[1, 2] - r01 * r02) / second_spread
    third_spread = jnp.sqrt((1 - r02) * (1 + r02) - loading**2)

    def interval(axis: int, link: Link) -> tuple[Array, Array, Array]:
        return _interval(link, *pick((box.low, box.high), axis))

    def second(x: Scaled) -> tuple[Array, Array, Array]:
        return interval(1, Link(second_law, r01 * x.mantissa, second_scale * second_spread, x.exponent))

    def third_mass(x: Scaled, second: tuple[Array, Array, Array], w: Array) -> Array:
        t = _draw(second_law, second, w)
        mean = r02 * x.mantissa * jnp.exp(-t.exponent) + loading * second_scale * t.mantissa
        return interval(2, Link(third_law, mean, third_scale * third_spread, x.exponent + t.exponent))[1]

    @jax.checkpoint
    def inner_integral(outer: tuple[Scaled, Any]) -> tuple[Array, Array]:
        terms = weights * jax.vmap(partial(third_mass, *outer))(nodes)
        return jnp.sum(terms), _crowding(terms)

    first = interval(0, Link(law, zero, zero + 1, zero))
    x = jax.vmap(partial(_draw, law, first))(nodes)
    seconds = jax.vmap(second)(x)
    terms, crowding = (weights * seconds[1] * part for part in lax.map(inner_integral, (x, seconds)))
    whole = jnp.sum(terms)
    return first[1] * whole, jnp.maximum(_crowding(terms), jnp.sum(crowding)) < _CROWDED * whole


def narrowest_first(law: Law, matrix: Array, box: Box) -> tuple[Array, Box]:
    """In this order the integrand varies least."""
    zero = jnp.zeros((), matrix.dtype)
    still_law, low, high = lax.stop_gradient((law, box.low, box.high))
    masses = jax.vmap(partial(_interval, Link(still_law, zero, zero + 1, zero)))(low, high)[1]
    # Rounding must not break ties, or a likelihood would jump between the errors of different orders.
    order = jnp.argsort(lax.reduce_precision(masses, jnp.finfo(masses.dtype).nexp, 6))
    return reordered(matrix, order), pick(box, order)
