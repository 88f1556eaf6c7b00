"""Copulas that take given values on part of the cube."""

from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._analysis.axioms import check
from jaxcop._constructions.grids.checkerboard import Multilinear
from jaxcop._core import evaluate
from jaxcop._core.copula import Copula, CubeFunction
from jaxcop._core.derived.corners import corner_sum
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import constant, part, static
from jaxcop._core.point import Point
from jaxcop._curves.conditions import refuse, tolerance
from jaxcop._families.shared_formulas import off_zero
from jaxcop._numerics.arithmetic.logspace import product, smallest, total
from jaxcop._numerics.arrays import as_floats, eagerly, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_unless, with_value

_MAX_TABLE_DIM = 20
_TESTED_CELLS = 2**14


class ExtendedSubcopula(Copula):
    subcopula: Any = part()
    # For each axis, rows (a, b), padded with empty ones.
    gaps: Array = constant(3)
    validate: bool = static()
    _constructor = "theory.extend_subcopula"
    _any_support = True
    _seams = True

    def _check(self) -> None:
        low, high = np.moveaxis(np.asarray(self.gaps), -1, 0)
        overlaps = (low[..., None] < high[..., None, :]) & (low[..., None, :] < high[..., None])
        if not np.all((low >= 0) & (low <= high) & (high <= 1) & (overlaps.sum(-1) <= 1)):
            raise ValueError(f"{self._name} needs disjoint gaps (a, b) in [0, 1], got {self.gaps.tolist()}.")
        if not self.validate:
            return
        report = check(self, grid=max(int(_TESTED_CELLS ** (1 / self.dim)), 2))
        if is_concrete(report) and not np.all(report.is_copula):
            faults = f"with a box of volume {np.min(report.min_volume):.3g} and a boundary error of "
            refuse(self._name, "a subcopula", faults + f"{np.max(report.boundary_error):.3g}")

    def _known(self, x: Array) -> Array:
        if isinstance(self.subcopula, CubeFunction):
            return evaluate.cdf_at(self.subcopula, x)
        return jnp.where(smallest(x) > 0, call_scalar(self.subcopula, jnp.where(x > 0, off_zero(x), 1)), 0)

    def _cdf(self, u: Point) -> Array:
        holds = (self.gaps[..., 0] <= u.value[:, None]) & (u.value[:, None] < self.gaps[..., 1])
        in_gap = holds.any(-1)
        low, high = (jnp.where(in_gap, total(jnp.where(holds, self.gaps[..., end], 0)), u.value) for end in (0, 1))
        share = jnp.where(in_gap, (u.value - low) / jnp.where(in_gap, high - low, 1), 1)

        def term(at_low: Array) -> Array:
            return product(jnp.where(at_low, share - 1, share)) * self._known(jnp.where(at_low, low, high))

        return corner_sum(term, self.dim, range(self.dim))


def extend_subcopula(
    subcopula: CubeFunction | Callable[..., Any], gaps: Iterable[ArrayLike], *, validate: bool = True
) -> Copula:
    """The copula that equals a subcopula on its domain, and is multilinear across the gaps.

    `subcopula` is a function of one point, or a copula or quasi-copula to restrict. `gaps` has, for each axis,
    the open intervals `[a, b]` that the domain leaves out, as a margin's atoms do; they are not fitted. The
    result is tested with `check`. For a finite table, use `Multilinear` (Nelsen 2006, Lemma 2.3.5).

    >>> c = jc.theory.extend_subcopula(jnp.min, [[[0, 0.5]], []], validate=False)
    >>> float(c.cdf([0.25, 0.25]))
    0.125
    """
    owner = "extend_subcopula"
    axes = [np.asarray(as_floats(rows, "gaps")) for rows in gaps] if isinstance(gaps, Iterable) else []
    if len(axes) < 2 or any(rows.size and rows.shape[1:] != (2,) for rows in axes):
        raise ValueError(f"{owner} needs a list of intervals [a, b] for each of 2 or more axes, got {gaps!r}.")
    known = subcopula if isinstance(subcopula, CubeFunction) else as_function(subcopula, owner)
    if isinstance(known, CubeFunction) and known.dim != len(axes):
        raise ValueError(f"{owner} needs gaps for each of {known.dim} axes, got {len(axes)}.")
    padded = np.zeros((len(axes), max(1, *map(len, axes)), 2), known._dtype)
    for axis, rows in enumerate(axes):
        padded[axis, : len(rows)] = rows.reshape(-1, 2)
    return ExtendedSubcopula(len(axes), subcopula=known, gaps=padded, validate=bool(validate))


