"""Rows with coordinates that have a lower end, for a block of rows along the last axis.

Given the frailty V, an interval has the probability exp(−Vφ(upper)) − exp(−Vφ(lower)). If it is wide, the two terms go
up the tree apart, which doubles the work. If it is narrow they would cancel, but then the difference is a short series
of positive terms about the middle.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._archimedean.frailty_boxes import log_rise
from jaxcop._core.derived.incomplete_rows import ABOVE, INTERVAL, MISSING, OBSERVED
from jaxcop._core.derived.small_boxes import Span
from jaxcop._core.point import Point
from jaxcop._nested.ascent import Leaves, by_node, levels_of, links_of, log_mean, read_leaves
from jaxcop._nested.links import closed_form
from jaxcop._nested.nodes import Nodes
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import expm1, logaddexp
from jaxcop._numerics.autodiff.gradients import nan_unless, with_value
from jaxcop._numerics.branching import in_any_row
from jaxcop._numerics.cpu_loops import staged

MOST_WIDE = 20


def series_plan(nodes: Nodes, dtype: np.dtype) -> tuple[int, float]:
    """A series' degree, and the most that V times an interval's rise in φ may be for that to reach rounding."""
    is_double = dtype == np.float64
    return (32 if is_double else 16, 1.5) if closed_form(nodes) else (12 if is_double else 6, 0.3)


def _log_frailties(nodes: Nodes, log_phi: Array, counted: Array) -> Array:
    """Roughly the largest mean that each node's frailty has at any corner, if the counted coordinates are observed.

    It is set by the node's own coordinates and its ψ's singularity, or else inherited from its parent.
    """
    levels, homes = levels_of(nodes, log_phi)[0], np.array(nodes.tree.homes)
    links = links_of(nodes, levels)
    log_slopes, count = links.log_slopes(jnp.zeros_like(levels.log_sum)), len(links.parents)
    pairs = np.arange(count), np.where(links.parents < 0, count, links.parents)

    def gather(counts: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return counts.at[pair[1]].add(counts[pair[0]]), counts[pair[0]]

    def inherit(logs: Array, item: tuple[Array, ...]) -> tuple[Array, None]:
        node, parent, own, log_slope = item
        return logs.at[node].set(jnp.maximum(own, log_slope + logs[parent])), None

    start = jnp.pad(by_node(nodes, counted.astype(log_phi.dtype)), ((0, 1), (0, 0)))
    counts = loops.scan(gather, start, pairs, reverse=True)[1]
    own = jnp.log1p(counts) - logaddexp(levels.log_sum, links.log_clearances()[:, None])
    return loops.scan(inherit, jnp.zeros_like(start), (*pairs, own, log_slopes))[0][homes]


class _Sum(NamedTuple):
    """Over the corners so far, relative to the first."""

    log_first: Array
    total: Array
    error: Array


def _while_below(count: Array, bits: int, add: Callable[[_Sum, Array], _Sum], start: _Sum) -> _Sum:
    """`add` for each index below a traced count of at most 2^bits. Unlike a while loop, it has a reverse mode."""

    def over(stride: int, length: int, step: Callable[[_Sum, Array], _Sum], state: _Sum, first: Array) -> _Sum:
        def if_needed(state: _Sum, index: Array) -> tuple[_Sum, None]:
            return loops.cond(in_any_row(index < count), step, lambda state, _: state, state, index), None

        indices = first + stride * jnp.arange(length, dtype=np.int32)
        return loops.scan(jax.checkpoint(if_needed, prevent_cse=False), state, indices)[0]

    inner = 2 ** (bits if bits <= 6 else bits // 2)
    run = partial(over, 1, inner, add)
    return (run if inner == 2**bits else partial(over, inner, 2**bits // inner, run))(start, jnp.int32(0))


def box_mass(nodes: Nodes, lower: Point, upper: Point, codes: Array, most: int) -> tuple[Array, Array]:
    """A logarithm and a factor, for rows with at most so many lower ends. The factor is NaN if it has cancelled."""
    like, homes, bits = upper.value, nodes.tree.homes, min(most, MOST_WIDE)
    (extra, widest), eps = series_plan(nodes, like.dtype), epsilon(like)
    is_above, is_between, observed = codes == ABOVE, codes == INTERVAL, codes == OBSERVED
    has_end, is_flat = is_above | is_between, is_between & (Span.of(lower, upper, "interval").width <= 0)

    def harmless(value: float) -> Point:
        return Point.of(jnp.full_like(like, value))

    top = read_leaves(nodes, upper, observed, is_above | (codes == MISSING))
    bottom = read_leaves(nodes, lower, observed, ~has_end).log_phi
    ends = (Point.where(is_between & ~is_flat, end, harmless(x)) for end, x in ((lower, 0.25), (upper, 0.75)))
    log_rises = nodes.each_row(lambda g, a, b: log_rise(g, g.admit(a), g.admit(b)), homes, *ends)
    log_rises = jnp.where(is_above, bottom, log_rises)

    # A node with nothing but open ends would look empty.
    pilot = lax.stop_gradient((nodes, jnp.where(is_above, bottom + 2 * math.log(eps), top.log_phi)))
    log_widths = lax.stop_gradient(log_rises) + _log_frailties(*pilot, has_end | observed)
    limit = widest * jnp.minimum(1, jnp.sqrt(12 / has_end.sum(0, keepdims=True).astype(like.dtype)))
    narrow = has_end & ~is_flat & (staged(log_widths - jnp.log(limit)) < 0)  # decided once, for all its readers
    wide, active = has_end & ~narrow, observed | narrow
    middle = jnp.where(narrow, logaddexp(top.log_phi, bottom) - math.log(2), top.log_phi)
    log_factors = jnp.where(narrow, log_rises - middle, top.log_factor)
    places, counts = jnp.cumsum(wide, 0, dtype=np.int32) - 1, wide.sum(0, dtype=np.int32)
    corners = jnp.where(counts > bits, 1, 1 << jnp.minimum(counts, bits))

    def add(state: _Sum, corner: Array) -> _Sum:
        is_low = wide & ((corner >> jnp.clip(places, 0, bits)) & 1 == 1)
        leaves = Leaves(jnp.where(is_low, bottom, middle), active, log_factors, narrow)
        levels, log_cdf = levels_of(nodes, leaves.log_phi)
        log = log_cdf + loops.cond(
            in_any_row(active), lambda: log_mean(nodes, leaves, levels, extra), lambda: jnp.zeros_like(log_cdf)
        )
        log_first = jnp.where(corner == 0, lax.stop_gradient(log), state.log_first)
        # The signs add up to 0, so the terms may all be less 1, which keeps the digits of a cdf near 1.
        term = jnp.where(lax.population_count(corner) % 2 == 0, 1, -1) * expm1(log - log_first)
        size = jnp.abs(log) + active.sum(0).astype(like.dtype)
        error = lax.stop_gradient(jnp.abs(term) + size * jnp.exp(log - log_first)) ** 2
        total, error = (jnp.where(corner < corners, x, 0) for x in (term, error))
        return _Sum(log_first, state.total + total, state.error + error)

    zero = jnp.zeros_like(like[0])
    found = _while_below(corners, bits, add, _Sum(zero, zero + (counts == 0).astype(like.dtype), zero))
    is_sure = (counts == 0) | (eps * jnp.sqrt(found.error) < eps**0.25 * found.total)
    factor = jnp.where(is_flat.any(0), with_value(zero, found.total), found.total)
    return found.log_first, nan_unless((counts <= bits) & (is_sure | is_flat.any(0)), factor)
