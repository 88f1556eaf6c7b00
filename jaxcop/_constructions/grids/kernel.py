"""A bivariate density that is linear between the knots of a grid, which crowd toward the edges."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.parameters.module import constant
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf
from jaxcop._numerics.arrays import as_floats, is_concrete
from jaxcop._numerics.autodiff.gradients import nan_gradient_unless, with_value
from jaxcop._numerics.calculus.quadrature import gauss_legendre
from jaxcop._numerics.host_or_device import matmul, namespace, while_loop

_REACH = 3.25
_MOST_KNOTS = 512
_BALANCING_STEPS = 200


def knot_scores(count: int) -> np.ndarray:
    return np.linspace(-_REACH, _REACH, count)


@cache
def knots(count: int) -> np.ndarray:
    """They are symmetric, so reflecting a coordinate reverses the grid."""
    return np.array([0, *map(NormalDist().cdf, knot_scores(count)[1:-1]), 1])


def knot_weights(count: int) -> np.ndarray:
    return np.convolve(np.diff(knots(count)), [0.5, 0.5])


def margin_error(densities: Any) -> Any:
    weights = knot_weights(densities.shape[-1]).astype(densities.dtype)
    return namespace(densities).maximum(*(abs(matmul(x, weights) - 1).max(-1) for x in (densities, densities.mT)))


def _rescaled(densities: Any) -> Any:
    """Sinkhorn's sweep, which is safe far from uniform margins, and Newton's step, which is quick near them."""
    xp, weights = namespace(densities), knot_weights(len(densities)).astype(densities.dtype)

    def by_columns(x: Any) -> Any:
        return x / matmul(weights, x)[None]

    densities = by_columns(by_columns(densities.T).T)
    rows, weighted = matmul(densities, weights), densities * weights[None]
    slopes = xp.diag(rows * (1 + 64 * epsilon(rows))) - matmul(weighted, weighted.T / weights[:, None] * weights[None])
    step = xp.linalg.solve(slopes + weights[None], 1 - rows)
    return by_columns(densities * xp.exp(step / xp.maximum(abs(step).max(), 1))[:, None])


def balanced(densities: Any) -> Any:
    """One grid with its rows and columns scaled to give uniform margins."""
    xp = namespace(densities)

    def is_unbalanced(state: tuple[Any, Any]) -> Any:
        return (margin_error(state[0]) > 64 * epsilon(densities)) & (state[1] < _BALANCING_STEPS)

    start = densities if xp is np else lax.stop_gradient(densities)
    found = while_loop(is_unbalanced, lambda state: (_rescaled(state[0]), state[1] + 1), (start, np.int32(0)), xp)[0]
    if xp is np:
        return found
    # Each Newton step from the solution doubles the number of orders of its derivatives that are exact.
    return _rescaled(_rescaled(with_value(found, densities * found / jnp.where(start > 0, start, 1))))


def cell_of(value: Any, count: int) -> tuple[Any, Any]:
    """The cell that a number lies in, and the share of the way across it."""
    xp, places = namespace(value), knots(count).astype(value.dtype)
    index = xp.searchsorted(places[1:-1], value, **({} if xp is np else {"method": "scan_unrolled"}))
    return index, (value - xp.asarray(places)[index]) / xp.asarray(np.diff(knots(count)), value.dtype)[index]


def _running_integrals(table: Array) -> Array:
    """Along the last axis, up to each knot."""
    widths = np.diff(knots(table.shape[-1])).astype(table.dtype)
    return jnp.pad(jnp.cumsum((table[:, 1:] + table[:, :-1]) * widths[None] / 2, 1), ((0, 0), (1, 0)))


def _between_rows(table: Array, row: tuple[Array, Array], column: Array) -> Array:
    return (1 - row[1]) * table[row[0], column] + row[1] * table[row[0] + 1, column]


def _integral(before: Array, left: Array, right: Array, cell: tuple[Array, Array], count: int) -> Array:
    """Up to a place in a cell, of a line from `left` to `right`."""
    width, share = jnp.asarray(np.diff(knots(count)), before.dtype)[cell[0]], cell[1]
    return before + width * share * (left + (right - left) * share / 2)


class Kernel(Copula):
    """A bivariate copula whose density is given on a square grid, and is linear in u and in v between its knots.

    The m knots are at normal scores evenly spaced from −3.25 to 3.25, with the first and last moved to 0 and 1. The
    constructor scales the rows and columns of `densities` to give uniform margins. `fit(Kernel, x)` is a kernel
    estimate with a bandwidth chosen by cross-validation, and `effective_parameters` is what that costs in AIC and BIC.

    >>> x = jc.Clayton(2.0).sample(jax.random.key(0), 2000)
    >>> round(float(jc.kendall_tau(jc.fit(jc.Kernel, x).copula)), 1)
    0.5
    """

    densities: Array = constant(2)
    effective_parameters: Array = constant(0)
    _has_density = True

    def __init__(self, densities: ArrayLike, *, effective_parameters: ArrayLike = 0.0) -> None:
        grid = as_floats(densities, "Kernel's densities")
        if grid.ndim < 2 or grid.shape[-1] != grid.shape[-2] or not 2 <= grid.shape[-1] <= _MOST_KNOTS:
            raise ValueError(f"Kernel needs a square grid of 2 to {_MOST_KNOTS} knots a side, got shape {grid.shape}.")
        if not is_concrete(grid):
            grid = jnp.vectorize(balanced, signature="(m,m)->(m,m)")(grid)
        elif np.all(np.asarray(grid) >= 0):
            with np.errstate(all="ignore"):
                grid = np.vectorize(balanced, signature="(m,m)->(m,m)")(np.asarray(grid, float)).astype(grid.dtype)
        count = as_floats(effective_parameters, "effective_parameters").astype(grid.dtype)
        super().__init__(densities=grid, effective_parameters=count)

    def _check(self) -> None:
        densities = np.asarray(self.densities)
        if not np.all(self._is_balanced(densities)):
            raise ValueError(
                "Kernel needs finite densities that are not negative, and that scaling can give uniform margins. "
                "Add a small constant if whole rows, columns or blocks are 0."
            )
        if not np.all(np.asarray(self.effective_parameters) >= 0):
            raise ValueError(f"Kernel needs effective_parameters >= 0, got {self.effective_parameters}.")

    @staticmethod
    def _is_balanced(densities: Any) -> Any:
        return (densities >= 0).all((-2, -1)) & (margin_error(densities) <= 4 * math.sqrt(epsilon(densities)))

    def _is_valid(self) -> Array:
        return self._is_balanced(self.densities)

    def _reflected(self, axes: Axes) -> "Kernel":
        return self._replace(densities=jnp.flip(self.densities, [axis - 2 for axis in axes]))

    def _margin(self, indices: Axes) -> Copula:
        return self if indices == (0, 1) else self._replace(densities=self.densities.mT)

    def _cells(self, u: Point) -> list[tuple[Array, Array]]:
        return [cell_of(t.value, len(self.densities)) for t in u]

    def _log_prob(self, u: Point) -> Array:
        row, (column, share) = self._cells(u)
        left, right = (_between_rows(self.densities, row, column + k) for k in (0, 1))
        return log_or_minus_inf((1 - share) * left + share * right)

    def _cdf(self, u: Point) -> Array:
        (row, cell), count = self._cells(u), len(self.densities)

        def down(table: Array, column: Array) -> Array:
            before = _running_integrals(table.T)[column, row[0]]
            return _integral(before, table[row[0], column], table[row[0] + 1, column], row, count)

        left, right = (down(self.densities, cell[0] + k) for k in (0, 1))
        return _integral(down(_running_integrals(self.densities), cell[0]), left, right, cell, count)

    def _orthant(self, u: Point, above: Axes) -> Array:
        return self._reflected(above)._cdf(u.flip(np.isin((0, 1), above)))

    def _hfunc(self, u: Point, given: Axes) -> Array:
        table, (row, cell) = self.densities.T if given[0] else self.densities, self._cells(u[(given[0], 1 - given[0])])
        left, right = (_between_rows(table, row, cell[0] + k) for k in (0, 1))
        return _integral(_between_rows(_running_integrals(table), row, cell[0]), left, right, cell, len(table))

    def _hfunc_complement(self, u: Point, given: Axes) -> Array:
        return self._reflected((0, 1))._hfunc(u.flip(), given)

    def _hfunc_logit(self, u: Point, given: int) -> Array:
        """Within the end cells each tail is proportional to its length, so it is taken where floats reach."""
        v, least = u[1 - given], epsilon(u.value) ** 2
        beyond = jnp.where(v.value < least, v.log, jnp.where(v.complement < least, -v.log_complement, 0))
        ends = Point.of(jnp.full_like(beyond, least)).flip(beyond > 0)
        u = u.set(1 - given, Point.where(beyond == 0, v, ends))
        below, above = (hook(u, (given,)) + tiny(beyond) for hook in (self._hfunc, self._hfunc_complement))
        return jnp.log(below) - jnp.log(above) + jnp.where(beyond == 0, 0, beyond - ends.logit)

    def _hinv(self, u: Point, given: Axes) -> Array:
        return Point.from_logit(self._hinv_logit(u, given[0])).value

    def _hinv_logit(self, u: Point, given: int) -> Array:
        """From the end that the level is nearer to. In the cell that holds the level, h is a quadratic."""
        table, count = self.densities.T if given else self.densities, len(self.densities)
        is_high = u.value[1 - given] > 0.5
        near, level = u[given].flip(is_high), u[1 - given].flip(is_high)
        tables = jnp.concatenate([table, table[::-1, ::-1]])
        index, share = cell_of(near.value, count)
        row, sums, column = (index + jnp.where(is_high, count, 0), share), _running_integrals(tables), 0 * index
        for bit in reversed(range((count - 2).bit_length())):
            further = jnp.minimum(column + (1 << bit), count - 2)
            column = jnp.where(_between_rows(sums, row, further) < level.value, further, column)
        left, right = (_between_rows(tables, row, column + k) for k in (0, 1))
        start, width = (jnp.asarray(x, table.dtype)[column] for x in (knots(count), np.diff(knots(count))))
        rest = level.value - _between_rows(sums, row, column)
        pace = (left + jnp.sqrt(jnp.maximum(left**2 + 2 * (right - left) * rest / width, tiny(rest)))) / 2
        v = Point.of(start + rest / pace)
        logit = jnp.where(column == 0, level.log - jnp.log(pace), v.log) - v.log_complement
        return nan_gradient_unless(~self._has_gap, jnp.where(is_high, -logit, logit), (self.densities, u[given].logit))

    @property
    def _has_gap(self) -> Array:
        """Whether some conditional law falls into parts, between which its quantiles jump."""
        filled = jnp.stack([self.densities, self.densities.T]) > 0
        return jnp.any(jnp.sum(filled[..., 1:] & ~filled[..., :-1], -1, np.int32) + filled[..., 0].astype(np.int32) > 1)

    def _expectation(self, fn: Any) -> Array:
        """E fn(U), by a rule that is exact for a polynomial of the fourth degree in each cell."""
        rule, places = gauss_legendre(3), knots(len(self.densities))
        nodes = (places[:-1, None] + np.diff(places)[:, None] * rule.nodes).ravel()
        weights = (np.diff(places)[:, None] * rule.weights).ravel()
        points = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), -1).astype(self._dtype)
        values = jnp.vectorize(lambda u: fn(u) * jnp.exp(self._log_prob(Point.of(u))), signature="(d)->()")(points)
        return jnp.sum(values * np.outer(weights, weights).astype(self._dtype))

    def _kendall_tau(self) -> Array:
        return 4 * self._expectation(lambda u: self._cdf(Point.of(u))) - 1

    def _spearman_rho(self) -> Array:
        return 12 * self._expectation(lambda u: u[0] * u[1]) - 3
