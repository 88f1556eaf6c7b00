"""Measures of one unbatched copula of any dimension, for copulas that state no closed form."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.derived.bivariate_integrals import excess, mass_under_level, over_square, slope_product
from jaxcop._core.derived.multivariate_integrals import has_costly_cdf, map_in_batches, over_cube, spread_draws
from jaxcop._core.point import Point, on_diagonal
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import product
from jaxcop._numerics.arrays import float_dtype
from jaxcop._numerics.autodiff.gradients import forbid_gradient, with_value
from jaxcop._numerics.autodiff.search_rules import first_order
from jaxcop._numerics.calculus.limits import slope_at_zero

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula

# The survival function may cost 2^dim values of the cdf.
_MAX_DIM_FOR_SURVIVAL = 8
_DRAWS = 2**15
_DRAWS_FOR_A_COSTLY_CDF = 2**12


def both_orthants(c: Copula, lower: Point, upper: Point) -> Array:
    """P(U ≤ lower) + P(U > upper)."""
    return c._cdf(lower) + c._orthant(upper, tuple(range(c.dim)))


def from_agreement(probability: Array, dim: int) -> Array:
    """The chance that `dim` signs all agree, rescaled so that fair coins give 0 and certainty 1."""
    by_chance = 0.5 ** (dim - 1)
    return (probability - by_chance) / (1 - by_chance)


def mean_over_pairs(measure: Callable[..., Array], *copulas: Copula) -> Array:
    """Three signs agree in all three pairs or in just one, so the pairs determine their concordance."""
    return jnp.stack([measure(*(c._margin(pair) for c in copulas)) for pair in ((0, 1), (0, 2), (1, 2))]).mean()


def _draws_for(c: Copula, source: Copula) -> Array:
    """Draws from `source` at which to evaluate the cdf of `c`."""
    count = _DRAWS_FOR_A_COSTLY_CDF if has_costly_cdf(c) else _DRAWS
    return spread_draws(source, count, float_dtype((c, source)))


def _mean_cdf(arguments: tuple[Copula, Array]) -> Array:
    c, draws = arguments
    return map_in_batches(lambda u: c._cdf(Point.of(u)), draws).mean()


def _mean_orthants(arguments: tuple[Copula, Array]) -> Array:
    """With the draws held still, this has the derivative of P(concordance) in the copula.

    A draw on a crease is shaken off it, in opposite directions for the two orthants, since it is
    the mean of the two sides that counts.
    """
    c, draws = arguments
    shakes = jax.random.normal(jax.random.key(0), draws.shape, draws.dtype) * math.sqrt(epsilon(draws))

    def at(row: tuple[Array, Array]) -> Array:
        u, shake = row[0], row[1] * row[0] * (1 - row[0])
        return both_orthants(c, Point.of(u + shake), Point.of(u - shake))

    return map_in_batches(at, (draws, shakes)).mean()


def concordance(*copulas: Copula) -> Array:
    """The concordance function Q of two copulas, or of one with itself."""
    dim = copulas[0].dim
    if dim == 2:
        return 1 - 4 * slope_product(1, copulas)
    if dim == 3:
        return mean_over_pairs(concordance, *copulas)
    turns = zip(copulas, copulas[::-1], strict=True)
    below = [first_order(_mean_cdf, _mean_orthants, (a, _draws_for(a, b))) for a, b in turns]
    return from_agreement(below[0] + below[-1], dim)


def kendall_tau(copula: Copula) -> Array:
    """Q(C, C)."""
    return mean_over_pairs(lambda c: c._kendall_tau(), copula) if copula.dim == 3 else concordance(copula)


def _orthant_excess(c: Copula) -> Array:
    return over_cube(lambda u: both_orthants(c, u, u) - product(u.value) - product(u.complement), c)


def _orthant_excess_by_draws(c: Copula) -> Array:
    u = spread_draws(c, _DRAWS, c._dtype)
    return jnp.mean(product(u) + product(1 - u)) - 0.5 ** (c.dim - 1)


def spearman_rho(copula: Copula) -> Array:
    """The volume between C and Π plus that between their survival functions, relative to M's."""
    dim = copula.dim
    if dim == 2:
        return 12 * over_square(Partial(excess, copula), copula._dtype)
    if dim == 3:
        return mean_over_pairs(lambda c: c._spearman_rho(), copula)
    by_draws = has_costly_cdf(copula) or dim > _MAX_DIM_FOR_SURVIVAL
    volume = first_order(_orthant_excess_by_draws if by_draws else _orthant_excess, _orthant_excess, copula)
    return volume / (2 / (dim + 1) - 0.5 ** (dim - 1))


def corner_mass(copula: Copula, corner: tuple[bool, ...], t: Array) -> Array:
    """P(U is within t of a corner in every coordinate)."""
    u = Point.of(on_diagonal(t, copula.dim)).flip(np.array(corner))
    return copula._orthant(u, tuple(k for k, upper in enumerate(corner) if upper)) if any(corner) else copula._cdf(u)


def tail_coefficient(copula: Copula, corner: tuple[bool, ...]) -> Array:
    """The limit of the corner's mass over t, or NaN if it has not settled."""
    mass = Partial(lambda copula, t: corner_mass(copula, corner, t), copula)
    estimate = slope_at_zero(mass, copula._dtype, deep=not any(corner))
    return with_value(jnp.clip(estimate, 0, 1), estimate)


def share_up_to(ordered: Array, level: Array) -> Array:
    """The share of sorted values that are at most `level`, whichever way those equal to it were rounded."""
    count = jnp.searchsorted(ordered, level + 4 * epsilon(level), "right")
    return count.astype(level.dtype) / len(ordered)


def kendall_distribution(copula: Copula, t: Point) -> Array:
    """P(C(U) ≤ t)."""
    if copula.dim == 2:
        return mass_under_level(copula, t)
    reason = f"Above two dimensions {copula._name}'s Kendall distribution is found by counting, so it has no gradient."
    copula, level = forbid_gradient((copula, t.value), reason)
    levels = jnp.sort(map_in_batches(lambda u: copula._cdf(Point.of(u)), _draws_for(copula, copula)))
    return share_up_to(levels, level)
