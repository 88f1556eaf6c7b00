"""The level curves of one unbatched bivariate copula, from its cdf."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.autodiff.gradients import with_value
from jaxcop._numerics.calculus.roots import implicit_level, locate_root

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula


def _cdf(c: Copula, u: Array, v: Array) -> Array:
    return c._cdf(Point.of(jnp.stack([u, v])))


def _locate(c: Copula, u: Array, t: Array) -> Array:
    def gap(depth: Array) -> Array:
        """A few roundings of slack carry the search to the far end of a stretch where C stays at t."""
        height = _cdf(c, u, jnp.exp(-depth))
        return jnp.where(height <= 0, jnp.inf, jnp.log(t) - jnp.log(height) + 4 * epsilon(t))

    # The Fréchet-Hoeffding bounds bracket it.
    ends = jnp.stack([jnp.minimum(1 - u + t, 1), t, t / u])
    low, high, guess = -jnp.log(jnp.maximum(ends, tiny(t)))
    v = jnp.exp(-locate_root(gap, low, high, guess, near=0.1, by_secants=False))
    is_axis = v < 4 * tiny(t)
    if c._has_density:  # a cdf that has only underflowed or cancelled still has mass behind it
        is_axis |= c._log_prob(Point.of(jnp.stack([u, v]) / 2)) > -jnp.inf
    return jnp.where((t == 0) & is_axis, 0, v)


def level_curve(c: Copula, u: Array, t: Array) -> Array:
    """The largest v with C(u, v) = t, for t < u < 1."""
    v = _locate(*lax.stop_gradient((c, u, t)))
    # The cdf may have a crease or a plateau here. The curve moves with the side on which it rises.
    beyond = v + jnp.where(t == 0, math.sqrt(epsilon(t)) * v * (1 - v), 64 * epsilon(t) * v)
    return with_value(v, implicit_level(lambda v: _cdf(c, u, v) - t, beyond))
