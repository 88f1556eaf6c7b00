"""Slopes, integrals and plateaus of a user's function on the unit interval, which may have kinks."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcop._core.functions import call_scalar
from jaxcop._core.module import is_float
from jaxcop._numerics.floats import epsilon, interior, tiny
from jaxcop._numerics.gradients import nan_gradient_unless
from jaxcop._numerics.quadrature import Rule, gauss_legendre

Curve = Callable[[Array], Array]

_PLATEAU_CELLS = 256


def elementwise(fn: Callable[..., Any]) -> Curve:
    """A user's function of one number, for arrays of any shape."""
    return jnp.vectorize(lambda t: call_scalar(fn, t))


def off_face(t: Array) -> Array:
    """Few formulas can be differentiated at the smallest float, which is what stands for 0."""
    return t + (t <= tiny(t)).astype(t.dtype) * epsilon(t) ** 2


def slope(curve: Curve) -> Curve:
    """The derivative of an elementwise function."""
    return lambda t: jax.jvp(curve, (t,), (jnp.ones_like(t),))[1]


def final_slope(fn: Any) -> Array:
    """The left derivative at 1 of a function held as a module."""
    return slope(elementwise(fn))(interior(jnp.ones((), fn._dtype)))


@cache
def fine_rule() -> Rule:
    """Panels narrow enough for a kink to cost about 1e-8, and crowded toward the ends for powers."""
    base = gauss_legendre(4, 1024)
    nodes = np.sin(np.pi / 2 * base.nodes) ** 2
    weights = base.weights * np.sin(np.pi * base.nodes)
    return Rule(nodes, nodes[::-1], weights / weights.sum())


def unit_integral(curve: Curve, dtype: DTypeLike) -> Array:
    """∫ over [0, 1] of an elementwise function. It must not jump, or its gradient misses the jump's motion."""
    nodes, _, weights = fine_rule().cast(dtype)
    return jnp.sum(weights * curve(interior(nodes)))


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
