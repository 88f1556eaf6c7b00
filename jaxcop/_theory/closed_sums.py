"""Ordinal and convex sums that have a closed form in one parameter."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import POSITIVE, Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.base_classes import BoundedDensity, Exchangeable
from jaxcop._families.shared_formulas import excess, off_zero, ordered
from jaxcop._numerics.arithmetic.floats import clamp, interior
from jaxcop._numerics.arithmetic.logspace import expm1, smallest, total
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.random.threefry import uniform


class KimeldorfSampson(BoundedDensity, Exchangeable, OneParameter):
    """The ordinal sum of Π on squares of side (1 − θ)/(1 + θ) and on what they leave, for 0 ≤ θ < 1.

    It runs from independence toward M (Nelsen 2006, Exercise 3.13).

    >>> float(jc.theory.KimeldorfSampson(0.5).pdf([0.4, 0.6]).round(4))
    3.0
    """

    theta: Array = parameter(Interval(0, 1, "[)"))
    _constructor = "theory.KimeldorfSampson"
    _seams = True
    _smooth_likelihood = False
    _sample_gradient = "none"

    def __init__(self, theta: ArrayLike) -> None:
        super().__init__(theta=theta)

    @property
    def _side(self) -> Array:
        return (1 - self.theta) / (1 + self.theta)

    def _square(self, t: Array) -> tuple[Array, Array]:
        """Where the square that holds t starts, and its side."""
        start = jnp.floor(t / self._side) * self._side
        start = jnp.where(start < 1, start, start - self._side)
        return start, jnp.where(self._side < 1 - start, self._side, 1 - start)

    def _cdf(self, u: Point) -> Array:
        low, high = (x.value for x in ordered(u))
        start, side = self._square(low)
        return start + (low - start) * clamp((high - start) / side)

    def _log_prob(self, u: Point) -> Array:
        starts, sides = self._square(u.value)
        return jnp.where(starts[0] == starts[1], -jnp.log(sides[0]), -jnp.inf)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        start, side = self._square(u.value[given[0]])
        return clamp((u.value[1 - given[0]] - start) / side)

    def _hinv(self, u: Point, given: Axes) -> Array:
        start, side = self._square(u.value[given[0]])
        return start + side * u.value[1 - given[0]]

    def _one_less_sides(self, power: int) -> Array:
        count = jnp.floor(1 / self._side)
        return 1 - count * self._side**power - (1 - count * self._side) ** power

    def _kendall_tau(self) -> Array:
        return self._one_less_sides(2)

    def _spearman_rho(self) -> Array:
        return self._one_less_sides(3)


class _PowerMixture(Exchangeable, OneParameter):
    """A convex sum whose index has the distribution function t^α."""

    alpha: Array = parameter(POSITIVE)

    def __init__(self, alpha: ArrayLike) -> None:
        super().__init__(alpha=alpha)

    def _power(self, x: Array, shift: int = 0) -> Array:
        """x^(α + shift), and 0 where x is not positive."""
        return jnp.where(x > 0, jnp.where(x > 0, x, 1) ** (self.alpha + shift), 0)


class FergusonSum(_PowerMixture):
    """W + ((1 − |u + v − 1|)^(α+1) − |u − v|^(α+1))/(2α + 2): `Ferguson(θ)` averaged over the law θ^α, for α > 0.

    It has a density, and runs from M through Π, at α = 1, to W (Nelsen 2006, Example 3.9).

    >>> round(float(jc.theory.FergusonSum(1.0).cdf([0.25, 0.5])), 6)
    0.125
    """

    _constructor = "theory.FergusonSum"
    _has_density = True
    # Below α = 1 the density has a pole on the diagonal, where a pair of equal ranks lies.
    _smooth_likelihood = False

    def __init__(self, alpha: ArrayLike) -> None:
        super().__init__(alpha)

    def _cdf(self, u: Point) -> Array:
        """It is radially symmetric, so the formula is needed below the opposite diagonal only."""
        above, order = excess(u) > 0, self.alpha + 1
        low, high = (x.value for x in ordered(u.flip(above)))
        both = off_zero(low + high)
        near_a_face = 4 * low < both
        drop = -expm1(order * jnp.log1p(-2 * jnp.where(near_a_face, low, 0) / both))
        drop = jnp.where(near_a_face, drop, 1 - self._power((high - low) / both, 1))
        return jnp.where(above, excess(u), 0) + both**order * drop / (2 * order)

    def _log_prob(self, u: Point) -> Array:
        x = u.flip(excess(u) > 0).value
        logs = (self.alpha - 1) * jnp.log(off_zero(jnp.stack([total(x), jnp.abs(x[0] - x[1])])))
        return jnp.log(self.alpha / 2) + jnp.logaddexp(logs[0], logs[1])

    def _hfunc(self, u: Point, given: Axes) -> Array:
        above = excess(u) > 0
        x = u.flip(above).value
        lead = x[1 - given[0]] - x[given[0]]
        h = (self._power(total(x)) + self._power(lead) - self._power(-lead)) / 2
        return jnp.where(above, 1 - h, h)

    def _sample(self, key: Array, shape: Shape) -> Array:
        """A step of length θ to either side, which bounces off the ends."""
        u, w = jnp.moveaxis(uniform(key, (*shape, 2), self._dtype), -1, 0)
        reached = jnp.abs(u + jnp.sign(w - 0.5) * interior(jnp.abs(2 * w - 1)) ** (1 / self.alpha))
        return jnp.stack([u, jnp.minimum(reached, 2 - reached)], -1)

    def _spearman_rho(self) -> Array:
        return 12 / (self.alpha + 2) - 12 / (self.alpha + 3) - 1

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return jnp.zeros((), self._dtype)


class CornerSum(_PowerMixture):
    """M − (M^(α+1) − W^(α+1))/(α + 1): the copulas with W on [t, 1]² and M below, averaged over the law t^α.

    As α > 0 grows it runs from W to M, with mass α/(α + 1) on the diagonal (Nelsen 2006, Exercise 3.18).

    >>> float(jc.theory.CornerSum(1.0).cdf([0.5, 0.5]))
    0.375
    """

    _constructor = "theory.CornerSum"
    _has_density = False
    _sample_gradient = "none"

    def __init__(self, alpha: ArrayLike) -> None:
        super().__init__(alpha)

    def _cdf(self, u: Point) -> Array:
        low = smallest(u.value)
        return low - (self._power(low, 1) - self._power(excess(u), 1)) / (self.alpha + 1)

    def _log_prob(self, u: Point) -> Array:
        above = excess(u) > 0
        inside = jnp.log(self.alpha) + (self.alpha - 1) * jnp.log(jnp.where(above, excess(u), 1))
        return jnp.where(above, inside, -jnp.inf)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        x, y = u.value[given[0]], u.value[1 - given[0]]
        return self._power(excess(u)) + jnp.where(y >= x, 1 - self._power(x), 0)

    def _hinv(self, u: Point, given: Axes) -> Array:
        x, level = u[given[0]], u[1 - given[0]]
        below, rest = level.value <= self._power(x.value - x.complement), self._power(x.value) - level.complement
        off_diagonal = x.complement + interior(jnp.where(below, level.value, rest)) ** (1 / self.alpha)
        return jnp.where(below | ((rest > 0) & (off_diagonal > x.value)), off_diagonal, x.value)

    def _singular_mass(self) -> Array:
        return self.alpha / (self.alpha + 1)

    def _spearman_rho(self) -> Array:
        return 1 - 12 / ((self.alpha + 1) * (self.alpha + 2) * (self.alpha + 3))

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        return jnp.full((), not any(corner), self._dtype)
