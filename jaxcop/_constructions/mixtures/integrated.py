"""Copulas that are integrals over a hidden uniform variable."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.copula import Copula
from jaxcop._core.derived import conditionals
from jaxcop._core.derived.conditionals import Axes, axis_mask
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, product, total
from jaxcop._numerics.autodiff.gradients import forbid_gradient, nan_gradient_unless, with_value
from jaxcop._numerics.autodiff.search_rules import limit_order
from jaxcop._numerics.autodiff.slopes import value_and_slope
from jaxcop._numerics.calculus.cell_sums import Accuracy, depth, integrate_cells
from jaxcop._numerics.calculus.quadrature import lobatto
from jaxcop._numerics.calculus.roots import implicit_root, locate_level

_NODES = 9


class Cell(NamedTuple):
    """A stretch of the hidden variable, measured from 0 if `side` is 1, and from 1 if it is −1."""

    low: Array
    high: Array
    trial: Array
    side: Array

    def rule(self) -> tuple[Array, Array]:
        """Nodes from exactly `low` to exactly `high`, and weights that sum to the width."""
        nodes, complements, weights = lobatto(_NODES).cast(self.low.dtype)
        width = self.high - self.low
        return jnp.where(nodes < 0.5, self.low + width * nodes, self.high - width * complements), width * weights

    def hidden(self, distance: Array) -> Point:
        return Point.of(distance).flip(self.side < 0)

    def pin(self, miss: Array, u: Point) -> Array:
        """A term that keeps a cell splitting while a crease in it moves, until its ends show that crease alone."""
        # The last factor shows each first derivative of the miss to the mixed derivative too.
        spread = 1 + total(motion(u.value) * jnp.sqrt(jnp.arange(1, len(u) + 1, dtype=miss.dtype)))
        return self.trial * (self.high - self.low) * motion(miss) * (1 + motion(miss)) * spread

    def across_creases(self, cdfs: Callable[[Array], Array], u: Point) -> Array:
        """The integral of a continuous, elementwise function of the distance, right to second order in u."""
        nodes, weights = self.rule()
        values, slopes = value_and_slope(cdfs, nodes)
        # What the slopes miss of the rise places a crease within the cell. Moving it by δ adds
        # kink · δ²/2, which is where the density of singular members comes from.
        miss, kink = values[-1] - values[0] - jnp.sum(weights * slopes), slopes[-1] - slopes[0]
        swept = jnp.where(is_jump(kink), motion(miss) ** 2 / (2 * jnp.where(is_jump(kink), kink, 1)), 0)
        return jnp.sum(weights * values) + swept + self.pin(miss, u)


class Integrated(Copula):
    """A subclass estimates its cdf over one cell of the hidden variable; the rest follows.

    If the integrand has creases that move, differentiating under the integral misses what they
    sweep over. `_cell` makes up for that to some order, and higher derivatives raise.
    """

    def _cell(self, u: Point, cell: Cell) -> Array:
        raise NotImplementedError

    def _density_cell(self, u: Point, cell: Cell) -> Array:
        return self._derivative_cell(tuple(range(self.dim)), u, cell)

    @property
    def _exact_orders(self) -> tuple[int, int, int] | None:
        """How many derivatives of the cdf, h and the density are right; None if all are."""
        raise NotImplementedError

    def _peaks(self, u: Point) -> Array:
        """The distances from either end at which the integrand may have a peak too narrow to find by chance."""
        return jnp.zeros(0, u.value.dtype)

    @property
    def _noise(self) -> float:
        return super()._cdf_error

    @property
    def _cdf_error(self) -> float:
        return 1e-10 + 16 * self._noise + 64 * float(jnp.finfo(self._dtype).eps)

    @property
    def _smooth_likelihood(self) -> bool:
        return self._exact_orders is None

    def _derivative_cell(self, axes: Axes, u: Point, cell: Cell) -> Array:
        surface: conditionals.Surface = partial(self._cell, cell=cell)
        for axis in axes:
            surface = conditionals.derivative(surface, axis)
        return surface(u)

    def _limited(self, tree: Any, level: int) -> Any:
        if self._exact_orders is None:
            return tree
        order, name = self._exact_orders[level], ("cdf", "h-function", "density")[level]
        reason = (
            f"{self._name} integrates over creases that move, so its {name} has "
            f"{f'derivatives only up to order {order}' if order else 'no derivative'}. "
            "Use parts that have smooth densities, or differentiate the cdf."
        )
        return limit_order(tree, order, reason)

    @property
    def _creased(self) -> bool:
        return self._exact_orders is not None

    def _resolvable(self, u: Point, axes: Axes) -> Point:
        """The nearest point no deeper in a tail than cells can follow. A crease may be placed only to rounding."""
        coarse = 64 * epsilon(u.value) if self._creased else depth(u.value)
        low = Point.of(jnp.asarray(np.where(axis_mask(self.dim, axes), coarse, depth(u.value)), u.value.dtype))
        high = Point.of(jnp.full_like(u.value, coarse))
        return Point.where(u.value < low.value, low, Point.where(u.complement < high.value, high.flip(), u))

    def _integrate(self, u: Point, axes: Axes) -> Array:
        """The cdf differentiated along no axis, one, or all."""
        level = min(len(axes), 2)

        def estimate(
            arguments: tuple["Integrated", Array, Point, Array], low: Array, high: Array, trial: Array
        ) -> Array:
            c, offset, u, side = arguments
            u, cell = u.shift(offset), Cell(low, high, trial, side)
            return c._density_cell(u, cell) if level == 2 else c._derivative_cell(axes, u, cell)

        # A point's four forms move together, so one offset stands for all their derivatives.
        moving, u = self._limited((self, motion(u.value)), level), self._resolvable(lax.stop_gradient(u), axes)
        stops = jnp.append(self._peaks(u), 0.5)
        accuracy = Accuracy(self._noise, steep=level == 2 and self._exact_orders is not None)
        sides = jnp.array([1, -1], stops.dtype)
        return total(jax.vmap(lambda side: integrate_cells(estimate, (*moving, u, side), stops, accuracy))(sides))

    def _cdf(self, u: Point) -> Array:
        inside = self._integrate(u, ())
        return with_value(inside * product(jnp.minimum(u.value / depth(u.value), 1)), inside)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        if len(given) > 1:
            return super()._hfunc(u, given)
        if self._creased:  # an atom exactly at u counts, so step past it by more than the narrowest cell
            step = lax.stop_gradient(jnp.minimum(20 * epsilon(u.value) * u.value, u.complement / 2))
            u = u.shift(jnp.where(axis_mask(self.dim, given), 0, step))
        return self._integrate(u, given)

    def _log_prob(self, u: Point) -> Array:
        return log_or_minus_inf(self._integrate(u, tuple(range(self.dim))))

    def _hinv(self, u: Point, given: Axes) -> Array:
        """The search never differentiates an integral: it follows the density if that is cheap, or bisects."""
        if self.dim > 2:
            return super()._hinv(u, given)
        free, (still, held) = 1 - given[0], lax.stop_gradient((self, u))

        def density(v: Array) -> Array:
            return jnp.exp(still._log_prob(held.set(free, Point.of(v))))

        def h(v: Array) -> Array:
            at = lax.stop_gradient(v)
            value = still._hfunc(held.set(free, Point.of(at)), given)
            return value if self._creased else value + density(at) * motion(v)

        root = locate_level(h, held.value[free])
        if not self._has_density or (self._exact_orders is not None and self._exact_orders[1] == 0):
            reason = f"With these singular parts, {self._name}'s hinv has no derivative. Differentiate its samples."
            return nan_gradient_unless(jnp.bool_(True), root, forbid_gradient((self, u.value), reason))
        moves = (density(root) > 0) & (root > depth(root))

        def gap(v: Array) -> Array:
            return jnp.where(moves, self._hfunc(u.set(free, Point.of(v)), given) - u.value[free], v)

        return implicit_root(gap, root)


def is_jump(rise: Array) -> Array:
    """Whether a slope changes across a cell by more than rounding could explain."""
    return jnp.abs(rise) > epsilon(rise) ** 0.5


def motion(x: Array) -> Array:
    """Zero, with the derivatives of `x`."""
    return x - lax.stop_gradient(x)
