"""The mass of a bivariate box as an integral of positive terms, for when a sum over its corners would cancel."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.derived.incomplete_rows import Kind, Kinds, axes_of
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon, interior, tiny
from jaxcop._numerics.calculus.quadrature import gauss_legendre
from jaxcop._numerics.calculus.small_integrals import integrate_positive

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula

_TOLERANCE = 2e-10
_DENSITY_NODES = 24
# With more, the corners take longer than any integral.
_MOST_DIFFERENCES = 14
# A difference of h-functions below this share of its terms is checked against the density's integral.
_CANCELLED = 1e-2


def cancellation_level(kinds: Kinds, dtype: np.dtype) -> float:
    """The mass below which a sum over corners may be off by 1e-9 of it in two dimensions, and by 1e-6 in more."""
    differences = len(axes_of(kinds, "above", "interval"))
    level = float(np.finfo(dtype).eps) ** (0.3 if len(kinds) == 2 else 0.5)
    return math.inf if differences > _MOST_DIFFERENCES else level * 2**differences * bool(differences)


class Span(NamedTuple):
    """The unit interval in three parts, each with its own digits."""

    before: Array
    width: Array
    after: Array

    @staticmethod
    def of(lower: Point, upper: Point, kind: Kind) -> Span:
        zero = jnp.zeros_like(upper.value)
        if kind == "below":
            return Span(zero, upper.value, upper.complement)
        if kind == "above":
            return Span(lower.value, lower.complement, zero)
        width = jnp.where(lower.value < 0.5, upper.value - lower.value, lower.complement - upper.complement)
        return Span(lower.value, width, upper.complement)

    @property
    def is_short(self) -> Array:
        return 4 * self.width < jnp.minimum(self.before, self.after)

    def at(self, share: Array, rest: Array) -> Point:
        value, complement = self.before + self.width * share, self.after + self.width * rest
        return Point.of(jnp.where(value < complement, value, complement)).flip(value >= complement)


def _integrated_density(copula: Copula, given: Point, lower: Point, upper: Point) -> Array:
    width = Span.of(lower, upper, "interval").width
    logit_width = jnp.log1p(width / lower.value) + jnp.log1p(width / upper.complement)
    nodes, _, weights = gauss_legendre(_DENSITY_NODES).cast(width.dtype)

    def density(logit: Array) -> Array:
        v = Point.from_logit(logit)
        return jnp.exp(copula._log_prob(Point.stack([given, v])) + v.log + v.log_complement)

    return logit_width * jnp.sum(weights * jax.vmap(density)(lower.logit + logit_width * nodes))


def _given_first(kind: Kind, copula: Copula, given: Point, lower: Point, upper: Point) -> Array:
    """The probability of the second coordinate's interval."""

    def tail(kind: Kind, end: Point) -> Array:
        u = Point.stack([given, end])
        return copula._hfunc(u, (0,)) if kind == "below" else copula._conditional_box(u, u, ("observed", "above"))

    if kind != "interval":
        return tail(kind, upper if kind == "below" else lower)
    below, above = (jax.vmap(partial(tail, side))(Point.stack([lower, upper])) for side in ("below", "above"))
    low = below[1] < above[0]
    larger, smaller = jnp.where(low, below[1], above[0]), jnp.where(low, below[0], above[1])
    difference = larger - smaller
    cancelled = difference < _CANCELLED * larger
    # The interval is then narrow, or lies where the density is low and flat. Anything else shows as a disagreement.
    integral = _integrated_density(copula, given, Point.where(cancelled, lower, upper), upper)
    agrees = jnp.abs(integral - difference) <= epsilon(larger) ** 0.6 * larger
    return jnp.where(cancelled & agrees, integral, difference)


def _reach(like: Array) -> float:
    return math.asinh(-math.log(tiny(like)) / math.pi)


def _integrand(kind: Kind, copula: Copula, span: Span, lower: Point, upper: Point, t: Array) -> Array:
    """For t in [−1, 1]. Unless the span is short, t is crowded toward its ends, as near as floats can go."""
    logit = math.pi * jnp.sinh(_reach(t) * t)
    share, rest = (jnp.where(span.is_short, (1 + sign * t) / 2, jax.nn.sigmoid(sign * logit)) for sign in (1, -1))
    rate = jnp.where(span.is_short, 0.5, math.pi * _reach(t) * jnp.cosh(_reach(t) * t) * share * rest)
    return span.width * rate * _given_first(kind, copula, span.at(share, rest), lower, upper)


def _place(span: Span, u: Array) -> Array:
    """The t at which `_integrand` reads u, or the nearer end."""
    share = interior((u - span.before) / span.width)
    return jnp.where(span.is_short, 2 * share - 1, jnp.arcsinh(Point.of(share).logit / math.pi) / _reach(u))


def bivariate_box(
    copula: Copula, lower: Point, upper: Point, kinds: Kinds, curve: Callable[[Array], Array] | None = None
) -> Array:
    """∫ P(V in its interval | U = u) du. It needs both tails of h, and a transpose of the copula's own structure.

    Mass on a symmetric `curve`, from one coordinate to the other, could otherwise pass between the nodes.
    """
    if kinds == ("interval", "interval"):  # along the narrower side, a ridge is too broad for that
        widths = Span.of(lower, upper, "interval").width
        in_order = (copula, lower, upper), (copula._margin((1, 0)), lower[::-1], upper[::-1])
        copula, lower, upper = jax.tree.map(partial(jnp.where, widths[0] <= widths[1]), *in_order)
    span, edges = Span.of(lower[0], upper[0], kinds[0]), jnp.array([-1, 1], upper.value.dtype)
    if curve is not None:
        edges = jnp.insert(edges, 1, _place(span, curve((lower.value[1] + upper.value[1]) / 2)))
    integrand = Partial(partial(_integrand, kinds[1]), copula, span, lower[1], upper[1])
    return integrate_positive(integrand, edges, _TOLERANCE)
