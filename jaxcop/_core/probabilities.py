"""Probabilities of boxes, which are never negative, and keep their digits where a family knows how.

The usual formula runs first. Results so small that it may have cancelled are found again by `_small_box`.
Where the corners are too many, that goes first, and they are summed only for the rows that it cannot do.
For concrete inputs the second program is compiled only if some row needs it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._core import evaluate
from jaxcop._core.derived.conditionals import Axes, axis_mask
from jaxcop._core.derived.corners import MAX_AXES
from jaxcop._core.derived.incomplete_rows import Kind, Kinds
from jaxcop._core.derived.small_boxes import Span
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.compiling import jit_wide
from jaxcop._core.execution.rare_rows import recompute
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arrays import float_dtype
from jaxcop._numerics.autodiff.gradients import with_value
from jaxcop._numerics.host_or_device import is_local

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula, CubeFunction


def _unless_rounded_below_zero(copula: CubeFunction, value: Array, given: Axes) -> Array:
    """Further below, the function is no copula, and that is left to show."""
    error = math.sqrt(epsilon(value)) if given else epsilon(value) ** 0.75
    error = 2.0 ** min(copula.dim, MAX_AXES) * (error + copula._cdf_error)
    return jnp.where((value < 0) & (value > -error), with_value(jnp.zeros_like(value), value), value)


def probability(
    formula: Callable[..., Array],
    kind: Kind,
    ends: Callable[..., tuple[Point, Point]],
    copula_of: Callable[[Any], Copula] = lambda model: model,
) -> Callable[..., Array]:
    """Compile `formula(model, *points)`, the mass of a box with these `ends`, whose free sides are of one kind."""

    def kinds_of(model: Any, given: Axes) -> Kinds:
        return tuple("observed" if axis in given else kind for axis in range(model.dim))

    def level(model: Any, given: Axes, dtype: Any = np.float32) -> float:
        return copula_of(model)._cancellation_level(kinds_of(model, given), dtype)

    def usual(model: Any, *points: Array, given: Axes = ()) -> Array:
        value = formula(model, *points, given=given) if given else formula(model, *points)
        may_subtract = kind != "below" or copula_of(model)._parts()
        return _unless_rounded_below_zero(copula_of(model), value, given) if may_subtract else value

    usual.__name__ = formula.__name__.strip("_").removesuffix("_at")
    first = evaluate.batched(*[1] * (1 + (kind == "interval")))(usual)

    def has_room(model: Any, *points: Array, given: Axes) -> Array:
        def single(model: Any, *points: Array) -> Array:
            widths = Span.of(*ends(model, *points), kind).width
            return jnp.all((widths > tiny(widths)) | axis_mask(model.dim, given))

        return vectorize(single, model, *points, ranks=[1] * len(points))

    def mended(doubts: Array, value: Array, model: Any, *points: Array, given: Axes) -> Array:
        def careful(model: Any, is_needed: Array, *points: Array) -> Array:
            harmless = (Point.of(jnp.full(model.dim, end, value.dtype)) for end in (0.75, 0.875))
            lower, upper = map(partial(Point.where, is_needed), ends(model, *points), harmless)
            return copula_of(model)._small_box(lower, upper, kinds_of(model, given))

        return recompute(careful, doubts, value, model, *points, ranks=[1] * len(points))

    def screened(model: Any, *points: Array, given: Axes) -> tuple[Array, Array]:
        """A first answer, and which rows are in doubt."""
        roomy = has_room(model, *points, given=given)
        if level(model, given) < math.inf:
            value = first(model, *points, given=given)
            return value, roomy & (value < level(model, given, value.dtype))
        unknown = jnp.full(roomy.shape, jnp.nan, float_dtype((model, points)))
        value = mended(roomy, unknown, model, *points, given=given)
        return value, jnp.isnan(value)

    def second_formula(doubts: Array, value: Array, model: Any, *points: Array, given: Axes) -> Array:
        if level(model, given) < math.inf:
            return mended(doubts, value, model, *points, given=given)

        def by_corners(model: Any, _: Array, *points: Array) -> Array:
            return first(model, *points, given=given)

        return recompute(by_corners, doubts, value, model, *points, ranks=[1] * len(points))

    screened.__name__ = usual.__name__
    screen, settle = (jit_wide(fn, static_argnames="given") for fn in (screened, second_formula))

    def call(model: Any, *points: Array, given: Axes = ()) -> Array:
        if not level(model, given):
            return first(model, *points, given=given)
        value, doubts = screen(model, *points, given=given)
        if is_local(doubts) and not np.asarray(doubts).any():
            return value
        return settle(doubts, value, model, *points, given=given)

    return call


def _ends(copula: Copula, *corners: Array) -> tuple[Point, Point]:
    points = [Point.of(u)._with_exact_ones() for u in corners]
    return points[0], points[-1]


cdf = probability(evaluate.cdf_at, "below", _ends)
hfunc = probability(evaluate.hfunc_at, "below", _ends)
survival = probability(evaluate.survival_at, "above", _ends)
volume = probability(evaluate.volume_at, "interval", _ends)
