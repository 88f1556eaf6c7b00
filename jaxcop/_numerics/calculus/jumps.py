"""Jumps of a curve on [0, 1] that move with its parameters.

Autodiff does not see a comparison, so it takes every jump to stay put. The functions here are 0,
and their derivatives make up for that. Nothing is searched unless a derivative is taken.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._numerics import loops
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


class _Search(NamedTuple):
    found: _Brackets
    open: Array
    stayed: Array
    nudges: Array


def _cells(dtype: np.dtype) -> tuple[Array, Array]:
    """Off the round numbers, and shrinking toward the ends, where a steep curve would hide a jump."""
    ends = 0.618 * 0.5 ** np.arange(9, np.finfo(dtype).nmant // 2 + 1)
    edges = jnp.asarray(np.concatenate([ends[::-1], (np.arange(_CELLS) + 0.618) / _CELLS, 1 - ends]), dtype)
    return edges[:-1], edges[1:]


def _narrow(curve: Partial, low: Array, high: Array, least: Array | float) -> tuple[_Brackets, Array]:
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


def _nudged(flat: Array, index: Array, power: float) -> tuple[Array, Array]:
    """`flat` with one number moved down, and up; and the distance between the two."""
    step = epsilon(flat) ** power * jnp.maximum(jnp.abs(flat[index]), 1)
    pair = jnp.stack([flat.at[index].add(-step), flat.at[index].add(step)])
    return pair, pair[1, index] - pair[0, index]


def _search(
    curve_at: Callable[[Array], Partial], flat: Array, low: Array, high: Array, least: float
) -> tuple[_Brackets, Array]:
    """One jump in each cell that has any; and for each of the numbers `flat`, which jumps it moves.

    One loop first narrows the cells and then nudges each number both ways, so the curve is compiled once.
    """

    def step(s: _Search) -> _Search:
        narrowing, index = s.open.any(), s.nudges // 2
        numbers = jnp.where(narrowing, flat, _nudged(flat, index, 1 / 3)[0][s.nudges % 2])
        margin = jnp.where(narrowing, 0, s.found.high - s.found.low)
        ends = s.found.low - margin, s.found.high + margin
        new, stands_out = _narrow(curve_at(numbers), *ends, jnp.where(narrowing, least, least / 4))
        return _Search(
            jax.tree.map(partial(jnp.where, s.open), new, s.found),
            s.open & stands_out & (new.high - new.low > epsilon(low) ** _BRACKET),
            s.stayed.at[index].max(stands_out & ~narrowing),
            jnp.where(narrowing, 0, s.nudges + 1),
        )

    none = jnp.zeros((len(flat), len(low)), bool)
    start = _Search(_Brackets(low, high, none[0]), high > low, none, jnp.int32(0))
    s = loops.while_loop(lambda s: s.open.any() | (s.found.jumps.any() & (s.nudges < 2 * len(flat))), step, start)
    return s.found, s.found.jumps[None] & ~s.stayed


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _alarm(dtype: np.dtype, least: float, curve: Partial) -> Array:
    return zero_reading(curve, dtype)


def _alarm_jvp(dtype: np.dtype, least: float, primals: tuple[Partial], tangents: tuple[Any]) -> tuple[Array, Array]:
    held, zero = lax.stop_gradient(primals[0]), _alarm(dtype, least, primals[0])
    if (numbers := moving_numbers(held, tangents[0])) is None:
        return zero, jnp.zeros_like(zero)
    curve_at, flat, moves = numbers
    slopes = nan_unless(~_search(curve_at, flat, *_cells(dtype), least)[1].any(1), jnp.zeros_like(moves))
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
    low, high = _cells(dtype)
    eps, count = epsilon(low), len(low)

    def search(cells: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[_Brackets, Array]]:
        """The rest of a cell that has a jump may hold others, which a second round finds."""
        found, moved = _search(curve_at, flat, *cells, eps**0.5)
        starts, ends = jnp.concatenate([low, found.high[:count]]), jnp.concatenate([found.low[:count], high])
        return (starts, jnp.where(jnp.tile(found.jumps[:count], 2), ends, starts)), (found, moved)

    rounds, (moved, others_moved) = loops.scan(search, (jnp.tile(low, 2), jnp.concatenate([high, low])), length=2)[1]
    every = jax.tree.map(jnp.ravel, rounds)
    moving = moved.any(0)
    crowded = others_moved.any(1) | (moved.any(1) & (moving.sum() > _MOST_FOLLOWED))

    chosen = jnp.nonzero(moving, size=_MOST_FOLLOWED)[0]
    used = jnp.arange(_MOST_FOLLOWED) < moving.sum()
    place = every.low[chosen]
    distances = jnp.abs(place[:, None] - every.low[None])
    nearest = jnp.where(every.jumps[None] & (distances > 0), distances, 1 / 16).min(1)
    reach = jnp.where(used, jnp.minimum(nearest, jnp.minimum(place, 1 - place)) / 2, 0)

    def places(flat: Array) -> Array:
        def narrow(_: Array, found: _Brackets) -> _Brackets:
            return _narrow(curve_at(flat), found.low, found.high, eps**0.5)[0]

        steps = math.ceil(math.log(16 * eps, 1 / _PIECES))
        found = loops.fori_loop(0, steps, narrow, _Brackets(place - reach, place + reach, used))
        return nan_unless(found.jumps, (found.low + found.high) / 2)

    def speed(index: Array) -> Array:
        pair, distance = _nudged(flat, index, 0.5)
        before, after = jax.vmap(places)(pair)
        return (after - before) / distance.astype(dtype)

    still = jnp.zeros((len(flat), _MOST_FOLLOWED), dtype)
    speeds = loops.cond(used.any(), lambda: lax.map(speed, jnp.arange(len(flat))), lambda: still)
    speeds = nan_unless(~crowded[:, None], jnp.where(moved[:, chosen] & used[None], speeds, 0))
    return _Brackets(jnp.where(used, place, 0.5), jnp.where(used, every.high[chosen], 0.5), used), speeds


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
