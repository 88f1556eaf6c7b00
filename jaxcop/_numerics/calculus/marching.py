"""Adaptive sums over cells of the unit interval, for integrands that need a rule of their own.

Unlike `adaptive.integral`, this keeps no list of panels, so it can follow any number of jumps down
to rounding. Cells are refined until the derivatives have settled too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.autodiff.slopes import along, with_slopes

# cell(arguments, low, high, trial) estimates the integral over [low, high]. A trial is only compared
# with its parts and never summed, so it may add a term whose sole purpose is to force a split.
Estimate = Callable[[Any, Array, Array, Array], Array]

MAX_STEPS = 2**14
_WIDEST = 0.118  # not a simple fraction, so that the nodes miss the creases of regular grids
_SPLIT = 0.4  # off centre, so that no symmetry can make the parts agree with the whole


def depth(x: Array) -> float:
    """How near to 0 features are resolved. Two derivatives of a peak there do not overflow."""
    return tiny(x) ** (1 / 3)


class Accuracy(NamedTuple):
    """`noise` is the absolute error of the integrand. If `steep`, rounding is magnified by 1/width."""

    noise: float = 0.0
    steep: bool = False


class _March(NamedTuple):
    low: Array
    width: Array
    total: Array
    steps: Array


def _march(cell: Callable[..., Array], stops: Array, accuracy: Accuracy) -> Array:
    """Sum cells from left to right, narrowing each until it agrees with its two parts. No memory grows."""
    eps, end = epsilon(stops), jnp.max(stops)
    trials = jnp.array([1, 0, 0], stops.dtype)

    def step(s: _March) -> _March:
        high = jnp.minimum(s.low + s.width, jnp.min(jnp.where(stops > s.low, stops, end)))
        width = high - s.low
        middle = s.low + _SPLIT * width
        whole, left, right = jax.vmap(cell)(jnp.stack([s.low, s.low, middle]), jnp.stack([high, middle, high]), trials)
        parts = left + right
        size = 1 + jnp.max(jnp.abs(s.total))
        allowed = (4 * eps + eps**0.85 + 4 * accuracy.noise) * (size + jnp.max(jnp.abs(parts)))
        allowed += size * eps / width if accuracy.steep else 0
        done = ~(jnp.max(jnp.abs(whole - parts)) > allowed) | (width <= 8 * eps * jnp.maximum(s.low, depth(width)))
        wider = jnp.minimum(jnp.maximum(3 * width, s.width), _WIDEST)
        return _March(
            jnp.where(done, high, s.low),
            jnp.where(done, wider, width / 3),
            jnp.where(done, s.total + parts, s.total),
            s.steps + 1,
        )

    zero = jnp.zeros((), stops.dtype)
    start = _March(
        zero, zero + _WIDEST, jnp.zeros(jax.eval_shape(cell, zero, zero, zero).shape, zero.dtype), jnp.int32(0)
    )
    last = lax.while_loop(lambda s: (s.low < end) & (s.steps < MAX_STEPS), step, start)
    return nan_unless(last.low >= end, last.total)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(accuracy: Accuracy, cell: Partial, stops: Array) -> Array:
    return _march(lambda *where: jnp.ravel(cell(*where)), stops, accuracy)


def _integrals_jvp(accuracy: Accuracy, primals: tuple[Partial, Array], tangents: Any) -> tuple[Array, Array]:
    """The values come along with the slopes, so that the slopes see every feature that they do."""
    cell, moves = with_slopes(primals[0], tangents[0])
    table = _integrals(accuracy, cell, primals[1]).reshape(1 + len(moves), -1)
    return table[0], along(moves, table[1:])


_integrals.defjvp(_integrals_jvp, symbolic_zeros=True)


def integrate_cells(cell: Estimate, arguments: Any, stops: Array, accuracy: Accuracy) -> Array:
    """The limit of the sum of a scalar `cell` over ever finer partitions of [0, max(stops)] that include `stops`.

    Its derivatives of every order, in the pytree `arguments` and in what `cell` closes over, are
    the same limit for the derivatives of `cell`. It is NaN if the steps run out.
    """
    zero = jnp.zeros((), stops.dtype)
    closed, captured = jax.closure_convert(cell, arguments, zero, zero, zero)
    bound = Partial(lambda arguments, captured, *where: closed(arguments, *where, *captured), arguments, captured)
    return _integrals(accuracy, bound, lax.stop_gradient(stops))[0]
