"""The rows of Nelsen's Table 4.1 that start at independence and have only negative dependence.

The bound on θ shrinks with the dimension, roughly like 1/d.
"""

from collections.abc import Iterator
from decimal import Decimal

from jax import Array

from jaxcop._archimedean.copula import log_unless_zero
from jaxcop._archimedean.generators.base import Generator
from jaxcop._archimedean.generators.riccati import Arcsine, Logarithmic
from jaxcop._archimedean.monotonicity import arcsine_derivatives, chain_derivatives, last_monotone
from jaxcop._archimedean.one_parameter import SHRINKS, Family
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter


class GumbelBarnett(Family):
    """C(u, v) = uv·exp(−θ log u log v), with φ = log(1 − θ log t), for 0 ≤ θ ≤ 1 (Nelsen 2006, 4.2.9).

    >>> round(float(jc.GumbelBarnett(1.0).cdf([0.5, 0.5])), 6)
    0.154626
    """

    theta = parameter(lambda c: Interval(0, last_monotone(c._at_origin, c.dim, 0, 1)), remedy=SHRINKS)
    _strict = True

    def _generator(self) -> Generator:
        return Logarithmic(0, self.theta)

    def _log_scale(self) -> Array:
        return log_unless_zero(self.theta)

    @staticmethod
    def _at_origin(theta: Decimal, dim: int) -> Iterator[Decimal]:
        return chain_derivatives(0, -theta, 0, dim)


class Nelsen10(Family):
    """φ = log(2t^−θ − 1), for 0 ≤ θ ≤ 1: from independence to `AliMikhailHaq(-1)` (Nelsen 2006, 4.2.10).

    >>> round(float(jc.Nelsen10(1.0).cdf([0.5, 0.5])), 6)
    0.2
    """

    theta = parameter(lambda c: Interval(0, last_monotone(c._at_origin, c.dim, 0, 1)), remedy=SHRINKS)
    _strict = True

    def _generator(self) -> Generator:
        return Logarithmic(self.theta, 2 * self.theta)

    def _log_scale(self) -> Array:
        return log_unless_zero(2 * self.theta)

    @staticmethod
    def _at_origin(theta: Decimal, dim: int) -> Iterator[Decimal]:
        return chain_derivatives(0, -2 * theta, theta, dim)


class Nelsen11(Family):
    """φ = log(2 − t^θ), for 0 ≤ θ ≤ 1/2, with a zero set that has no mass on its edge (Nelsen 2006, 4.2.11).

    >>> round(float(jc.Nelsen11(0.5).cdf([0.64, 0.81])), 6)
    0.4624
    """

    theta = parameter(lambda c: Interval(0, last_monotone(c._at_origin, c.dim, 0, 0.5)), remedy=SHRINKS)

    def _generator(self) -> Generator:
        return Logarithmic(-self.theta, self.theta)

    def _log_scale(self) -> Array:
        return log_unless_zero(self.theta)

    @staticmethod
    def _at_origin(theta: Decimal, dim: int) -> Iterator[Decimal]:
        return chain_derivatives(0, -theta, -theta, dim)


class Nelsen22(Family):
    """φ = arcsin(1 − t^θ), for 0 ≤ θ ≤ 1, with a zero set that has no mass on its edge (Nelsen 2006, 4.2.22).

    >>> round(float(jc.Nelsen22(1.0).cdf([0.5, 0.5])), 6)
    0.133975
    """

    theta = parameter(lambda c: Interval(0, last_monotone(arcsine_derivatives, c.dim, 0, 1)), remedy=SHRINKS)

    def _generator(self) -> Generator:
        return Arcsine(self.theta)

    def _log_scale(self) -> Array:
        return log_unless_zero(self.theta)
