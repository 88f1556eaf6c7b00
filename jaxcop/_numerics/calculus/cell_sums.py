"""Adaptive sums over cells of the unit interval, for integrands that need a rule of their own.

Any number of jumps is followed down to rounding, and cells are refined until the derivatives have
settled too.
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
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.autodiff.search_rules import along, bind, with_slopes
from jaxcop._numerics.calculus.adaptive import Panel, refine
from jaxcop._numerics.loops import varying_with

# cell(arguments, low, high, trial) estimates the integral over [low, high]. A trial is only compared
# with its parts and never summed, so it may add a term whose sole purpose is to force a split.
Estimate = Callable[[Any, Array, Array, Array], Array]

_MAX_SPLITS = 2**13
# Taken from the right, cells wait only along the way down to one feature, which is about 70 splits long.
_SLOTS = 96
_WIDEST = 0.1967  # not a simple fraction, so that the nodes miss the creases of regular grids
_SPLIT = 0.4  # off centre, so that no symmetry can make the parts agree with the whole


def depth(x: Array) -> float:
    """How near to 0 features are resolved. Two derivatives of a peak there do not overflow."""
    return tiny(x) ** (1 / 3)


class Accuracy(NamedTuple):
    """`noise` is the absolute error of the integrand. If `steep`, rounding is magnified by 1/width."""

    noise: float = 0.0
    steep: bool = False


def _compared(cell: Callable[..., Array], accuracy: Accuracy, low: Array, high: Array, total: Array) -> Panel:
    """The sum of a cell's two parts, which is resolved if the whole agrees with it."""
    eps, width, trials = epsilon(low), high - low, jnp.array([1, 0, 0], low.dtype)
    middle = low + _SPLIT * width
    whole, left, right = jax.vmap(cell)(jnp.stack([low, low, middle]), jnp.stack([high, middle, high]), trials)
    parts, size = left + right, 1 + jnp.max(jnp.abs(total))
    allowed = (4 * eps + eps**0.85 + 4 * accuracy.noise) * (size + jnp.max(jnp.abs(parts)))
    allowed += size * eps / width if accuracy.steep else 0
    unresolved = (jnp.max(jnp.abs(whole - parts)) > allowed) & (width > 8 * eps * jnp.maximum(low, depth(low)))
    return Panel(jnp.where(width > 0, parts, 0), jnp.where(unresolved, high, 0), jnp.zeros_like(low))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(accuracy: Accuracy, cell: Partial, stops: Array) -> Array:
    def flat(*where: Array) -> Array:
        return jnp.ravel(cell(*where))

    zero, regular = jnp.zeros((), stops.dtype), jnp.asarray(np.arange(0, 1, _WIDEST), stops.dtype)
    edges = jnp.sort(jnp.concatenate([jnp.minimum(regular, jnp.max(stops)), stops]))
    empty = Panel(jnp.zeros(jax.eval_shape(flat, zero, zero, zero).shape, zero.dtype), zero, zero)
    found = refine(partial(_compared, flat, accuracy), edges, empty, split=_SPLIT, slots=_SLOTS, splits=_MAX_SPLITS)
    return nan_unless(found.is_resolved, found.total)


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
    arguments, zero, stops = varying_with(lambda: cell(arguments, zero, zero, zero), (arguments, zero, stops))
    return _integrals(accuracy, bind(cell, arguments, zero, zero, zero), lax.stop_gradient(stops))[0]
