"""The rows of Nelsen's Table 4.1 that reach positive dependence and have a density, beyond the common five."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcop._archimedean.copula import STEEPEST, TailIndices, log_unless_zero
from jaxcop._archimedean.generators.base import Generator
from jaxcop._archimedean.generators.composed import BoxCox, Power, Steep
from jaxcop._archimedean.generators.hyperbolic_and_flat import Hyperbolic
from jaxcop._archimedean.generators.power_series import Binomial, Distorted, JoeOdds
from jaxcop._archimedean.generators.straightening import PowerOfLog
from jaxcop._archimedean.monotonicity import (
    binomial_islands,
    chain_derivatives,
    gegenbauer_odds,
    last_monotone,
)
from jaxcop._archimedean.one_parameter import SHRINKS, Family
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter


class Nelsen12(Family):
    """φ = (1/t − 1)^θ, for θ ≥ 1: dependence in both tails, from `Clayton(1)` to M (Nelsen 2006, 4.2.12).

    >>> round(float(jc.Nelsen12(2.0).cdf([0.25, 0.2])), 6)
    0.166667
    """

    theta = parameter(Interval(1))
    _strict = True

    def _generator(self) -> Generator:
        return Power(BoxCox(1), self.theta)

    def _tail_indices(self) -> TailIndices:
        return self.theta, self.theta

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array:
        return 2 / (3 * (1 - tau))


class Nelsen13(Family):
    """φ = (1 − log t)^θ − 1, for θ ≥ 0: from `GumbelBarnett(1)` through independence at 1 to M (Nelsen 2006, 4.2.13).

    >>> round(float(jc.Nelsen13(1.0).cdf([0.5, 0.5])), 6)
    0.25
    """

    theta = parameter(lambda c: Interval(last_monotone(c._at_origin, c.dim, 1, 0)), remedy=SHRINKS)
    _strict = True

    def _generator(self) -> Generator:
        return PowerOfLog(self.theta)

    def _log_scale(self) -> Array:
        return log_unless_zero(self.theta)

    @staticmethod
    def _at_origin(theta: Decimal, dim: int) -> Iterator[Decimal]:
        return chain_derivatives(theta, theta - 1, 0, dim)


class Nelsen14(Family):
    """φ = (t^(−1/θ) − 1)^θ, for θ ≥ 1: from `Clayton(1)` to M, with lower tail dependence 1/2 (Nelsen 2006, 4.2.14).

    >>> round(float(jc.Nelsen14(2.0).cdf([1 / 16, 1 / 25])), 6)
    0.027778
    """

    theta = parameter(Interval(1))
    _strict = True

    def _generator(self) -> Generator:
        return Power(BoxCox(1 / self.theta), self.theta)

    def _log_scale(self) -> Array:
        return -self.theta * jnp.log(self.theta)

    def _tail_indices(self) -> TailIndices:
        return 1.0, self.theta

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array:
        return 1 / (1 - tau) - 0.5


class GenestGhoudi(Family):
    """φ = (1 − t^(1/θ))^θ, for θ ≥ d − 1: from W to M, with a zero set (Nelsen 2006, 4.2.15).

    >>> round(float(jc.GenestGhoudi(2.0).cdf([0.49, 0.36])), 6)
    0.25
    """

    theta = parameter(lambda c: Interval(c.dim - 1), remedy="The bound is dim - 1.")

    def _generator(self) -> Generator:
        return Power(BoxCox(-1 / self.theta), self.theta)

    def _log_scale(self) -> Array:
        return -self.theta * jnp.log(self.theta)

    def _tail_indices(self) -> TailIndices:
        return 0.0, self.theta

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array:
        return 1 / (1 - tau) + 0.5


def _hyperbolic_domain(c: Family) -> Interval:
    return Interval(gegenbauer_odds(c.dim - 2) if c.dim > 2 else 0.0)


class Nelsen16(Family):
    """φ = (θ/t + 1)(1 − t), for θ ≥ 0: from W to `Clayton(1)` (Nelsen 2006, 4.2.16).

    Three dimensions need θ ≥ 1, and the bound grows like d².

    >>> round(float(jc.Nelsen16(1.0).cdf([0.5, 0.5])), 6)
    0.302776
    """

    theta = parameter(_hyperbolic_domain, remedy=SHRINKS)

    def _generator(self) -> Generator:
        return Hyperbolic(self.theta)

    def _tail_indices(self) -> TailIndices:
        return jnp.where(self.theta > 0, 1, 0), 1.0


@dataclass(frozen=True)
class _WithIslands(Interval):
    """An interval, and further closed ones below it that an optimiser cannot reach."""

    islands: tuple[tuple[float, float], ...] = ()

    def _contains(self, x: Any) -> Any:
        inside = super()._contains(x)
        for low, high in self.islands:
            inside = inside | ((x >= low) & (x <= high))
        return inside

    def _describe(self, name: str) -> str:
        return super()._describe(name) + (", or close to -1/m for a whole number m" if self.islands else "")


def _binomial_domain(c: Family) -> Interval:
    (low, _), *islands = binomial_islands(c.dim)
    return _WithIslands(low, islands=tuple(islands))


class Nelsen17(Family):
    """φ = −log(((1 + t)^−θ − 1)/(2^−θ − 1)), for any real θ, with independence at −1 (Nelsen 2006, 4.2.17).

    Every θ ≥ 0 gives a copula in all dimensions.

    >>> round(float(jc.Nelsen17(-1.0).cdf([0.5, 0.5])), 6)
    0.25
    """

    theta = parameter(_binomial_domain, remedy=SHRINKS)
    _strict = True

    def _generator(self) -> Generator:
        return Binomial(self.theta)


class Nelsen19(Family):
    """φ = exp(θ/t) − exp(θ), for θ ≥ 0: from `Clayton(1)` to M, with lower tail dependence 1 (Nelsen 2006, 4.2.19).

    >>> round(float(jc.Nelsen19(1.0).cdf([0.5, 0.5])), 6)
    0.401626
    """

    theta = parameter(Interval(0))
    _strict = True

    def _generator(self) -> Generator:
        return Steep(1, self.theta)

    def _log_scale(self) -> Array:
        return log_unless_zero(self.theta) + self.theta

    def _tail_indices(self) -> TailIndices:
        return jnp.where(self.theta > 0, STEEPEST, 1), 1.0


class Nelsen20(Family):
    """φ = exp(t^−θ) − e, for θ ≥ 0: from independence to M, with lower tail dependence 1 (Nelsen 2006, 4.2.20).

    >>> round(float(jc.Nelsen20(1.0).cdf([0.5, 0.5])), 6)
    0.401626
    """

    theta = parameter(Interval(0))
    _strict = True

    def _generator(self) -> Generator:
        return Steep(self.theta, self.theta)

    def _log_scale(self) -> Array:
        return log_unless_zero(math.e * self.theta)

    def _tail_indices(self) -> TailIndices:
        return jnp.where(self.theta > 0, STEEPEST, 0), 1.0


class Nelsen21(Family):
    """φ = 1 − (1 − (1 − t)^θ)^(1/θ), for θ ≥ d − 1: from W to M, with a zero set (Nelsen 2006, 4.2.21).

    >>> round(float(jc.Nelsen21(2.0).cdf([0.4, 0.4])), 6)
    0.2
    """

    theta = parameter(lambda c: Interval(c.dim - 1), remedy="The bound is dim - 1.")

    def _generator(self) -> Generator:
        return Distorted(JoeOdds(self.theta), q=-1 / self.theta)

    def _log_scale(self) -> Array:
        return -jnp.log(self.theta)

    def _tail_indices(self) -> TailIndices:
        return 0.0, self.theta
