"""Copulas whose mass is spread evenly over a few line segments (Nelsen 2006, sections 3.1.2 and 3.2.1)."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.copula import SampleGradient
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import UNIT, Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.base_classes import Exchangeable, Singular, TwoShares
from jaxcop._families.shared_formulas import off_zero
from jaxcop._numerics.arithmetic.floats import clamp
from jaxcop._numerics.arithmetic.logspace import largest, product, smallest, total

# Every support here has two rising segments and then two falling ones; some may carry no mass.
_RISING = np.array([True, True, False, False])


class _Support(NamedTuple):
    """Each segment is a diagonal of the box from `low` to `high`."""

    low: Array
    high: Array
    mass: Array

    @property
    def extent(self) -> Array:
        return self.high - self.low

    @property
    def middle(self) -> Array:
        return (self.low + self.high) / 2

    def progress(self, u: Array) -> Array:
        return clamp((u[None] - self.low) / off_zero(self.extent))

    def mass_below(self, u: Array) -> Array:
        progress = self.progress(u)
        return total(self.mass * jnp.where(_RISING, smallest(progress), jnp.maximum(total(progress) - 1, 0)))

    def atoms(self, u: Array, axis: int) -> tuple[Array, Array]:
        """Where the segments cross the line through u[axis], and their conditional probabilities."""
        crosses = (self.low[:, axis] <= u[axis]) & (u[axis] < self.high[:, axis])
        rise = self.progress(u)[:, axis] * self.extent[:, 1 - axis]
        places = jnp.where(_RISING, self.low[:, 1 - axis] + rise, self.high[:, 1 - axis] - rise)
        return places, jnp.where(crosses, self.mass / off_zero(self.extent[:, axis]), 0)


def _spokes(x: Array, y: Array, value: Array) -> _Support:
    """From (x, y), where the cdf has this value, to the four corners."""
    zero, one = jnp.zeros_like(x), jnp.ones_like(x)
    return _Support(
        low=jnp.array([[zero, zero], [x, y], [zero, y], [x, zero]]),
        high=jnp.array([[x, y], [one, one], [x, one], [one, y]]),
        mass=clamp(jnp.stack([value, (1 - y) - (x - value), x - value, y - value])),
    )


def _rectangle(theta: Array) -> _Support:
    zero, one, rest = jnp.zeros_like(theta), jnp.ones_like(theta), 1 - theta
    return _Support(
        low=jnp.array([[zero, theta], [theta, zero], [zero, zero], [rest, rest]]),
        high=jnp.array([[rest, one], [one, rest], [theta, theta], [one, one]]),
        mass=jnp.stack([rest, rest, theta, theta]) / 2,
    )


class _Segments(Singular):
    # Parameters move mass from one segment to another.
    _sample_gradient: SampleGradient = "none"

    @property
    def _support(self) -> _Support:
        raise NotImplementedError

    def _cdf(self, u: Point) -> Array:
        return self._support.mass_below(u.value).astype(u.value.dtype)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        places, chances = self._support.atoms(u.value, given[0])
        return total(jnp.where(places <= u.value[1 - given[0]], chances, 0)).astype(u.value.dtype)

    def _hinv(self, u: Point, given: Axes) -> Array:
        places, chances = self._support.atoms(u.value, given[0])
        so_far = total(jnp.where(places[None] <= places[:, None], chances[None], 0))
        reached = (chances > 0) & (so_far >= u.value[1 - given[0]] * largest(so_far))
        return places[jnp.argmin(jnp.where(reached, places, jnp.inf))].astype(u.value.dtype)

    def _kendall_tau(self) -> Array:
        """Segments meet only at their ends, so the cdf is linear along each."""
        support = self._support
        return 4 * total(support.mass * jax.vmap(support.mass_below)(support.middle)) - 1

    def _spearman_rho(self) -> Array:
        support = self._support
        areas = product(support.extent)
        return total(support.mass * (12 * product(support.middle) + jnp.where(_RISING, areas, -areas))) - 3

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        support = self._support
        reaches = smallest(jnp.where(np.array(corner), support.high == 1, support.low == 0))
        points_at = _RISING if corner[0] == corner[1] else ~_RISING
        return total(jnp.where(reaches & points_at, support.mass / off_zero(largest(support.extent)), 0))


class Triangulated(_Segments):
    """The copula with C(x, y) = α that is linear on the four triangles between (x, y) and the sides.

    (x, y) lies inside the square, and W(x, y) ≤ α ≤ M(x, y) (Mesiar and Komorníková, Example 2).

    >>> float(jc.Triangulated(0.5, 0.75, 0.375).cdf([0.25, 0.5]))
    0.1875
    """

    x: Array = parameter(Interval(0, 1, "()"))
    y: Array = parameter(Interval(0, 1, "()"))
    alpha: Array = parameter(
        lambda c: Interval(jnp.maximum(c.x + c.y - 1, 0), jnp.minimum(c.x, c.y)),
        remedy="No copula takes another value at (x, y).",
    )

    def __init__(self, x: ArrayLike, y: ArrayLike, alpha: ArrayLike) -> None:
        super().__init__(x=x, y=y, alpha=alpha)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        half = jnp.full((), 0.5, spearman.dtype)
        return cls(half, half, (1 + 0.9 * spearman[0, 1]) / 4)

    @property
    def _support(self) -> _Support:
        return _spokes(self.x, self.y, self.alpha)


class Tent(_Segments, OneParameter):
    """Mass on the segments from (0, 0) to (θ, 1) to (1, 0), for 0 ≤ θ ≤ 1 (Nelsen 2006, Example 3.3).

    V is a function of U, yet at θ = 1/2 they are uncorrelated.

    >>> float(jc.Tent(0.5).cdf([0.5, 0.5]))
    0.25
    """

    theta: Array = parameter(UNIT)

    def __init__(self, theta: ArrayLike) -> None:
        super().__init__(theta=theta)

    @property
    def _support(self) -> _Support:
        return _spokes(self.theta, jnp.ones_like(self.theta), self.theta)


class Tripod(_Segments, TwoShares):
    """Mass on the segments from (α, β) to (0, 1), (1, 0) and (1, 1), for α + β ≤ 1 (Nelsen 2006, Exercise 3.8).

    >>> float(jc.Tripod(0.25, 0.5).cdf([0.25, 0.75]))
    0.125
    """

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        each = (1 - 0.9 * spearman[0, 1]) / 4
        return cls(each, each)

    @property
    def _support(self) -> _Support:
        return _spokes(self.alpha, self.beta, jnp.zeros_like(self.alpha))


class Ferguson(_Segments, Exchangeable, OneParameter):
    """Mass on the rectangle with the vertices (θ, 0), (0, θ), (1 − θ, 1) and (1, 1 − θ), for 0 ≤ θ ≤ 1.

    It runs from M to W (Nelsen 2006, Exercise 3.10).

    >>> float(jc.Ferguson(0.25).cdf([0.5, 0.5]))
    0.375
    """

    theta: Array = parameter(UNIT)
    # Given either coordinate, the other is at one of two places with even odds, whatever θ is.
    _sample_gradient = "pathwise"

    def __init__(self, theta: ArrayLike) -> None:
        super().__init__(theta=theta)

    @property
    def _support(self) -> _Support:
        return _rectangle(self.theta)


class Circular(_Segments, Exchangeable):
    """The copula of a uniform point on a circle, `Ferguson(0.5)` (Nelsen 2006, section 3.1.2).

    >>> float(jc.Circular().cdf([0.5, 0.75]))
    0.375
    """

    _sample_gradient = "pathwise"

    def __init__(self) -> None:
        super().__init__()

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        return cls()

    @property
    def _support(self) -> _Support:
        return _rectangle(jnp.full((), 0.5, self._dtype))
