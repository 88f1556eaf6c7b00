"""The skew t law of one coordinate.

Each side of zero is treated alone, by the size y of the score. The side that the skew points away from is light, and
its tail is twice a wedge. The heavy side's tail is twice Student's less as much, which is at most half of it. So
neither cancels, and one table serves both. It depends on the parameters alone, so a batch of rows shares it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcop._core.point import Point
from jaxcop._families.elliptical.spherical import Scaled, StudentLaw
from jaxcop._families.skew_t.scores import combined, from_score, log_cdf, log_score_density, to_score
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.logspace import expm1_ratio, log1p_ratio
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.cpu_loops import staged
from jaxcop._numerics.special.student import knee_depth, tail_factor
from jaxcop._numerics.special.wedge import log_wedge_factor, wedge_table

# The secants are held between these.
_SLOPES = 0.3, 3.0


def by_coordinate(fn: Callable[..., Any], *vectors: Any) -> Any:
    """A loop rather than `vmap`: a batch's rows stay on the last axis, and a coordinate's table is a set of scalars."""
    return loops.scan(lambda _, entries: (None, fn(*entries)), None, vectors)[1]


def _cosine(skew: Array) -> Array:
    return jnp.sqrt((1 - skew) * (1 + skew))


def _signed(negative: Array, x: Array) -> Array:
    return jnp.where(negative, -x, x)


def _log_sides(skew: Array) -> tuple[Array, Array]:
    """The log of the mass below zero, and above."""
    return jnp.log(jnp.arccos(skew) / math.pi), jnp.log(jnp.arccos(-skew) / math.pi)


@jax.jit
def _lift(df: Array, skew: Array, y: Array) -> Array:
    """The wedge's apex is 1/cosine times as far out as the coordinate, and has the score y √(1 + lift²)."""
    slant, ratio = skew / _cosine(skew), expm1_ratio(-y * y / df)
    return slant * jnp.sqrt(ratio * log1p_ratio(slant**2 / df * y * y * ratio))


@jax.jit
def log_tilt(df: Array, skew: Array, negative: Array, y: Array) -> Array:
    """The log of the density's ratio to Student's."""
    return math.log(2) + log_cdf(df + 1, _signed(negative, y) * _lift(df, skew, y) * jnp.sqrt(1 + 1 / df))


def _table(df: Array, skew: Array) -> Array:
    return wedge_table(df, _signed(skew < 0, skew))


def _is_heavy(skew: Array, negative: Array) -> Array:
    """Zero skew counts as positive, as in `_table`, so that derivatives there are right."""
    return (skew < 0) == negative


def _log_tail_by(table: Array, df: Array, skew: Array, heavy: Array, y: Array, lift: Array) -> Array:
    apex, gap = y * jnp.sqrt(1 + lift**2), (y * lift) ** 2 / 2
    wedges = _cosine(skew) / math.pi * jnp.exp(log_wedge_factor(table, df, apex) - jnp.where(heavy, gap, 0))
    return jnp.log(jnp.where(heavy, tail_factor(df, y) - wedges, wedges)) - y * y / 2 - jnp.where(heavy, 0, gap)


@jax.jit
def _plain_log_tail(df: Array, skew: Array, negative: Array, y: Array) -> Array:
    return _log_tail_by(_table(df, skew), df, skew, _is_heavy(skew, negative), y, _lift(df, skew, y))


def _tail_rates(df: Array, skew: Array, negative: Array, y: Array, log_tail: Array, tilt: Array) -> tuple[Any, ...]:
    """Functions for the slopes of the tail's log in df, the skew and y. Only the first has no closed form."""

    def in_skew() -> Array:
        log_kernel = -y * y * (1 + _lift(df, skew, y) ** 2) / 2
        return _signed(negative, jnp.exp(log_kernel - log_tail)) / (math.pi * _cosine(skew))

    return (
        lambda: slope(lambda df: _plain_log_tail(df, skew, negative, y))(df),
        in_skew,
        lambda: -jnp.exp(log_score_density(df, y) + tilt - log_tail),
    )


@jax.custom_jvp
def _log_tail(df: Array, skew: Array, negative: Array, y: Array) -> Array:
    return _plain_log_tail(df, skew, negative, y)


