"""Values, slopes and plateaus of a user's function on the unit interval, which may have kinks."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._core.parameters.functions import call_scalar
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arrays import is_float
from jaxcop._numerics.autodiff.gradients import nan_gradient_unless
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.limits import limit_at_zero

Curve = Callable[[Array], Array]

_PLATEAU_CELLS = 256


def elementwise(fn: Callable[..., Any]) -> Curve:
    """A user's function of one number, for arrays of any shape."""
    return jnp.vectorize(lambda t: call_scalar(fn, t))


def final_slope(fn: Any) -> Array:
    """The left derivative at 1 of a function held as a module, or NaN if its slopes have not settled there."""
    nearest = float(np.finfo(fn._dtype).eps)
    return limit_at_zero(Partial(lambda fn, t: slope(elementwise(fn))(1 - t), fn), fn._dtype, (nearest,))


def guard_gaps(x: Array, fn: Any, laws: Callable[[Curve], tuple[Curve, ...]]) -> Array:
    """`x`, made from quantiles of the distribution functions `laws(fn)`, with a NaN gradient if they jump.

    A quantile jumps across a plateau. The derivative of each sample misses the mass that crosses
    when the plateau's level moves. Only at the levels 0 and 1 is that commonly not the case.
    """
    grid = (jnp.arange(_PLATEAU_CELLS, dtype=x.dtype) + 0.618) / _PLATEAU_CELLS  # off the kinks at round numbers

    def levels_of(fn: Any) -> Array:
        return jnp.stack([law(grid) for law in laws(elementwise(fn))])

    levels, noise = levels_of(fn), 8 * epsilon(x)
    flat = jnp.diff(levels) <= noise * levels[:, 1:]
    inside = flat & (levels[:, 1:] > 0) & (levels[:, 1:] < 1 - noise)
    pull = jax.grad(lambda fn: jnp.sum(jnp.where(flat, levels_of(fn)[:, :-1], 0)), allow_int=True)
    drift = sum(jnp.abs(leaf).sum() for leaf in jax.tree.leaves(pull(lax.stop_gradient(fn))) if is_float(leaf))
    return nan_gradient_unless(~inside.any() & (drift <= math.sqrt(noise)), x, levels)
