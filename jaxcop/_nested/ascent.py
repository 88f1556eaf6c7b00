"""The pass from the leaves to the root, for a block of rows along the last axis.

Given its node's frailty V, a coordinate lies below u with probability exp(−Vφ(u)), and has V|φ′(u)| times that for its
density. So whatever is known under a node has the probability exp(−Vt) p(V), for a sum t and a polynomial p.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._nested.links import Levels, Links, closed_form
from jaxcop._nested.nodes import Nodes
from jaxcop._nested.polynomials import degrees, product, through_stirling
from jaxcop._nested.series_links import SeriesLinks
from jaxcop._nested.tree import Round
from jaxcop._nested.wide import NOTHING, Wide
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import logaddexp
from jaxcop._numerics.autodiff.gradients import nan_unless

# Reverse mode keeps so many terms of a row, and forms a larger round's a second time.
_KEPT_TERMS = 2**16


class Leaves(NamedTuple):
    """What each coordinate brings: exp(−Vφ), and if it is `active`, V φ exp(`log_factor`) too.

    `log_phi` is `NOTHING` for one that is missing. One that is `spread` has sinh(x)/x as a further factor, at half the
    last one.
    """

    log_phi: Array
    active: Array
    log_factor: Array
    spread: Array | None = None


def links_of(nodes: Nodes, levels: Levels, extra: int = 0) -> Links:
    return (closed_form(nodes) or SeriesLinks)(nodes, levels, len(nodes.tree.homes) + extra + 1)


def by_node(nodes: Nodes, x: Array, combine: Callable[..., Array] = jax.ops.segment_sum) -> Array:
    """Over each node's own coordinates."""
    return combine(x, np.array(nodes.tree.homes, np.int32), len(nodes.seats))


def levels_of(nodes: Nodes, log_phi: Array) -> tuple[Levels, Array]:
    """And log C."""
    shift = jnp.maximum(by_node(nodes, lax.stop_gradient(log_phi), jax.ops.segment_max), NOTHING)
    own = by_node(nodes, jnp.exp(log_phi - shift[np.array(nodes.tree.homes)]))
    return climbed(nodes, shift + jnp.log(jnp.where(own == 0, 1, own)))


def climbed(nodes: Nodes, log_sums: Array) -> tuple[Levels, Array]:
    """The same from the sums over the nodes' own coordinates. An empty node gets some harmless level."""
    tree = nodes.tree

    def climb(log_sums: Array, link: tuple[Array, Array]) -> tuple[Array, tuple[Levels, Array]]:
        node, parent = link
        is_empty = log_sums[node] < NOTHING / 2
        log_sum = jnp.where(is_empty, 0, log_sums[node])
        level = nodes.at(lambda generator, x: generator.psi(x), node, log_sum)
        log_term = nodes.at(lambda generator, t: generator.log_phi(t), parent, level)
        total = logaddexp(log_sums[parent], jnp.where(is_empty, NOTHING, log_term))
        return log_sums.at[parent].set(total), (Levels(level, log_sum, log_term), jnp.where(is_empty, 0, level.log))

    links = np.arange(len(tree.parents), dtype=np.int32), np.maximum(tree.parents, 0).astype(np.int32)
    levels, logs = loops.scan(climb, log_sums, links, reverse=True)[1]
    return levels, logs[0]


def _spread_series(nodes: Nodes, log_halves: Array, spread: Array, extra: int) -> Wide:
    """The even coefficients `[extra/2 + 1, nodes, rows]` of Π sinh(x wⱼ)/(x wⱼ), over each node's own coordinates.

    They are the moments of a sum of uniforms, over factorials.
    """
    homes, like, orders = np.array(nodes.tree.homes, np.int32), log_halves, range(0, extra + 1, 2)
    largest = by_node(nodes, jnp.where(spread, lax.stop_gradient(log_halves), NOTHING), jax.ops.segment_max)
    log_unit = jnp.where(largest < NOTHING / 2, 0, largest)
    log_ratios = jnp.where(spread, log_halves - log_unit[homes], 0)
    k, lags = 2 * degrees(len(orders), like), np.abs(np.subtract.outer(orders, orders)) // 2
    weights = jnp.asarray([[math.comb(n, i) / (i + 1) for n in orders] for i in orders], like.dtype)[..., None]

    def include(moments: Array, leaf: tuple[Array, Array, Array]) -> tuple[Array, None]:
        home, is_spread, log_ratio = leaf
        wider = jnp.sum(weights * jnp.exp(k * log_ratio[None])[:, None] * moments[home][lags], 0)
        return moments.at[home].set(jnp.where(is_spread[None], wider, moments[home])), None

    start = jnp.zeros((len(log_unit), len(k), like.shape[1]), like.dtype).at[:, 0].set(1)
    moments, k = loops.scan(include, start, (homes, spread, log_ratios))[0].swapaxes(0, 1), k[:, None]
    return Wide.of(moments).times(Wide.from_log(k * log_unit[None] - lax.lgamma(k + 1))).only(moments > 0)