@partial(_log_tail.defjvp, symbolic_zeros=True)
def _log_tail_jvp(primals: tuple[Array, Array, Array, Array], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    value = _log_tail(*primals)
    return value, combined(_tail_rates(*primals, value, log_tilt(*primals)), (*tangents[:2], tangents[3]))


@jax.jit
def probability(df: Array, skew: Array, x: Scaled) -> Point:
    """The cdf, for scalars."""
    negative = x.mantissa < 0
    return Point.from_log(_log_tail(df, skew, negative, _signed(negative, to_score(x)))).flip(~negative)


def _solve(df: Array, skew: Array, negative: Array, log_tail: Array) -> tuple[Array, Array]:
    """By a fixed number of secants. On the light side the unknown is the apex, whose scale does not shrink with it."""
    table, heavy, log_side = _table(df, skew), _is_heavy(skew, negative), jnp.where(negative, *_log_sides(skew))

    def straightened(log_tail: Array) -> Array:
        """Nearly the unknown itself."""
        depth = log_side - log_tail
        return depth * jnp.sqrt(2 / (jnp.abs(depth) + knee_depth(df)))

    def step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z, last, last_gap = state
        lift = staged(jnp.where(heavy, _lift(df, skew, z), 0))
        gap = straightened(_log_tail_by(table, df, skew, heavy, z, lift)) - target
        secant = jnp.where(z == last, 1, (gap - last_gap) / (z - last))
        # Once converged the secant is noise, and rounding can put the root just below 0.
        return jnp.maximum(z - gap / jnp.clip(secant, *_SLOPES), 0), z, gap

    target = jnp.maximum(straightened(log_tail), 0)
    root = loops.fori_loop(0, 5 if df.dtype == jnp.float64 else 3, step, (target, 0 * target, -target))[0]
    apex = from_score(df, root)
    y = jnp.where(heavy, root, to_score(StudentLaw(df).scaled(apex.mantissa * _cosine(skew), apex.exponent)))
    y = staged(y)
    return y, staged(log_tilt(df, skew, negative, y))


@jax.custom_jvp
@jax.jit
def _scores(df: Array, skew: Array, negative: Array, log_tail: Array) -> tuple[Array, Array]:
    """The inverse of `_log_tail` in each coordinate, and `log_tilt` there."""
    return by_coordinate(partial(_solve, df), skew, negative, log_tail)


@partial(_scores.defjvp, symbolic_zeros=True)
def _scores_jvp(primals: tuple[Array, Array, Array, Array], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    """The loop gives only slopes, so reverse mode need not run it backward."""
    df, moves, found = primals[0], (*tangents[:2], tangents[3]), _scores(*primals)
    moving = [k for k, move in enumerate(moves) if not isinstance(move, SymbolicZero)]

    def slopes(skew: Array, negative: Array, log_tail: Array, y: Array, tilt: Array) -> list[tuple[Array, Array]]:
        rates = _tail_rates(df, skew, negative, y, log_tail, tilt)
        pace, tilt_in_y = 1 / rates[2](), slope(partial(log_tilt, df, skew, negative))(y)

        def along(k: int) -> tuple[Array, Array]:
            if k == 2:
                return pace, tilt_in_y * pace
            own = slope(lambda p: log_tilt(*((df, p) if k else (p, skew)), negative, y))(skew if k else df)
            shift = -rates[k]() * pace
            return shift, own + tilt_in_y * shift

        return [along(k) for k in moving]

    table = by_coordinate(slopes, *primals[1:], *found)
    return found, tuple(sum(row[n] * moves[k] for row, k in zip(table, moving, strict=True)) for n in (0, 1))


def quantiles(df: Array, skew: Array, u: Point) -> tuple[Scaled, Array]:
    """Each coordinate's quantile, and the log of its density's ratio to Student's there."""
    negative = u.logit < jnp.subtract(*_log_sides(lax.stop_gradient(skew)))
    y, log_tilts = _scores(df, skew, negative, jnp.where(negative, u.log, u.log_complement))
    return from_score(df, _signed(negative, y)), log_tilts
