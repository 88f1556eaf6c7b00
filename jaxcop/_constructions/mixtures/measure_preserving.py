"""Copulas of measure-preserving maps of one uniform variable."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._constructions.parts import require_single
from jaxcop._core.arguments import as_count
from jaxcop._core.copula import Copula, require_copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.derived.multivariate_integrals import map_in_batches
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import constant, part, static
from jaxcop._core.point import Point
from jaxcop._curves.built_in import UnitCurve
from jaxcop._curves.conditions import refuse
from jaxcop._families.base_classes import Singular
from jaxcop._families.shared_formulas import without_conditional_gradient
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.logspace import largest, product, smallest, total
from jaxcop._numerics.arrays import Shape, as_factor, eagerly, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_gradient_unless
from jaxcop._numerics.autodiff.slopes import value_and_slope
from jaxcop._numerics.calculus.quadrature import gauss_legendre
from jaxcop._numerics.random.threefry import uniform

# Cell boundaries are shifted by this much of a cell, so that none lies on a round number's kink.
_OFFSET = 0.381966
_MAX_GRID = 10**8
_TESTED_LEVELS = 97


class _Segments(NamedTuple):
    """Straight pieces of the curve t ↦ φ(t): their masses and ends, and whether they all join up."""

    weights: Array
    starts: Array
    ends: Array
    joined: Array

    def mass_below(self, u: Array) -> Array:
        rise = self.ends - self.starts
        flat = rise == 0
        crossing = (u[None] - self.starts) / jnp.where(flat, 1, rise)
        enter = jnp.where(rise < 0, crossing, 0)
        leave = jnp.where(flat, as_factor(self.starts <= u[None], u), jnp.where(rise > 0, crossing, 1))
        inside = jnp.minimum(smallest(leave), 1) - jnp.maximum(largest(enter), 0)
        return jnp.sum(self.weights * jnp.where(inside > 0, inside, 0))

    def mean(self, fn: Callable[[Array], Array]) -> Array:
        nodes, _, weights = gauss_legendre(self.starts.shape[-1] // 2 + 1).cast(self.starts.dtype)
        points = self.starts[None] + nodes[:, None, None] * (self.ends - self.starts)[None]
        values = map_in_batches(fn, points.reshape(-1, points.shape[-1]))
        return jnp.sum(weights[:, None] * self.weights[None] * values.reshape(points.shape[:2]))


class ExchangeOfIntervals(UnitCurve):
    """Slides the k-th of n equal intervals to the place `places[k]`."""

    places: Array = constant(1)

    def _at(self, t: Array) -> Array:
        count = self.places.shape[-1]
        index = jnp.clip(jnp.floor(t * count), 0, count - 1)
        return t + (self.places[index.astype(jnp.int32)].astype(t.dtype) - index) / count


class MeasurePreserving(Singular):
    """The law of (φ₁(T), …, φ_d(T)) for a uniform T and maps φ of [0, 1] that preserve length.

    Samples are exact. For the rest, [0, 1] is cut into `grid` cells, each of which may hold one
    kink or jump, and the maps are taken as straight in between: exact for piecewise linear maps,
    and off by about 1/grid² for curved ones. Where a map jumps, gradients in the maps' parameters
    are NaN. Mesiar and Komorníková, formula (17).

    >>> c = jc.MeasurePreserving([lambda t: t, lambda t: 2 * t % 1], grid=8)
    >>> round(float(c.cdf([0.75, 0.25])), 6)
    0.25
    """

    maps: tuple[Any, ...] = part()
    grid: int = static()
    validate: bool = static()
    _seams = True

    def __init__(self, maps: Iterable[Callable[..., Any]], *, grid: int = 1024, validate: bool = True) -> None:
        if not isinstance(maps, Iterable):
            raise TypeError(f"MeasurePreserving needs a list of functions, one for each coordinate, got {maps!r}.")
        maps = tuple(as_function(fn, "MeasurePreserving") for fn in maps)
        super().__init__(len(maps), maps=maps, grid=as_count(grid, "grid", 2, _MAX_GRID), validate=bool(validate))

    @classmethod
    def approximating(cls, c: Copula, *, grid: int = 1024) -> "MeasurePreserving":
        """Maps that represent `c`, as nearly as `grid` quasi-random draws do: to about 0.005 by default.

        Each map slides `grid` equal intervals into the order of one coordinate of the draws.
        """
        require_single(require_copula(c, owner := "MeasurePreserving.approximating"), owner)
        grid = as_count(grid, "grid", 2, _MAX_GRID)
        with eagerly(c):
            draws = np.asarray(c.sample(jax.random.key(0), grid, quasi=True))
        if np.isnan(draws).any():
            raise ValueError(f"{owner} needs draws of {c._name}, and some are NaN. Test it with check.")
        ranks = draws.T.argsort(kind="stable").argsort().astype(draws.dtype)
        return cls([ExchangeOfIntervals(places=row) for row in ranks], grid=grid, validate=False)

    def _check(self) -> None:
        if not self.validate or not is_concrete(misses := _length_errors(self)):
            return
        errors = np.abs(np.asarray(misses))
        level, axis = np.unravel_index(np.argmax(errors), errors.shape)
        if not errors[level, axis] <= 1e-4 + 16 * self._cdf_error:
            condition = f"map {axis} to preserve length, with at most one break in each of grid={self.grid} cells"
            place = f"for the preimage of [0, {level / (_TESTED_LEVELS - 1):.3g}]"
            refuse("MeasurePreserving", condition, place, errors[level, axis])

    @property
    def _cdf_error(self) -> float:
        return self.grid**-2.0

    def _curve(self, t: Array) -> Array:
        return jnp.stack([call_scalar(fn, t) for fn in self.maps])

    def _break_in(self, low: Array, high: Array) -> Array:
        """Where the cell's kink or jump is, by bisection: each point belongs with the nearer tangent."""

        def tangent(t: Array) -> Callable[[Array], Array]:
            value, slope = value_and_slope(self._curve, t)
            return lambda x: total(jnp.abs(self._curve(x) - value - slope * (x - t)))

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            on_left = tangent(ends[0])(middle) <= tangent(ends[1])(middle)
            return jnp.where(on_left, middle, ends[0]), jnp.where(on_left, ends[1], middle)

        return loops.fori_loop(0, jnp.finfo(low.dtype).nmant, halve, (low, high))[1]

    def _segments(self) -> _Segments:
        eps = float(jnp.finfo(self._dtype).eps)
        inner = (np.arange(self.grid) + _OFFSET) / self.grid
        edges = jnp.asarray(np.concatenate([[eps / 2], inner, [1 - eps / 2]]), self._dtype)
        breaks = jax.vmap(lax.stop_gradient(self)._break_in)(edges[:-1], edges[1:])
        # Each cell has two segments, from its ends to its break. They are read just short of the break,
        # where rounding cannot pick the other side's formula, and then extended to it.
        anchors, targets = jnp.concatenate([edges[:-1], edges[1:]]), jnp.tile(breaks, 2)
        lengths = jnp.abs(targets - anchors)
        share = jnp.maximum(1 - 16 * eps / jnp.maximum(lengths, eps), 0.5)
        starts, near = jax.vmap(jax.vmap(self._curve))(jnp.stack([anchors, anchors + share * (targets - anchors)]))
        ends = starts + (near - starts) / share[:, None]
        left, right = jnp.split(ends, 2)
        slopes = jnp.abs(ends - starts) / jnp.maximum(lengths, eps)[:, None]
        joined = jnp.abs(right - left) < eps**0.5 + 8 * eps * sum(jnp.split(slopes, 2))
        return _Segments(lengths, starts, ends, jnp.all(joined))

    def _from_segments(self, quantity: Callable[[_Segments], Array]) -> Array:
        segments = self._segments()
        return nan_gradient_unless(segments.joined, quantity(segments), self)

    def _cdf(self, u: Point) -> Array:
        return self._from_segments(lambda segments: segments.mass_below(u.value))

    def _inverse_rosenblatt(self, w: Point, known: int) -> Array:
        return Copula._inverse_rosenblatt(without_conditional_gradient(self), w, known)

    def _sample(self, key: Array, shape: Shape) -> Array:
        draws = jnp.vectorize(self._curve, signature="()->(d)")(uniform(key, shape, self._dtype))
        return self._from_segments(lambda _: draws)

    def _margin(self, indices: Axes) -> Copula:
        return self._replace(dim=len(indices), maps=tuple(self.maps[axis] for axis in indices))

    def _spearman_rho(self) -> Array:
        both = self._from_segments(lambda segments: segments.mean(lambda u: product(u) + product(1 - u)))
        return (self.dim + 1) / (2**self.dim - self.dim - 1) * (2 ** (self.dim - 1) * both - 1)


@jax.jit
def _length_errors(c: MeasurePreserving) -> Array:
    """For each level and map, the length of the preimage of [0, level] less the level."""
    segments, levels = c._segments(), jnp.linspace(0, 1, _TESTED_LEVELS, dtype=c._dtype)
    points = jnp.where(np.eye(c.dim, dtype=bool), levels[:, None, None], 2)
    return jax.vmap(jax.vmap(segments.mass_below))(points) - levels[:, None]
