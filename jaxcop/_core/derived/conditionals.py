"""Densities and conditional distributions, derived from the cdf alone.

Every function takes one unbatched copula and one point.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.derived.corners import corner_sum
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, total
from jaxcop._numerics.autodiff.gradients import forbid_gradient, nan_gradient_unless, nan_unless
from jaxcop._numerics.autodiff.slopes import value_and_slope
from jaxcop._numerics.calculus.quadrature import sobol_points
from jaxcop._numerics.calculus.roots import implicit_level, locate_level
from jaxcop._numerics.cpu_loops import staged

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula

Axes = tuple[int, ...]
Surface = Callable[[Point], Array]

# Each mixed derivative doubles the size of the program.
MAX_DERIVATIVES = 8
_SINGULAR_MASS_POINTS = 2**15
# Twice the error of `singular_mass` for a user's function.
NEGLIGIBLE_MASS = 2e-3


def axis_mask(dim: int, axes: Axes) -> np.ndarray:
    return np.isin(np.arange(dim), axes)


def free_axes(dim: int, given: Axes) -> Axes:
    return tuple(sorted(set(range(dim)).difference(given)))


def _along(u: Point, axis: int, offset: Array) -> Point:
    return u.shift(jnp.where(np.arange(len(u)) == axis, offset, 0))


def _value_and_slope(fn: Surface, u: Point, axis: int, offset: Array) -> tuple[Array, Array]:
    return value_and_slope(lambda t: fn(_along(u, axis, t)), offset)


def derivative(fn: Surface, axis: int) -> Surface:
    """∂fn/∂u[axis]."""
    return lambda u: _value_and_slope(fn, u, axis, jnp.zeros((), u.value.dtype))[1]


def _straddle(u: Point, axis: int, least: float = 0) -> Array:
    """Two offsets just wide enough to enclose a jump that the root finder has located, or `least` wide."""
    x = lax.stop_gradient(u[axis])
    reach = 32 * epsilon(x.value) * x.value * (1 - x.log)
    reach = jnp.maximum(reach, jnp.minimum(least, x.value / 2)) if least else reach
    return jnp.stack([-reach, jnp.minimum(reach, x.complement / 2)])


def _across(fn: Surface, u: Point, axis: int, least: float = 0) -> tuple[Array, Array]:
    """`fn` and its slope on either side of u[axis]."""
    return jax.vmap(lambda offset: _value_and_slope(fn, u, axis, offset))(_straddle(u, axis, least))


def _jumps(fn: Surface, u: Point, axis: int, least: float = 0) -> Array:
    """Whether `fn` rises at u[axis] by more than its slope and rounding explain."""
    (below, above), slopes = _across(fn, u, axis, least)
    explained = 2 * jnp.ptp(_straddle(u, axis, least)) * jnp.max(slopes)
    return above - below > explained + math.sqrt(epsilon(above)) * jnp.maximum(jnp.abs(above), 1)


def _mass_at(fn: Surface, axis: int, at_atom: Array) -> Surface:
    """The jump of `fn` along an axis where there is an atom, and its slope elsewhere."""

    def mass(u: Point) -> Array:
        (below, above), slopes = _across(fn, u, axis)
        return jnp.where(at_atom, above - below, slopes.mean())

    return mass


def _limit_order(copula: Copula, order: int) -> None:
    if order > MAX_DERIVATIVES:
        raise ValueError(
            f"{copula._name} has no closed form here, so this needs a mixed derivative of order {order} of "
            f"its cdf, and the limit is {MAX_DERIVATIVES}. Use a margin, or from_generator if it is Archimedean."
        )


def log_prob(copula: Copula, u: Point) -> Array:
    _limit_order(copula, copula.dim)
    fn: Surface = copula._cdf
    for axis in range(copula.dim):
        fn = derivative(fn, axis)
    density = fn(u)
    # Below zero by more than rounding, the function is not a copula and has no density.
    return nan_unless(density > -math.sqrt(epsilon(density)), log_or_minus_inf(density))


def hfunc(copula: Copula, u: Point, given: Axes) -> Array:
    """The cdf differentiated along the given axes, over the same for their margin.

    Given coordinates can lie on a singular part of their own margin. The derivative along such
    an axis is then infinite, and the jump takes its place in both numerator and denominator.
    """
    _limit_order(copula, len(given))
    fn = derivative(copula._cdf, given[0])
    for count, axis in enumerate(given[1:], start=2):
        if copula._has_density:
            fn = derivative(fn, axis)
        else:
            margin = u.at_one(~axis_mask(copula.dim, given[:count]))
            fn = _mass_at(fn, axis, _jumps(fn, margin, axis))
    if len(given) == 1:
        return fn(u)
    joint, marginal = jax.vmap(fn)(Point.stack([u, u.at_one(~axis_mask(copula.dim, given))]))
    # Outside the margin's support every law is a version of the conditional one: take independence.
    outside = marginal <= 0
    independent = jnp.prod(u[free_axes(copula.dim, given)].value)
    return jnp.where(outside, independent, joint / jnp.where(outside, 1, marginal))


def hinv(copula: Copula, u: Point, given: Axes) -> Array:
    """The generalised inverse of `_hfunc`, with the right derivative at an atom too.

    An atom lies on a crease of the cdf, so it moves as the equation "both sides agree" says.
    With several given coordinates there is no such equation, and the derivative is NaN.
    """
    (free,) = free_axes(copula.dim, given)
    level = u.value[free]

    def h(point: Point) -> Array:
        return copula._hfunc(point, given)

    def placed(v: Array) -> Point:
        return u.set(free, Point.of(v))

    root = locate_level(lambda v: h(placed(v)), level)
    if copula._has_density:
        return implicit_level(lambda v: h(placed(v)) - level, root)
    at_atom, offsets = _jumps(h, placed(root), free), _straddle(placed(root), free)

    def equation(v: Array) -> Array:
        smooth = h(placed(v)) - level
        if len(given) > 1:
            return jnp.where(at_atom, v, smooth)
        below, above = jax.vmap(lambda offset: copula._cdf(placed(v + offset)))(offsets)
        return jnp.where(at_atom, above - below, smooth)

    v = implicit_level(equation, root)
    if len(given) == 1:
        return v
    return nan_gradient_unless(~at_atom, v, (copula, u.value))


def _leading(copula: Copula, count: int) -> Copula:
    return copula if count == copula.dim else copula._margin(tuple(range(count)))


def rosenblatt(copula: Copula, u: Point) -> Array:
    steps = (_leading(copula, k + 1)._hfunc(u[: k + 1], tuple(range(k))) for k in range(1, copula.dim))
    return jnp.stack([u.value[0], *map(staged, steps)])


def inverse_rosenblatt(copula: Copula, w: Point, known: int) -> Array:
    for k in range(known, copula.dim):
        w = w.set(k, Point.of(staged(_leading(copula, k + 1)._hinv(w[: k + 1], tuple(range(k))))))
    return w.value


def orthant(copula: Copula, u: Point, above: Axes) -> Array:
    """Inclusion and exclusion over the axes in `above`."""
    flipped = axis_mask(copula.dim, above)
    if len(above) < copula.dim:
        return corner_sum(lambda kept: copula._cdf(u.at_one(flipped & ~kept)), copula.dim, above)
    # Sum complements, which are as small as the answer can be, rather than numbers near 1.
    joint = corner_sum(lambda kept: copula._cdf_complement(u.at_one(~kept)), copula.dim, above, skip=2)
    return total(u.complement) - joint


def is_atom(copula: Copula, u: Point) -> Array:
    """Whether the last coordinate's law, given the others, has an atom at u."""
    last = copula.dim - 1
    # A formula that adds a small coordinate to a large one places a jump only to many absolute roundings.
    return _jumps(lambda p: copula._hfunc(p, tuple(range(last))), u, last, epsilon(u.value) ** 0.75)


def share_of_draws(is_singular: Callable[[Any, Array], Array], copula: Copula, uniforms: int) -> Array:
    """A singular mass, as the share of quasi-random rows of that many uniforms that `is_singular(copula, row)`."""
    copula = forbid_gradient(copula, f"{copula._name}'s singular mass is found by counting, so it has no gradient.")
    rows = jnp.asarray(sobol_points(_SINGULAR_MASS_POINTS, uniforms), copula._dtype)
    return jnp.mean(jax.vmap(partial(is_singular, copula))(rows), dtype=copula._dtype)


def lands_on_atom(c: Copula, w: Array) -> Array:
    """Whether some coordinate does, of the draw from these uniforms."""
    u = Point.of(c._inverse_rosenblatt(Point.of(w), 1))
    return jnp.any(jnp.stack([is_atom(_leading(c, k), u[:k]) for k in range(2, c.dim + 1)]))


def singular_mass(copula: Copula) -> Array:
    return share_of_draws(lands_on_atom, copula, copula.dim)