def lowest_at(u: ArrayLike) -> Multilinear:
    """A copula whose value at the point `u` is Wⁿ(u), the least that any can have (Nelsen 2006, Theorem 2.10.13).

    Each axis is cut in two, and exactly one coordinate is above its cut.

    >>> float(jc.theory.lowest_at([0.75, 0.75, 0.75]).cdf([0.75, 0.75, 0.75]).round(2))
    0.25
    """
    u = as_floats(u, "u")
    if u.ndim == 0 or not 2 <= (dim := u.shape[-1]) <= _MAX_TABLE_DIM:
        raise ValueError(f"lowest_at needs a point with 2 to {_MAX_TABLE_DIM} coordinates, got shape {u.shape}.")
    with eagerly(u):
        inside = jnp.all((u >= 0) & (u <= 1), -1, keepdims=True)
        if is_concrete(inside) and not inside.all():
            raise ValueError(f"lowest_at needs a point in the unit cube, got {u}.")
        # Every copula is 1 at the top corner.
        weights = nan_unless(inside, jnp.where(jnp.all(u == 1, -1, keepdims=True), 1, 1 - jnp.asarray(u)))
        table = jnp.zeros((*u.shape[:-1], 2**dim), weights.dtype).at[..., 2 ** np.arange(dim)[::-1]].set(weights)
        return Multilinear(table.reshape(*u.shape[:-1], *[2] * dim), dim=dim)


def _queue(arrivals: Array, departures: Array) -> Array:
    """How much of each arrival leaves with each departure, if the first in is the first out."""
    came, went = (jnp.cumsum(jnp.pad(amounts, (1, 0))) for amounts in (arrivals, departures))
    shared = jnp.minimum(came[1:, None], went[None, 1:]) - jnp.maximum(came[:-1, None], went[None, :-1])
    return jnp.maximum(shared, 0)


def along_track(q: CubeFunction, points: ArrayLike) -> Multilinear:
    """A copula that equals the bivariate quasi-copula `q` at `points` of a track (Nelsen 2006, Definition 6.2.2).

    `points` has shape `[n, 2]`, and neither column decreases; (0, 0) and (1, 1) are added. On the track
    between two of them, the two differ by at most the longer side of that step.
    """
    if not isinstance(q, CubeFunction):
        raise TypeError(f"along_track needs a copula or a quasi-copula, got {q!r}.")
    points = as_floats(points, "points")
    if q.dim != 2 or q.batch_shape or points.shape[1:] != (2,):
        raise ValueError(f"along_track needs one bivariate quasi-copula and [n, 2] points, got {q!r}, {points.shape}.")
    with eagerly((q, points)):
        track = jnp.pad(jnp.asarray(points), ((1, 1), (0, 0))).at[-1].set(1)
        across, up = steps = jnp.diff(track, axis=0).T
        if is_concrete(steps) and not jnp.all(steps >= 0):
            raise ValueError("along_track needs points in the unit square, with neither coordinate ever decreasing.")
        gains = jnp.diff(q.cdf(track))
        # What a step's own cell cannot hold goes in its column or its row, beside earlier steps that left room.
        in_column, in_row = jnp.maximum(gains - up, 0), jnp.maximum(gains - across, 0)
        own = gains - in_column - in_row
        masses = jnp.diag(own) + _queue(across - own - in_column, in_row) + _queue(up - own - in_row, in_column).T
        possible = jnp.all(steps >= 0) & jnp.all(own >= -tolerance(own) - 2 * q._cdf_error)
        if is_concrete(possible) and not possible:
            raise ValueError(f"along_track needs a quasi-copula, and {q._name} has a slope outside [0, 1].")
        return Multilinear(nan_unless(possible, with_value(jnp.maximum(masses, 0), masses)))
