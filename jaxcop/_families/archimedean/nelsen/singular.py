"""The rows of Nelsen's Table 4.1 that have mass on their zero curve."""

import jax.numpy as jnp
from jax import Array

from jaxcop._archimedean.copula import STEEPEST, TailIndices, log_unless_zero
from jaxcop._archimedean.generators.base import Generator
from jaxcop._archimedean.generators.composed import Bend, BoxCox, Power
from jaxcop._archimedean.generators.hyperbolic_and_flat import Flat
from jaxcop._archimedean.one_parameter import SingularFamily
from jaxcop._core.parameters.domains import UNIT, Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf, total


class Nelsen2(SingularFamily):
    """φ = (1 − t)^θ, for θ ≥ 1: from W to M, with mass 1/θ on the zero curve (Nelsen 2006, 4.2.2).

    >>> round(float(jc.Nelsen2(2.0).cdf([0.7, 0.6])), 6)
    0.5
    """

    theta = parameter(Interval(1))

    def _generator(self) -> Generator:
        return Power(BoxCox(-1), self.theta)

    def _tail_indices(self) -> TailIndices:
        return 0.0, self.theta

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array:
        return 2 / (1 - tau)


class Nelsen7(SingularFamily):
    """φ = −log(θt + 1 − θ), for 0 ≤ θ ≤ 1: from W to independence (Nelsen 2006, 4.2.7).

    The zero curve has mass −(1 − θ) log(1 − θ)/θ.

    >>> round(float(jc.Nelsen7(0.5).cdf([0.8, 0.5])), 6)
    0.35
    """

    theta = parameter(UNIT)

    def _generator(self) -> Generator:
        return Bend(BoxCox(-1), p=-self.theta)

    def _log_scale(self) -> Array:
        return log_unless_zero(self.theta)

    def _log_prob(self, u: Point) -> Array:
        """The density is θ off the zero set. Near θ = 1 the generic gradient would cancel."""
        inside = total(u.log - u.log_complement) > log_or_minus_inf(1 - self.theta)
        return jnp.where(inside, log_or_minus_inf(self.theta), -jnp.inf)


class Nelsen8(SingularFamily):
    """φ = (1 − t)/(1 + (θ − 1)t), for θ ≥ 1: from W to `Clayton(1)` (Nelsen 2006, 4.2.8).

    The zero curve has mass 1/θ.

    >>> round(float(jc.Nelsen8(2.0).cdf([0.5, 0.5])), 6)
    0.2
    """

    theta = parameter(Interval(1))

    def _generator(self) -> Generator:
        rate = (self.theta - 1) / self.theta
        return Bend(BoxCox(-1), p=-rate, q=rate)

    def _log_scale(self) -> Array:
        return -jnp.log(self.theta)

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array:
        return 4 / (1 - 3 * tau)


class Nelsen18(SingularFamily):
    """φ = exp(θ/(t − 1)), for θ ≥ 2: upper tail dependence 1, and mass 1/θ on the zero curve (Nelsen 2006, 4.2.18).

    >>> round(float(jc.Nelsen18(2.0).cdf([0.5, 0.5])), 6)
    0.395195
    """

    theta = parameter(Interval(2))

    def _generator(self) -> Generator:
        return Flat(self.theta)

    def _log_scale(self) -> Array:
        return -self.theta

    def _tail_indices(self) -> TailIndices:
        return 0.0, STEEPEST

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array:
        return 4 / (3 * (1 - tau))
