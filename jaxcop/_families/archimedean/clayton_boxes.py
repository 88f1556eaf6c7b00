"""The mass of a Clayton box where there is no frailty: at θ ≤ 0, and just above.

The mass is ψ differenced once along each side. Across narrow sides that cancels, so Taylor's series about their centre
takes its place. Where the series fails, as it does near the zero set, the widest side is differenced after all, and the
series is tried on the rest at both its ends. Such a side is long on ψ's own scale, so little cancels.
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._archimedean.frailty_boxes import Box
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.boxcox import shrink
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import logaddexp
from jaxcop._numerics.autodiff.search_rules import through_while_loops

_TERMS, _MOST_STEPS = 48, 2**18
# A corner at which ψ's derivatives have fallen by so many e-folds adds nothing.
_NEGLIGIBLE = 60.0
_LOG_NOTHING = -1e30


class _Walk(NamedTuple):
    """The first `depth` sides are differenced, and `far` marks those that are at their lower end."""

    far: Array
    depth: Array
    total: Array
    steps: Array
    done: Array


def _running_products(factors: Array) -> Array:
    return jnp.concatenate([jnp.ones(1, factors.dtype), jnp.cumprod(factors)])


def _moments(log_rises: Array) -> tuple[Array, Array]:
    """For the sides from each one on: half their sum, and in that unit the even moments of a uniform step on each."""
    k, dtype = np.arange(_TERMS), log_rises.dtype
    weights = jnp.asarray([[math.comb(2 * a, 2 * b) / (2 * abs(a - b) + 1) for b in k] for a in k], dtype)

    def add_side(later: tuple[Array, Array], log_own: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        log_half = logaddexp(later[0], log_own)
        own, rest = (
            _running_products(jnp.full(_TERMS - 1, jnp.exp(2 * (log - log_half)))) for log in (log_own, later[0])
        )
        moments = jnp.matmul(weights * own[np.abs(k[:, None] - k[None])], rest * later[1], precision="highest")
        return ((log_half, moments),) * 2

    none = jnp.full((), _LOG_NOTHING, dtype), jnp.asarray(k == 0, dtype)
    log_halves, moments = loops.scan(add_side, none, log_rises - math.log(2), reverse=True)[1]
    return jnp.pad(jnp.exp(log_halves), (0, 1)), jnp.concatenate([moments, none[1][None]])


def _mass(observed: int, theta: Array, box: Box, needed: Array) -> Array:
    log_rises, start = -jnp.sort(-box.log_rises), jnp.exp(box.log_start)
    count, rises, (halves, moments) = len(log_rises), jnp.exp(log_rises), _moments(log_rises)
    log_widths = jnp.pad(lax.cumsum(log_rises, reverse=True), (0, 1))
    sides, even = jnp.arange(count, dtype=jnp.int32), 2 * jnp.arange(_TERMS - 1, dtype=theta.dtype)
    orders = jnp.arange(observed + count, dtype=theta.dtype)

    def piece(s: Array, depth: Array) -> tuple[Array, Array]:
        """The differences at s along the sides from `depth` on, and whether the series gave them."""
        half, order = halves[depth], observed + (count - depth).astype(s.dtype)
        fall = shrink(theta, s) - shrink(theta, start)
        empty = (theta * s <= -1) | ((1 + (observed + count) * theta) * fall > _NEGLIGIBLE)
        ratios = (1 + (order + even) * theta) * (1 + (order + even + 1) * theta) / ((even + 1) * (even + 2))
        terms = _running_products(ratios * (half / (1 + theta * (s + half))) ** 2) * moments[depth]
        series = jnp.sum(terms)
        converged = (theta * (s + 2 * half) > -1) & (jnp.abs(terms[-1]) < 10 * epsilon(s) * jnp.abs(series))
        factors = jnp.where(orders < order, 1 + orders * theta, 1)
        log_size = log_widths[depth] - (1 + order * theta) * shrink(theta, s + half) - box.log_divisor
        return jnp.where(empty, 0, jnp.prod(factors) * series * jnp.exp(log_size)), empty | converged | (depth == count)

    def advance(walk: _Walk) -> _Walk:
        value, found = piece(start + jnp.sum(jnp.where(walk.far, rises, 0)), walk.depth)
        sign = jnp.prod(jnp.where(walk.far, -1, jnp.ones_like(rises)))
        turn = jnp.max(jnp.where((sides < walk.depth) & ~walk.far, sides, -1))
        return _Walk(
            jnp.where(found, (walk.far & (sides < turn)) | (sides == turn), walk.far),
            jnp.where(found, turn, walk.depth) + 1,
            walk.total + jnp.where(found, sign * value, 0),
            walk.steps + 1,
            found & (turn < 0),
        )

    first = _Walk(sides < 0, jnp.int32(0), jnp.zeros_like(start), jnp.int32(0), ~needed)
    last = loops.while_loop(lambda walk: ~walk.done & (walk.steps < _MOST_STEPS), advance, first)
    return jnp.where(last.done & (last.total >= 0), last.total, jnp.nan)


def mass_without_frailty(theta: Array, box: Box, observed: int, needed: Array) -> Array:
    """NaN if too many sides are wide, or if rounding has swamped it. It does no work unless `needed`."""
    return through_while_loops(Partial(partial(_mass, observed), theta, box, needed))