def _own_polynomials(links: Links, leaves: Leaves, extra: int) -> tuple[Wide, Array]:
    """Of each node's own coordinates, `[degree + 1, nodes, rows]`; and the logarithm of the factor left out of them."""
    nodes, homes, like = links.nodes, np.array(links.nodes.tree.homes), leaves.log_phi
    log_factors = jnp.where(leaves.active, leaves.log_phi - links.log_scales[homes] + leaves.log_factor, 0)
    counts = by_node(nodes, leaves.active.astype(np.int32))
    offsets = jnp.arange(np.bincount(homes).max() + extra + 1, dtype=np.int32)[:, None, None] - counts[None]
    if leaves.spread is None:
        p = Wide(*(jnp.full(offsets.shape, fill, like.dtype) for fill in (1, 0))).only(offsets == 0)
    else:
        series = _spread_series(nodes, log_factors - math.log(2), leaves.spread, extra)
        p = series.apply(lambda x: jnp.take_along_axis(x, offsets // 2, 0, mode="clip"))
        p = p.only((offsets >= 0) & (offsets <= extra) & (offsets % 2 == 0))
    if links.steps is not None:
        p = jax.vmap(lambda p, step: through_stirling(p, 0 * step, step), (1, 0), 1)(p, links.steps)
    return p, log_factors.sum(0)


def _merged(links: Links, store: Wide, round_: Round, extra: int) -> Wide:
    """With these nodes' polynomials lifted, and multiplied into their parents'."""
    width, parent_width = round_.size + extra + 1, round_.parent_size + extra + 1

    def merge(store: Wide, link: tuple[Array, Array, Any]) -> tuple[Wide, None]:
        node, parent, edge = link
        lifted = links.lift(store.pick((node, slice(width))), edge)
        step = None if links.steps is None else links.steps[parent]
        if round_.size <= round_.rest:
            factors = lifted, store.pick((parent, slice(parent_width)))
        else:
            factors = store.pick((parent, slice(round_.rest + extra + 1))), lifted.padded(0, parent_width - width)
        return store.put(parent, product(*factors, step)), None

    items = round_.nodes, links.parents[round_.nodes], links.edges(round_.nodes, width)
    return loops.scan(jax.checkpoint(merge, prevent_cse=False) if round_.work > _KEPT_TERMS else merge, store, items)[0]


def _log_mean(nodes: Nodes, leaves: Leaves, levels: Levels, extra: int) -> Array:
    links = links_of(nodes, levels, extra)
    own, log_factor = _own_polynomials(links, leaves, extra)
    store = own.padded(0, links.width - len(own.mantissa)).apply(lambda x: x.swapaxes(0, 1))
    for round_ in nodes.tree.rounds:
        store = _merged(links, store, round_, extra)
    return jnp.where(leaves.active.any(0), log_factor + links.log_mean(store.pick(0)), 0)


def log_mean(nodes: Nodes, leaves: Leaves, levels: Levels, extra: int = 0) -> Array:
    """The logarithm of what the active coordinates multiply C by. Series are followed for `extra` degrees."""
    if closed_form(nodes):
        return _log_mean(nodes, leaves, levels, extra)
    leaves, levels = jax.tree.map(lambda x: jnp.tile(x, (1, 2)), (leaves, levels))
    value, shaken = _log_mean(nodes, leaves, levels, extra).reshape(2, -1)
    return nan_unless(jnp.abs(value - shaken) < epsilon(value) ** 0.4 + 16 * epsilon(value) * jnp.abs(value), value)


def read_leaves(nodes: Nodes, u: Point, observed: Array, missing: Array) -> Leaves:
    """The other coordinates lie below u."""

    def read(generator: Any, t: Point) -> tuple[Array, Array]:
        return generator.log_phi(generator.admit(t)), generator.log_reach(generator.admit(t))

    harmless = Point.of(jnp.full_like(u.value, 0.5))
    log_phi, log_reach = nodes.each_row(read, nodes.tree.homes, Point.where(missing, harmless, u))
    return Leaves(jnp.where(missing, NOTHING, log_phi), observed, -log_reach)
