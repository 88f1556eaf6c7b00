"""Positive dependence in any dimension, and the shape of a bivariate cdf, tested on a grid."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._analysis.inequalities import Case, Witness, determinant, either, survival, worst_case, worst_point
from jaxcop._analysis.lattice import cell_volumes, checked_grid, on_lattice
from jaxcop._analysis.measures import require_bivariate, require_measurable
from jaxcop._analysis.properties import PropertyReport, allowed_error, check_tolerance
from jaxcop._constructions.transforms.symmetries import reflect
from jaxcop._core.arguments import as_count
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes, free_axes
from jaxcop._core.evaluate import cdf_at, hfunc_at, log_prob_at
from jaxcop._core.execution.batching import vectorize
from jaxcop._core.execution.progress import reported

# Total positivity compares every two points of the lattice.
_DEFAULT_POINTS, _MOST_POINTS = 1400, 2**15


def _fails_to_rise(ratios: Array, slack: Array, axes: Axes, ticks: list[Array]) -> Witness:
    """The point at which a ratio is furthest below one before it along these axes. An infinite slack hides one."""
    is_hidden = slack == jnp.inf
    highest = jnp.where(is_hidden, -jnp.inf, ratios - slack)
    for axis in axes:
        highest = lax.cummax(highest, axis)
    misses = jnp.where(is_hidden, 0, jnp.nan_to_num(highest - ratios - slack, nan=jnp.inf))
    place, worst = jnp.unravel_index(misses.argmax(), misses.shape), jnp.maximum(misses.max(), 0)
    point = jnp.stack([line[index] for line, index in zip(ticks, place, strict=True)])
    return Witness(jnp.where(worst > 0, point[None], jnp.nan), worst)


def _conditional_rises(table: Array, whole: int, error: Array, given: Axes, ticks: list[Array]) -> Witness:
    """Of `table` over its entries at the index `whole` on the free axes, where those put no condition."""
    totals = table[tuple(slice(None) if k in given else whole for k in range(table.ndim))]
    totals = jnp.broadcast_to(jnp.expand_dims(totals, free_axes(table.ndim, given)), table.shape)
    slack = jnp.where(jnp.abs(totals) > 4 * error, 3 * error / jnp.abs(totals), jnp.inf)
    return _fails_to_rise(table / jnp.abs(totals), slack, given, ticks)


def _stochastic_increase(c: Copula, above: Array, t: Array, error: Array, given: Axes) -> Witness:
    """Given one variable, a strip's average keeps the property. Given more it need not, so points are used."""
    centres = (t[1:] + t[:-1]) / 2
    if len(given) == 1:
        ticks = [centres if k in given else t for k in range(c.dim)]
        return _conditional_rises(-jnp.diff(above, axis=given[0]), 0, error * 2 ** (c.dim + 1), given, ticks)
    free, ticks, margin = free_axes(c.dim, given), [centres] * c.dim, c._margin(given)
    mirrored, is_free = reflect(c, free), np.isin(np.arange(c.dim), free)
    ratios = on_lattice(lambda u: hfunc_at(mirrored, jnp.where(is_free, 1 - u, u), given), ticks)
    densities = jnp.exp(on_lattice(partial(log_prob_at, margin), ticks[: len(given)]))
    densities = jnp.broadcast_to(jnp.expand_dims(densities, free), ratios.shape)
    slack = jnp.where(densities > jnp.sqrt(error), 2**c.dim * error / jnp.minimum(densities, 1), jnp.inf)
    return _fails_to_rise(ratios, slack, given, ticks)


def _total_positivity(table: Array, terms: int, ticks: Array, error: Array) -> Witness:
    places = jnp.asarray(np.indices(table.shape).reshape(table.ndim, -1).T)

    def pair(i: Array, j: Array) -> Case:
        x, y = places[i], places[j]
        low, first, second, high = (table[tuple(place)] for place in (jnp.minimum(x, y), x, y, jnp.maximum(x, y)))
        return Case(*determinant(low, first, second, high, terms, error), [ticks[x], ticks[y]])

    return worst_case(pair, (table.size,) * 2, error)


def _in_sequence(c: Copula, above: Array, t: Array, error: Array, last: int) -> Witness:
    """One variable given all before it, with a witness that is 1 in the later ones."""
    leading = c if last == c.dim - 1 else c._margin(tuple(range(last + 1)))
    found = _stochastic_increase(leading, above[(..., *[0] * (c.dim - 1 - last))], t, error, tuple(range(last)))
    filler = jnp.where(found.violation > 0, jnp.ones((1, c.dim - 1 - last), t.dtype), jnp.nan)
    return Witness(jnp.concatenate([found.points, filler], 1), found.violation)


