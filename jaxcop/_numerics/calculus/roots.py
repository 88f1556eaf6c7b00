"""One bracketed Newton solver, differentiated by the implicit function theorem.

Everything is written for one scalar equation; `vmap` solves many.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, interior, tiny
from jaxcop._numerics.autodiff.slopes import value_and_slope

Scalar = Callable[[Array], Array]

# Enough for bisection alone to close any bracket that the library uses.
_MAX_STEPS = 200


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    low_is_nan: Array
    last: tuple[Array, Array]
    last_move: Array
    move_before_last: Array
    done: Array
    steps: Array


def locate_root(fn: Scalar, low: ArrayLike, high: ArrayLike, guess: Array, near: float, by_secants: bool) -> Array:
    """`find_root` with no derivative, which spares the tracing of one."""
    eps = epsilon(guess)

    def step(s: _Search) -> _Search:
        if by_secants:
            value = fn(s.x)
            slope = jnp.where(s.steps == 0, 1, (value - s.last[1]) / (s.x - s.last[0]))
        else:
            value, slope = value_and_slope(fn, s.x)
        # Formulas overflow toward zero, so NaN counts as below; a bracket that closes on it has no root.
        above = value >= 0
        low, high = jnp.where(above, s.low, s.x), jnp.where(above, s.x, s.high)
        low_is_nan = jnp.where(above, s.low_is_nan, jnp.isnan(value))
        move, scale = -value / slope, jnp.maximum(jnp.abs(s.x), 1)
        usable = (slope > 0) & jnp.isfinite(slope) & (low <= s.x + move) & (s.x + move <= high)
        # The error after a Newton step is about the step squared, so this one reaches rounding.
        converged = usable & (jnp.abs(move) <= eps ** (2 / 3) * scale) & (jnp.abs(value) <= near)
        newton = converged | (usable & (2 * jnp.abs(move) <= s.move_before_last))
        closed = high - low <= 2 * eps * scale
        x = jnp.where(newton, s.x + move, jnp.where(closed, high, (low + high) / 2))
        x = jnp.where(closed & low_is_nan & ~newton, jnp.nan, x)
        done = converged | closed | jnp.isnan(x)
        return _Search(x, low, high, low_is_nan, (s.x, value), jnp.abs(x - s.x), s.last_move, done, s.steps + 1)

    low, high, no = jnp.zeros_like(guess) + low, jnp.zeros_like(guess) + high, jnp.bool_(False)
    start = _Search(jnp.clip(guess, low, high), low, high, no, (low, low), high - low, high - low, no, jnp.int32(0))
    return loops.while_loop(lambda s: ~s.done & (s.steps < _MAX_STEPS), step, start).x


def _divide_by_slope(linear: Scalar, y: Array) -> Array:
    return y / linear(jnp.ones_like(y))


def implicit_root(fn: Scalar, root: Array) -> Array:
    """`root`, a known solution of fn(x) = 0, with its derivatives of every order taken from `fn`."""
    return lax.custom_root(fn, lax.stop_gradient(root), lambda _, x: x, _divide_by_slope)


def find_root(
    fn: Scalar, low: ArrayLike, high: ArrayLike, guess: Array, near: float = math.inf, by_secants: bool = False
) -> Array:
    """The smallest x in [low, high] with fn(x) ≥ 0, for a non-decreasing `fn`.

    The tolerance is absolute below |x| = 1, so solve for a logarithm where small roots matter.
    The derivative is right where `fn` crosses zero with a positive slope. Beside a pole, Newton's
    steps are short although the root is far, so they are trusted only where |fn| is at most `near`.
    Going `by_secants` takes a few more steps, and spares a long `fn` the compiling of its slope.
    """
    return lax.custom_root(fn, guess, lambda f, x: locate_root(f, low, high, x, near, by_secants), _divide_by_slope)


def _logit(p: Array) -> Array:
    return jnp.log(p) - jnp.log1p(-p)


def locate_level(fn: Scalar, level: Array, guess: Array | None = None) -> Array:
    """inf{x: fn(x) ≥ level} for a non-decreasing map of (0, 1) into [0, 1], with no derivative.

    On logit scales both tails are resolved, and most distribution functions are nearly straight.
    """

    def gap(x: Array) -> Array:
        return _logit(jnp.clip(fn(interior(jax.nn.sigmoid(x))), 0, 1)) - _logit(level)

    low, high = jnp.log(jnp.full_like(level, tiny(level))), -jnp.log(jnp.full_like(level, epsilon(level) / 2))
    root = find_root(gap, low, high, _logit(level if guess is None else guess), near=0.1)
    return lax.stop_gradient(interior(jax.nn.sigmoid(root)))


def implicit_level(fn: Scalar, root: Array) -> Array:
    """`implicit_root` for a root from `locate_level`.

    Where `fn` is flat to working precision, as it is once a tail has underflowed, the root is
    the edge of that plateau, and is held still rather than given the derivative 0/0.
    """
    slope = lax.stop_gradient(value_and_slope(fn, root)[1])
    moves = (slope != 0) & jnp.isfinite(slope) & (root > 4 * tiny(root))
    anchor = jnp.where(moves, root, 0.5)
    return jnp.where(moves, implicit_root(lambda x: jnp.where(moves, fn(x), x), anchor), root)


def invert_unit(fn: Scalar, level: Array, guess: Array | None = None) -> Array:
    """`locate_level` with an implicit derivative, which is right where `fn` does not jump."""
    return implicit_level(lambda x: fn(x) - level, locate_level(fn, level, guess))
