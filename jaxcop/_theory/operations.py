"""Bounds on the distribution of functions of two variables other than their sum."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._analysis.measures import compiled
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._models.aggregates import Margins, greatest, quantile_along
from jaxcop._models.margins.base import Univariate, plain
from jaxcop._models.margins.foreign import as_margin
from jaxcop._models.margins.ladders import quantiles
from jaxcop._numerics.arithmetic.floats import epsilon, noise
from jaxcop._numerics.arrays import as_factor, as_floats, float_dtype, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.bisection import bisect
from jaxcop._numerics.calculus.roots import implicit_root


def _share_within(operation: Any, is_swapped: bool, x: Array, other: Univariate, z: Array) -> Array:
    """P(operation(x, Y) ≤ z)."""

    def gap(operation: Any, x: Array, z: Array, y: Array) -> Array:
        return call_scalar(operation, *((y, x) if is_swapped else (x, y))) - z

    held, reach = partial(gap, *lax.stop_gradient((operation, x, z))), -np.log(epsilon(x))
    low, high = quantiles(lax.stop_gradient(other), jnp.array([-reach, reach], x.dtype))
    none, every = held(low) > 0, held(high) <= 0
    y = bisect(lambda y: held(y) > 0, low, high)[0]
    if not other._is_discrete:
        is_still = none | every | ~(jax.grad(held)(y) > 0) | other._is_atom(y)
        root = jnp.where(none | every, other._typical, y)
        y = implicit_root(lambda y: jnp.where(is_still, y - root, gap(operation, x, z, y)), root)
    return jnp.where(none | every, as_factor(every, x), plain(other._point(y)))


def _surely_below(is_swapped: bool, first: Univariate, second: Univariate, given: tuple[Any, Array], s: Array) -> Array:
    x = quantile_along(first, s)
    return _share_within(given[0], is_swapped, x, second, given[1]) - plain(first._point(x).flip())


def _surely_above(is_swapped: bool, first: Univariate, second: Univariate, given: tuple[Any, Array], s: Array) -> Array:
    x = quantile_along(first, s)
    return plain(first._point_before(x).flip()) - _share_within(given[0], is_swapped, x, second, given[1])


def _is_increasing(models: tuple[Any, ...]) -> Array:
    operation, margins = models[0], models[1:]
    x, y = (quantiles(margin, jnp.linspace(-8, 8, 33, dtype=float_dtype(models))) for margin in margins)
    table = jax.vmap(jax.vmap(partial(call_scalar, operation), (None, 0)), (0, None))(x, y)
    rises = [own[1:] >= own[:-1] - noise(own, 16) * jnp.abs(own[1:]) for own in (table, table.T)]
    return jnp.all(jnp.stack(rises))


def _of_operation(models: tuple[Any, ...], z: Array) -> tuple[Array, Array, Array]:
    operation, margins = models[0], models[1:]
    below, above = (
        jnp.maximum(greatest(partial(share, False), margins, (operation, z), partial(share, True)), 0)
        for share in (_surely_below, _surely_above)
    )
    is_increasing = _is_increasing(lax.stop_gradient(models))
    lower, upper = (nan_unless(is_increasing & ~jnp.isnan(z), bound) for bound in (below, 1 - above))
    return lower, upper, is_increasing


def operation_bounds(
    operation: Callable[[Array, Array], Array], margin_x: Any, margin_y: Any, z: ArrayLike
) -> tuple[Array, Array]:
    """The `(lower, upper)` bounds on P(operation(X, Y) ≤ z), over all copulas of two margins.

    `operation` takes two numbers, and must be continuous and non-decreasing in each over the
    margins' supports, as `jnp.maximum` is, or a product of positive variables. That is tested on a grid.

    Reference: Nelsen, An Introduction to Copulas, the end of section 6.1.
    """
    margins = as_margin(margin_x, "operation_bounds"), as_margin(margin_y, "operation_bounds")
    models = as_function(operation, "operation_bounds"), *margins
    lower, upper, is_increasing = compiled(_of_operation, models, as_floats(z, "z"))
    if is_concrete(is_increasing) and not np.all(is_increasing):
        raise ValueError(
            "operation_bounds needs an operation that does not fall as either variable rises, and this one does. "
            "For a difference, pass the margin of −Y to sum_bounds; for X² + Y², use radial_bounds."
        )
    return lower, upper


def _within(margin: Univariate, size: Array, strictly: Array | bool = False) -> Array:
    """P(|X| ≤ size), or P(|X| < size)."""
    strictly = jnp.asarray(strictly)
    share = plain(margin._point_before(size, strictly)) - plain(margin._point_before(-size, ~strictly))
    return jnp.maximum(share, 0)


def _legs(first: Univariate, radius: Array, s: Array) -> tuple[Array, Array, Array]:
    """A point of the circle above a quantile, and whether that is beyond the circle."""
    size = jnp.abs(quantile_along(first, s))
    is_inside = size < radius
    height = jnp.sqrt(jnp.where(is_inside, (radius - size) * (radius + size), 1))
    return jnp.where(is_inside, size, radius), jnp.where(is_inside, height, 0), size > radius


def _surely_inside(first: Univariate, second: Univariate, radius: Array, s: Array) -> Array:
    x, y, _ = _legs(first, radius, s)
    return _within(first, x) + _within(second, y) - 1


def _surely_outside(first: Univariate, second: Univariate, radius: Array, s: Array) -> Array:
    x, y, is_beyond = _legs(first, radius, s)
    return 1 - _within(first, x, ~is_beyond) - jnp.where(is_beyond, 0, _within(second, y))


def _of_radius(margins: Margins, radius: Array) -> tuple[Array, Array]:
    is_plain = (radius >= 0) & (radius < jnp.inf)
    r = jnp.where(is_plain, radius, 1)
    inside, outside = (jnp.maximum(greatest(share, margins, r), 0) for share in (_surely_inside, _surely_outside))
    alone = jnp.minimum(*(_within(margin, r) for margin in margins))
    lower, upper = (
        nan_unless(~jnp.isnan(radius), jnp.where(is_plain, bound, as_factor(radius > 0, r)))
        for bound in (inside, jnp.minimum(1 - outside, alone))
    )
    return lower, upper


def radial_bounds(margin_x: Any, margin_y: Any, radius: ArrayLike) -> tuple[Array, Array]:
    """The `(lower, upper)` bounds on P(X² + Y² ≤ radius²), over all copulas of any two margins.

    Reference: Nelsen, An Introduction to Copulas, Exercise 6.4.
    """
    margins = as_margin(margin_x, "radial_bounds"), as_margin(margin_y, "radial_bounds")
    return compiled(_of_radius, margins, as_floats(radius, "radius"))