def _positive_dependence(given: Axes, grid: int, tolerance: float | None, c: Copula) -> dict[str, Witness]:
    error, t = allowed_error((c,), tolerance), jnp.linspace(0, 1, grid + 1, dtype=c._dtype)
    values, ticks, corners = on_lattice(partial(cdf_at, c), [t] * c.dim), [t] * c.dim, 2**c.dim
    above = survival(values)
    found = {
        "ltd": _conditional_rises(-values, -1, error, given, ticks),
        "rti": _conditional_rises(above, 0, corners * error, given, ticks),
        "pds": reduce(either, [_stochastic_increase(c, above, t, error, (k,)) for k in range(c.dim)]),
        "lcsd": _total_positivity(values, 1, t, error),
        "rcsi": _total_positivity(above, corners, t, error),
        "plr": _total_positivity(cell_volumes(values), corners, (t[1:] + t[:-1]) / 2, error),
    }
    if len(given) == 1 or c._has_density is not False:
        found["si"] = _stochastic_increase(c, above, t, error, given)
    if c.dim == 2 or c._has_density is not False:
        found["cis"] = reduce(either, [_in_sequence(c, above, t, error, last) for last in range(1, c.dim)])
    return found


def _shapes(grid: int, tolerance: float | None, c: Copula) -> dict[str, Witness]:
    error, t = allowed_error((c,), tolerance), jnp.linspace(0, 1, grid + 1, dtype=c._dtype)
    scales = jnp.array([1, 0.9, 0.6], t.dtype)
    values, *shrunk = lax.map(lambda scale: on_lattice(partial(cdf_at, c), [scale * t] * 2), scales)

    def bend(right: int, up: int) -> Array:
        ahead, behind = (jnp.roll(values, (sign * right, sign * up), (0, 1)) for sign in (1, -1))
        return jnp.pad((ahead + behind - 2 * values)[1:-1, 1:-1], 1)

    laplacian, bends = bend(1, 0) + bend(0, 1), jnp.stack([bend(1, 0), bend(0, 1), bend(1, 1), bend(1, -1)])
    scaling = jnp.stack([jnp.abs(own - own[-1, -1] * values) for own in shrunk]).max(0)
    misses = {
        "harmonic": (jnp.abs(laplacian), 8),
        "subharmonic": (-laplacian, 8),
        "superharmonic": (laplacian, 8),
        "homogeneous": (scaling, 3),
        "concave": (bends.max(0), 4),
        "convex": (-bends.min(0), 4),
    }
    return {name: worst_point(miss, sensitivity, t, error) for name, (miss, sensitivity) in misses.items()}


@reported
@partial(jax.jit, static_argnums=(0, 1))
def _report(
    tests: Callable[..., dict[str, Witness]], options: tuple[Any, ...], c: Copula, tolerance: float | None
) -> PropertyReport:
    """The last of the options is the grid."""
    return PropertyReport(vectorize(partial(tests, *options, tolerance), lax.stop_gradient(c)), options[-1])


def positive_dependence(
    c: Copula, given: int | Iterable[int] = 0, *, grid: int | None = None, tolerance: float | None = None
) -> PropertyReport:
    """Test the positive dependence of any number of variables on a grid. Passing is evidence, not proof.

    The report has `ltd`, `rti` and `si` for the other coordinates given those in `given`; `lcsd`,
    `rcsi` and `plr`, which are the total positivity (MTP₂) of the cdf, the survival function and the
    masses; and `pds` and `cis`. A singular copula has no `si` or `cis` that is given several variables.
    The rest is as for `dependence_properties`.

    Reference: Nelsen, An Introduction to Copulas, Definition 5.7.3.
    """
    axes = tuple(sorted(require_measurable(c, "positive_dependence")._given(given)))
    cells = max(2, int(_DEFAULT_POINTS ** (1 / c.dim)) - 1) if grid is None else as_count(grid, "grid", 2)
    if (cells + 1) ** c.dim > _MOST_POINTS:
        raise ValueError(
            f"A lattice of {cells + 1}^{c.dim} points has too many pairs. Use a smaller grid, or a margin."
        )
    check_tolerance(tolerance)
    with jax.debug_nans(False):  # a property that holds has NaN for its witness
        return _report(_positive_dependence, (axes, cells), c, tolerance)


def shape_properties(c: Copula, *, grid: int = 48, tolerance: float | None = None) -> PropertyReport:
    """Test the shape of a bivariate cdf on a grid. Passing is evidence, not proof.

    The report has `harmonic`, `subharmonic` and `superharmonic`, by the five-point Laplacian;
    `homogeneous`; and `concave` and `convex`. The rest is as for `dependence_properties`.

    Reference: Nelsen, An Introduction to Copulas, section 3.4.
    """
    require_bivariate(c, "shape_properties")
    check_tolerance(tolerance)
    with jax.debug_nans(False):
        return _report(_shapes, (checked_grid(as_count(grid, "grid", 2), 2, 10**7),), c, tolerance)
