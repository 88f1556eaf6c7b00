"""The survival copula of Raftery's bivariate exponential distribution."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import UNIT
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.base_classes import Exchangeable
from jaxcop._families.shared_formulas import log_weighted_sum, off_zero, ordered
from jaxcop._numerics.arithmetic.logspace import expm1
from jaxcop._numerics.calculus.roots import find_root


class Raftery(Exchangeable, OneParameter):
    """M + (1 − θ)/(1 + θ) · (uv)^(1/(1−θ)) (1 − max(u, v)^(−(1+θ)/(1−θ))), for 0 ≤ θ ≤ 1.

    It is absolutely continuous below θ = 1, where it becomes M, and has the lower tail
    coefficient 2θ/(1 + θ) (Nelsen 2006, Exercises 3.6 and 5.11).

    >>> round(float(jc.Raftery(0.5).cdf([0.5, 0.5])), 6)
    0.354167
    """

    theta: Array = parameter(UNIT, remedy="For negative dependence use rotate(Raftery(...), 90).")
    _has_density = True

    def __init__(self, theta: ArrayLike) -> None:
        super().__init__(theta=theta)

    @property
    def _scale(self) -> Array:
        """Of the noise that each exponential variable has to itself."""
        return off_zero(1 - self.theta)

    def _scaled(self, u: Point) -> tuple[Array, Array]:
        """log(max/min) and log(max), in units of that noise."""
        low, high = ordered(u)
        return (high.log - low.log) / self._scale, high.log / self._scale

    def _remainder(self, gap: Array, top: Array) -> Array:
        """1 − exp(−θ gap) (1 − exp((1 + θ) top)), as a sum of positive terms."""
        return jnp.exp((1 + self.theta) * top - self.theta * gap) - expm1(-self.theta * gap)

    def _log_level(self, top: Array) -> Array:
        """The logarithm of the h-function on the diagonal."""
        return log_weighted_sum((1 + self.theta) * top, self.theta, jnp.zeros_like(top)) - jnp.log1p(self.theta)

    def _cdf(self, u: Point) -> Array:
        share = 2 * self.theta + (1 - self.theta) * self._remainder(*self._scaled(u))
        return ordered(u)[0].value * share / (1 + self.theta)

    def _log_prob(self, u: Point) -> Array:
        gap, top = self._scaled(u)
        return self._log_level(top) - self.theta * gap - ordered(u)[1].log - jnp.log(self._scale)

    def _hfunc(self, u: Point, given: Axes) -> Array:
        gap, top = self._scaled(u)
        above = (self.theta + self._remainder(gap, top)) / (1 + self.theta)
        return jnp.where(u.log[1 - given[0]] >= u.log[given[0]], above, jnp.exp(self._log_level(top) - gap))

    def _hinv(self, u: Point, given: Axes) -> Array:
        x, level, theta = u[given[0]], u[1 - given[0]], self.theta
        top = x.log / self._scale
        shortfall = level.log - self._log_level(top)
        below = shortfall <= 0

        def miss(gap: Array) -> Array:
            h = (theta + self._remainder(gap, jnp.where(below, -1, top + gap))) / (1 + theta)
            return jnp.where(below, gap, jnp.log(h) - level.log)

        widest = jnp.minimum(-top, -level.log_complement / off_zero(theta))
        widest = lax.stop_gradient(jnp.where(below, 0, widest))
        gap = jnp.where(below, shortfall, find_root(miss, 0, widest, widest))
        return jnp.exp(x.log + self._scale * gap)

    def _singular_mass(self) -> Array:
        return (self.theta == 1).astype(self._dtype)

    def _kendall_tau(self) -> Array:
        return 2 * self.theta / (3 - self.theta)

    def _spearman_rho(self) -> Array:
        return self.theta * (4 - 3 * self.theta) / (2 - self.theta) ** 2

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        if not any(corner):
            return 2 * self.theta / (1 + self.theta)
        return self._singular_mass() * int(all(corner))
