"""The links between any generators, from the Taylor series of their inverses.

The series of h comes from differences that can cancel. So each row is taken twice, and in the second half of the rows
the children's series are shaken by a few roundings, which shows how far to trust the first.
"""

import math
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._archimedean.generators.base import Generator, all_orders
from jaxcop._core.point import Point
from jaxcop._nested.links import Links
from jaxcop._nested.nodes import Nodes
from jaxcop._nested.polynomials import degrees, rescaled
from jaxcop._nested.wide import NOTHING, Wide
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.autodiff.gradients import nan_unless

# Up to this width all nodes get the root's, so that a program holds one copy of each kind's series.
_COMMON_WIDTH = 24


def taylor_terms(generator: Generator, t: Point, top: int) -> Wide:
    """The coefficients `[top + 1, rows]` of ψ(s(1 − x))/ψ(s), at s = φ(t)."""
    derivatives = generator.derivatives(max(top, 2), t.log)
    terms = jax.vmap(lambda t: all_orders(derivatives, t, top), out_axes=1)(t)
    return Wide.from_scaled(terms.times_exp(-t.log[None] - lax.lgamma(degrees(top + 1, t.log) + 1))).normalized()


def powers_of_link(own: Wide, above: Wide) -> Wide:
    """Coefficients `[n, k, rows]` of xⁿ in Hᵏ, where H is the series that turns `above` into `own`.

    Column 1 is H itself, 1 − h(s(1 − x))/h(s). Each of its coefficients is what the earlier ones leave unexplained.
    """
    (width, rows), like = own.mantissa.shape, own.mantissa
    k, slope = degrees(width, like), above.pick(1)

    def extend(table: Wide, n: Array) -> tuple[Wide, None]:
        earlier = table.pick(jnp.abs(n - jnp.arange(width, dtype=n.dtype)))
        row = earlier.times(table.pick((slice(None), slice(1, 2)))).sum().padded(1, -1).only(k > 1)
        rest = own.pick(n).minus(row.times(above).sum())
        first = Wide(rest.mantissa / slope.mantissa, rest.exponent - slope.exponent).normalized()
        return table.put(n, row.put(1, first)), None

    start = Wide.zeros((width, width, rows), like.dtype).put(0, Wide.of(jnp.ones_like(like[:1])))
    return loops.scan(jax.checkpoint(extend, prevent_cse=False), start, jnp.arange(1, width, dtype=np.int32))[0]


def negative_orders(powers: Wide, own: Wide, above: Wide) -> Array:
    """Flags `[orders, rows/2]` for the coefficients of H that are below 0 by more than rounding explains."""
    link = powers.pick((slice(None), 1)).times(above.pick(slice(1, 2)))
    plain, shaken = jnp.split(link.at_scale(own.exponent), 2, -1)
    return plain < -(1e3 * jnp.abs(plain - shaken) + math.sqrt(epsilon(plain)))


class Series:
    """Of each node's inverse and of its parent's, at the node's levels `[nodes, rows]`, whose two halves are equal."""

    def __init__(self, nodes: Nodes, level: Point, width: int) -> None:
        self._nodes, self._width = nodes, width
        self._level = jax.tree.map(lambda x: jnp.split(x, 2, -1)[0], level)
        self._common = self._found(np.arange(len(nodes.seats)), width) if width <= _COMMON_WIDTH else None

    def _found(self, children: np.ndarray, width: int) -> Wide:
        """The children's, and then those of the parents that they have."""
        inner = children[children > 0]
        nodes, level = np.r_[children, np.array(self._nodes.tree.parents)[inner]], self._level[np.r_[children, inner]]
        terms = self._nodes.each(lambda copula, t: taylor_terms(copula._generator(), t, width - 1), nodes, level)
        return terms.apply(lambda x: jnp.tile(x, (1, 1, 2)))

    def of_root(self) -> Wide:
        return (self._common or self._found(np.zeros(1, int), self._width)).pick(0)

    def of_links(self, children: np.ndarray, width: int) -> tuple[Wide, Wide]:
        if self._common is None:
            both, places = self._found(children, width), np.arange(2 * len(children)).reshape(2, -1)
        else:
            both, places = self._common, np.stack([children, len(self._nodes.seats) + children - 1])
        own, above = (both.pick((place, slice(width))) for place in places)
        rows, like = own.mantissa.shape[-1], own.mantissa
        signs = jnp.asarray(np.cos(math.pi * np.arange(width) ** 1.5)[None, :, None], like.dtype)
        is_shaken = (jnp.arange(rows) >= rows // 2)[None, None] & (own.mantissa != above.mantissa)
        return Wide(like * (1 + jnp.where(is_shaken, 16 * epsilon(like) * signs, 0)), own.exponent), above


class SeriesLinks(Links):
    @cached_property
    def series(self) -> Series:
        return Series(self.nodes, self.levels.level, self.width)

    def log_clearances(self) -> Array:
        def estimate(generator: Generator, t: Point) -> Array:
            """ψ′/ψ″ is less than the distance to ψ's nearest singularity. It is about φ itself if that lies at 0."""
            first, second = taylor_terms(generator, Point.stack([t]), 2).log()[1:, 0]
            room = jnp.exp(first - second) / 2
            return jnp.where(room > epsilon(room) ** -0.3, generator.log_phi(t) + jnp.log(room), NOTHING)

        like = self.levels.log_sum[:, :1]
        near_one = Point.of(jnp.full_like(like, epsilon(like) ** 0.6)).flip()
        return self.nodes.each_row(estimate, range(len(self.parents)), near_one)[:, 0]

    def edges(self, children: np.ndarray, width: int) -> Any:
        log_shares = self.levels.log_term[children] - self.levels.log_sum[self.parents[children]]
        return *self.series.of_links(children, width), log_shares, self.nodes.tree.sizes[children].astype(np.int32)

    def lift(self, p: Wide, edge: Any) -> Wide:
        own, above, log_share, size = edge
        powers, k = powers_of_link(own, above), degrees(len(p.mantissa), log_share)
        log_factorials = lax.lgamma(k + 1)
        weights = p.times(Wide.from_log(log_factorials)).pick((slice(None), None))
        lifted = powers.times(weights).sum().times(Wide.from_log(-log_factorials))
        fails = (negative_orders(powers, own, above) & (k <= size.astype(k.dtype))).any(0)
        return rescaled(lifted, nan_unless(~jnp.tile(fails, 2), log_share))

    def log_mean(self, p: Wide) -> Array:
        log_factorials = lax.lgamma(degrees(self.width, p.mantissa) + 1)
        return p.times(self.series.of_root()).times(Wide.from_log(log_factorials)).sum().log()
