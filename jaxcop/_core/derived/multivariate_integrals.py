"""Means over the cube and over a copula's own mass, in more than two dimensions, by fixed rules."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.derived.sampling import drawing_order, guarded, over_points
from jaxcop._core.point import Point
from jaxcop._numerics.calculus.quadrature import gauss_legendre, sobol_points

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula

_BATCH = 256


def has_costly_cdf(c: Copula) -> bool:
    """Whether each value of the cdf is itself a cubature."""
    return c._cdf_error > 1e-9


def map_in_batches(fn: Callable[[Any], Array], rows: Any) -> Array:
    """`vmap(fn)(rows)` in bounded memory, in reverse mode too."""
    return lax.map(jax.checkpoint(fn), rows, batch_size=_BATCH)


@cache
def _rule(dim: int, budget: int) -> tuple[np.ndarray, np.ndarray]:
    """While it is affordable, a Gauss rule on each simplex of ordered coordinates; then Sobol points.

    Positive dependence puts its creases where two coordinates are equal: between the simplices.
    """
    count = int((budget / math.factorial(dim)) ** (1 / dim))
    if count < dim:
        return sobol_points(budget // 2, dim), np.full(budget // 2, 2 / budget)
    line = gauss_legendre(count)
    ratios = np.array(list(itertools.product(line.nodes, repeat=dim)))
    descending = np.cumprod(ratios, 1)
    weights = np.prod(list(itertools.product(line.weights, repeat=dim)), 1) * descending[:, :-1].prod(1)
    orders = list(itertools.permutations(range(dim)))
    return np.concatenate([descending[:, order] for order in orders]), np.tile(weights, len(orders))


def cube_rule(c: Copula) -> tuple[Array, Array]:
    """Points of the cube and their weights, as many as the cost of the copula's cdf allows."""
    points, weights = _rule(c.dim, 2**13 if has_costly_cdf(c) else 2**17)
    return jnp.asarray(points, c._dtype), jnp.asarray(weights, c._dtype)


def over_cube(fn: Callable[[Point], Array], c: Copula) -> Array:
    """∫ fn(u) du, for an `fn` that evaluates the copula's cdf."""
    points, weights = cube_rule(c)
    return jnp.sum(weights * map_in_batches(lambda u: fn(Point.of(u)), points))


def moving_draws(c: Copula, count: int, dtype: np.dtype) -> Array:
    """The same quasi-random draws on every call, with the gradient of samples."""
    order = drawing_order(c)
    reordered = guarded(c).margin(order)
    draws = over_points(lambda w: reordered._inverse_rosenblatt(w, 1), jnp.asarray(sobol_points(count, c.dim), dtype))
    return draws[:, np.argsort(order)]


def spread_draws(c: Copula, count: int, dtype: np.dtype) -> Array:
    """The same draws from a copula on every call, with no gradient.

    They are quasi-random, unless that would take high derivatives of a singular cdf.
    """
    c = lax.stop_gradient(c)
    if c.dim > 5 and not c._has_density:
        return c._sample(jax.random.key(0), (4 * count,)).astype(dtype)
    return moving_draws(c, count, dtype)
