"""Jumps of a curve on [0, 1] that move with its parameters.

Autodiff does not see a comparison, so it takes every jump to stay put. The functions here are 0,
and their derivatives make up for that. Nothing is searched unless a derivative is taken.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.autodiff.gradients import nan_gradient_unless, nan_unless, zero_reading
from jaxcop._numerics.autodiff.search_rules import along, bind, moving_numbers, with_slopes

# curve(arguments, t) is an array of any shape.
Curve = Callable[[Any, Array], Array]

_CELLS = 256
_PIECES = 8
_MOST_FOLLOWED = 64
# A bracket of this power of epsilon is still wide enough to tell a jump from the steps of rounding.
_BRACKET = 0.75


class _Brackets(NamedTuple):
    low: Array
    high: Array
    jumps: Array


def _cells(dtype: np.dtype) -> tuple[Array, Array]:
    """Off the round numbers, and shrinking toward the ends, where a steep curve would hide a jump."""
    ends = 0.618 * 0.5 ** np.arange(9, np.finfo(dtype).nmant // 2 + 1)
    edges = jnp.asarray(np.concatenate([ends[::-1], (np.arange(_CELLS) + 0.618) / _CELLS, 1 - ends]), dtype)
    return edges[:-1], edges[1:]


def _narrow(curve: Partial, low: Array, high: Array, least: float) -> tuple[_Brackets, Array]:
    """The piece of each cell whose rise stands out most, and whether it does so by `least` of the curve's size."""
    ticks = low[:, None] + (high - low)[:, None] * jnp.linspace(0, 1, _PIECES + 1, dtype=low.dtype)[None]
    ticks = ticks.at[:, -1].set(high)
    values = jax.vmap(curve)(ticks.ravel()).reshape(*ticks.shape, -1)
    values = jnp.where(jnp.isfinite(values).all(1, keepdims=True), values, 0)
    sizes = jnp.abs(values).max(1, keepdims=True)
    # The typical size stands in where the curve passes through 0.
    typical = jnp.sqrt(sizes).mean(0, keepdims=True) ** 2
    rises = jnp.diff(values, axis=1) / jnp.maximum(sizes, jnp.maximum(typical, tiny(low)))
    excess, heights = jnp.abs(rises - rises.mean(1, keepdims=True)).sum(-1), jnp.abs(rises).sum(-1)
    cells, worst = jnp.arange(len(low)), jnp.argmax(excess, 1)
    stands_out = excess[cells, worst] > least
    jumps = stands_out & (heights[cells, worst] > 0.9 * heights.sum(1))
    return _Brackets(ticks[cells, worst], ticks[cells, worst + 1], jumps), stands_out


def _locate(curve: Partial, low: Array, high: Array, least: float, width: float) -> _Brackets:
    """One jump in each cell that has any, to within `width`."""

    def step(state: tuple[_Brackets, Array]) -> tuple[_Brackets, Array]:
        old, searching = state
        new, stands_out = _narrow(curve, old.low, old.high, least)
        going_on = searching & stands_out & (new.high - new.low > width)
        return jax.tree.map(partial(jnp.where, searching), new, old), going_on

    searching = high > low
    return lax.while_loop(lambda state: state[1].any(), step, (_Brackets(low, high, searching & False), searching))[0]


def _nudged(flat: Array, index: Array, power: float) -> tuple[Array, Array]:
    """`flat` with one number moved down, and up; and the distance between the two."""
    step = epsilon(flat) ** power * jnp.maximum(jnp.abs(flat[index]), 1)
    pair = jnp.stack([flat.at[index].add(-step), flat.at[index].add(step)])
    return pair, pair[1, index] - pair[0, index]


def _moved_by(curve_at: Callable[[Array], Partial], flat: Array, found: _Brackets) -> Array:
    """For each of the numbers `flat` and each bracket, whether a jump leaves it when that number changes."""
    margin = found.high - found.low
    ends = jnp.concatenate([found.low - margin, found.high + margin])

    def rise(flat: Array) -> Array:
        below, above = jax.vmap(curve_at(flat))(ends).reshape(2, len(margin), -1)
        return jnp.abs(above - below).sum(-1)

    def moved(index: Array) -> Array:
        own, *others = jax.vmap(rise)(jnp.concatenate([flat[None], _nudged(flat, index, 1 / 3)[0]]))
        # If only the height changes, it grows on one side as it shrinks on the other.
        return found.jumps & (others[0] + others[1] < 1.5 * own)

    nothing = jnp.zeros((len(flat), len(margin)), bool)
    return lax.cond(found.jumps.any(), lambda: lax.map(moved, jnp.arange(len(flat))), lambda: nothing)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _alarm(dtype: np.dtype, least: float, curve: Partial) -> Array:
    return zero_reading(curve, dtype)


def _alarm_jvp(dtype: np.dtype, least: float, primals: tuple[Partial], tangents: tuple[Any]) -> tuple[Array, Array]:
    held, zero = lax.stop_gradient(primals[0]), _alarm(dtype, least, primals[0])
    if (numbers := moving_numbers(held, tangents[0])) is None:
        return zero, jnp.zeros_like(zero)
    curve_at, flat, moves = numbers
    found = _locate(held, *_cells(dtype), least, epsilon(zero) ** _BRACKET)
    slopes = nan_unless(~_moved_by(curve_at, flat, found).any(1), jnp.zeros_like(moves))
    return zero, along(moves, slopes).astype(dtype)


