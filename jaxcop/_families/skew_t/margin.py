"""The skew t law of one coordinate.

Each side of zero is treated alone, by the size y of the score. The side that the skew points away from is light, and its
tail is twice a wedge. The heavy side's tail is twice Student's less as much, which is at most half of it. So neither
cancels, and one table serves both. It depends on the parameters alone, so a batch of rows shares it.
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
from jaxcop._families.elliptical.bivariate import conditional
from jaxcop._families.elliptical.spherical import Scaled, StudentLaw
from jaxcop._families.skew_t.scores import chance_below, from_score, log_score_density, origin, to_score
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.roots import locate_root
from jaxcop._numerics.special.student import knee_depth, tail_factor
from jaxcop._numerics.special.wedge import log_wedge_factor, wedge_table


def _cosine(skew: Array) -> Array:
    return jnp.sqrt((1 - skew) * (1 + skew))


def _signed(negative: Array, x: Array) -> Array:
    return jnp.where(negative, -x, x)


@jax.jit
def _stretched(df: Array, y: Array, factor: Array) -> Array:
    """The score of a multiple. The wedge's apex is 1/cosine times as far out as the coordinate."""
    x = from_score(df, y)
    return to_score(StudentLaw(df).scaled(x.mantissa * factor, x.exponent))


def _table(df: Array, skew: Array) -> Array:
    return wedge_table(df, _signed(skew < 0, skew))


def _is_heavy(skew: Array, negative: Array) -> Array:
    """Zero skew counts as positive, as in `_table`, so that derivatives there are right."""
    return (skew < 0) == negative


def _log_tail_by(table: Array, df: Array, skew: Array, heavy: Array, y: Array, apex: Array) -> Array:
    gap = jnp.where(heavy, (y - apex) * (y + apex) / 2, 0)
    wedges = _cosine(skew) / math.pi * jnp.exp(log_wedge_factor(table, df, apex) + gap)
    return jnp.log(jnp.where(heavy, tail_factor(df, y) - wedges, wedges)) - jnp.where(heavy, y, apex) ** 2 / 2


@jax.jit
def _plain_log_tail(df: Array, skew: Array, negative: Array, y: Array) -> Array:
    return _log_tail_by(_table(df, skew), df, skew, _is_heavy(skew, negative), y, _stretched(df, y, 1 / _cosine(skew)))


@jax.jit
def _log_tilt(df: Array, skew: Array, x: Scaled) -> Array:
    """The log of the density's ratio to Student's."""
    return math.log(2) + chance_below(conditional(StudentLaw(df), skew, x), origin(df)).log_complement


def _hazard(df: Array, skew: Array, negative: Array, y: Array, log_tail: Array) -> Array:
    return jnp.exp(log_score_density(df, y) + _log_tilt(df, skew, from_score(df, _signed(negative, y))) - log_tail)


def _drift(df: Array, skew: Array, negative: Array, y: Array, log_tail: Array, df_move: Any, skew_move: Any) -> Array:
    """How the log of the tail moves at a fixed score. Only df has no closed form."""
    change = jnp.zeros_like(log_tail)
    if not isinstance(skew_move, SymbolicZero):
        apex = _stretched(df, y, 1 / _cosine(skew))
        change += _signed(negative, jnp.exp(-apex * apex / 2 - log_tail)) / (math.pi * _cosine(skew)) * skew_move
    if not isinstance(df_move, SymbolicZero):
        change += slope(lambda df: _plain_log_tail(df, skew, negative, y))(df) * df_move
    return change


@jax.custom_jvp
def _log_tail(df: Array, skew: Array, negative: Array, y: Array) -> Array:
    return _plain_log_tail(df, skew, negative, y)


@partial(_log_tail.defjvp, symbolic_zeros=True)
def _log_tail_jvp(primals: tuple[Array, Array, Array, Array], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    value, (df_move, skew_move, _, move) = _log_tail(*primals), tangents
    change = _drift(*primals, value, df_move, skew_move)
    return value, change if isinstance(move, SymbolicZero) else change - _hazard(*primals, value) * move


@jax.custom_jvp
@jax.jit
def _score_at(df: Array, skew: Array, negative: Array, log_tail: Array) -> Array:
    """The inverse of `_log_tail`. On the light side the unknown is the apex, whose scale does not shrink with it."""
    table, cosine, heavy = _table(df, skew), _cosine(skew), _is_heavy(skew, negative)
    log_side = jnp.where(negative, *_log_sides(skew))

    def straightened(log_tail: Array) -> Array:
        """Nearly the unknown itself, so that secants need few steps."""
        depth = log_side - log_tail
        return depth * jnp.sqrt(2 / (jnp.abs(depth) + knee_depth(df)))

    def gap(z: Array) -> Array:
        apex = jnp.where(heavy, _stretched(df, z, 1 / cosine), z)
        return straightened(_log_tail_by(table, df, skew, heavy, z, apex)) - target

    target = straightened(log_tail)
    # Rounding can put the root just below 0.
    root = locate_root(gap, -(epsilon(df) ** 0.7), 1 + jnp.sqrt(-2 * log_tail), target, math.inf, by_secants=True)
    return jnp.where(heavy, root, _stretched(df, root, cosine))


@partial(_score_at.defjvp, symbolic_zeros=True)
def _score_at_jvp(primals: tuple[Array, Array, Array, Array], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    (df, skew, negative, log_tail), (df_move, skew_move, _, move), y = primals, tangents, _score_at(*primals)
    change = _drift(df, skew, negative, y, log_tail, df_move, skew_move)
    change = change if isinstance(move, SymbolicZero) else change - move
    return y, change * (1 / _hazard(df, skew, negative, y, log_tail))


def _log_sides(skew: Array) -> tuple[Array, Array]:
    """The log of the mass below zero, and above."""
    return jnp.log(jnp.arccos(skew) / math.pi), jnp.log(jnp.arccos(-skew) / math.pi)


@jax.jit
def probability(df: Array, skew: Array, x: Scaled) -> Point:
    """The cdf, for scalars."""
    negative = x.mantissa < 0
    return Point.from_log(_log_tail(df, skew, negative, _signed(negative, to_score(x)))).flip(~negative)


def _quantile(df: Array, skew: Array, u: Point) -> tuple[Scaled, Array]:
    negative = u.logit < jnp.subtract(*_log_sides(lax.stop_gradient(skew)))
    x = from_score(df, _signed(negative, _score_at(df, skew, negative, jnp.where(negative, u.log, u.log_complement))))
    return x, _log_tilt(df, skew, x)


def by_coordinate(fn: Callable[..., Any], *vectors: Any) -> Any:
    """A loop rather than `vmap`: a batch's rows stay on the last axis, and a coordinate's table is a set of scalars."""
    return loops.scan(lambda _, entries: (None, fn(*entries)), None, vectors)[1]


@jax.jit
def quantiles(df: Array, skew: Array, u: Point) -> tuple[Scaled, Array]:
    """Each coordinate's quantile, and the log of its density's ratio to Student's there."""
    return by_coordinate(partial(_quantile, df), skew, u)