_alarm.defjvp(_alarm_jvp, symbolic_zeros=True)


def jump_alarm(curve: Curve, arguments: Any, dtype: np.dtype, noisy: bool = False) -> Array:
    """0, with a NaN derivative in each number that moves a jump of the curve, those that it closes over included.

    A jump counts from √ε of the curve's size, or from the root of that if the curve is `noisy`.
    """
    zero = jnp.zeros((), dtype)
    return _alarm(dtype, epsilon(zero) ** (0.25 if noisy else 0.5), bind(curve, arguments, zero))


def _followed(curve_at: Callable[[Array], Partial], flat: Array, dtype: np.dtype) -> tuple[_Brackets, Array]:
    """The jumps that move, and their speeds in each of the numbers `flat`: NaN where they crowd too closely."""
    (low, high), curve = _cells(dtype), curve_at(flat)
    eps = epsilon(low)
    first = _locate(curve, low, high, eps**0.5, eps**_BRACKET)
    # The rest of a cell that has a jump may hold others.
    starts, ends = jnp.concatenate([low, first.high]), jnp.concatenate([first.low, high])
    others = _locate(curve, starts, jnp.where(jnp.tile(first.jumps, 2), ends, starts), eps**0.5, eps**_BRACKET)
    every = jax.tree.map(lambda *parts: jnp.concatenate(parts), first, others)
    moved = _moved_by(curve_at, flat, every)
    moving = moved[:, : len(low)].any(0)
    crowded = moved[:, len(low) :].any(1) | (moved.any(1) & (moving.sum() > _MOST_FOLLOWED))

    chosen = jnp.nonzero(moving, size=_MOST_FOLLOWED)[0]
    used = jnp.arange(_MOST_FOLLOWED) < moving.sum()
    place = first.low[chosen]
    distances = jnp.abs(place[:, None] - every.low[None])
    nearest = jnp.where(every.jumps[None] & (distances > 0), distances, 1 / 16).min(1)
    reach = jnp.where(used, jnp.minimum(nearest, jnp.minimum(place, 1 - place)) / 2, 0)

    def places(flat: Array) -> Array:
        curve, window = curve_at(flat), (place - reach, place + reach)
        found = _locate(curve, *window, eps**0.5, 2 * eps)
        return nan_unless(found.jumps, (found.low + found.high) / 2)

    def speed(index: Array) -> Array:
        pair, distance = _nudged(flat, index, 0.5)
        before, after = jax.vmap(places)(pair)
        return (after - before) / distance.astype(dtype)

    still = jnp.zeros((len(flat), _MOST_FOLLOWED), dtype)
    speeds = lax.cond(used.any(), lambda: lax.map(speed, jnp.arange(len(flat))), lambda: still)
    speeds = nan_unless(~crowded[:, None], jnp.where(moved[:, chosen] & used[None], speeds, 0))
    return _Brackets(jnp.where(used, place, 0.5), jnp.where(used, first.high[chosen], 0.5), used), speeds


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _swept(dtype: np.dtype, curve: Partial, integrand: Partial) -> Array:
    size = jax.eval_shape(lambda fn: fn(jnp.zeros((), dtype)), integrand).size
    return jnp.broadcast_to(zero_reading((curve, integrand), dtype), (size,))


def _swept_jvp(dtype: np.dtype, primals: tuple[Partial, Partial], tangents: Any) -> tuple[Array, Array]:
    curve, integrand = primals
    # These slopes are 0 too, and carry the mixed derivatives.
    stacked, moves = with_slopes(integrand, tangents[1])
    table = _swept(dtype, curve, stacked).reshape(1 + len(moves), -1)
    change = along(moves.astype(dtype), table[1:])
    if (numbers := moving_numbers(lax.stop_gradient(curve), tangents[0])) is None:
        return table[0], change
    curve_at, flat, moves = numbers
    found, speeds = _followed(curve_at, flat, dtype)
    speeds = nan_gradient_unless(~found.jumps.any(), speeds, curve)
    below, above = jax.vmap(integrand)(jnp.concatenate([found.low, found.high])).reshape(2, _MOST_FOLLOWED, -1)
    drops = jnp.where(found.jumps[:, None], below - above, 0)
    return table[0], change + along(moves.astype(dtype), along(speeds, drops))


_swept.defjvp(_swept_jvp, symbolic_zeros=True)


def swept_by_jumps(curve: Curve, model: Any, integrand: Curve, arguments: Any, dtype: np.dtype) -> Array:
    """0, with what differentiating ∫ integrand under the integral misses, if it jumps only where the curve does.

    That is each jump's height times its speed. The speed is a difference quotient, good to about
    √ε, and its own derivative is NaN.
    """
    zero = jnp.zeros((), dtype)
    return _swept(dtype, bind(curve, model, zero), bind(integrand, arguments, zero))[0]
