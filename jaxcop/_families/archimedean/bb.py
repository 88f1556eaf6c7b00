"""Joe's two-parameter families BB1, BB6, BB7 and BB8, with the parameters of vinecopulib."""

from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcop._archimedean.copula import Archimedean, TailIndices, log_unless_zero
from jaxcop._archimedean.generators.base import Generator
from jaxcop._archimedean.generators.composed import BoxCox, Power
from jaxcop._archimedean.generators.power_series import Distorted, JoeOdds, Odds
from jaxcop._archimedean.one_parameter import tau_from_spearman
from jaxcop._core.parameters.domains import UNIT, Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.archimedean.bb_densities import bb1_log_prob, bb8_log_prob, joe_distorted_log_prob


class _TwoParameter(Archimedean):
    """Completely monotone throughout its domain, and so a copula in every dimension."""

    theta: Array
    delta: Array
    _has_density = True
    _strict = True

    def __init__(self, theta: ArrayLike, delta: ArrayLike, dim: int = 2) -> None:
        super().__init__(dim, theta=theta, delta=delta)

    def _log_prob(self, u: Point) -> Array:
        return self._pair_log_prob(u) if self.dim == 2 else super()._log_prob(u)

    def _pair_log_prob(self, u: Point) -> Array:
        raise NotImplementedError

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        return cls(*cls._start(1 / (1 - jnp.maximum(tau_from_spearman(spearman), 0.05))), len(spearman))

    @staticmethod
    def _start(strength: Array) -> tuple[Array, Array]:
        """Parameters that share the work of making 1/(1 − tau) about this large."""
        raise NotImplementedError


class BB1(_TwoParameter):
    """φ = (t^−θ − 1)^δ, for θ ≥ 0 and δ ≥ 1: Gumbel at θ = 0, and Clayton at δ = 1.

    The tail coefficients are 2^(−1/(θδ)) and 2 − 2^(1/δ). Nelsen (2006), Example 4.22.

    >>> round(float(jc.BB1(1.0, 2.0).cdf([0.25, 0.2])), 6)
    0.166667
    """

    theta = parameter(Interval(0))
    delta = parameter(Interval(1))

    def _generator(self) -> Generator:
        return Power(BoxCox(self.theta), self.delta)

    def _log_scale(self) -> Array:
        return self.delta * log_unless_zero(self.theta)

    def _pair_log_prob(self, u: Point) -> Array:
        return bb1_log_prob(u, self.theta, self.delta)

    def _tail_indices(self) -> TailIndices:
        return self.theta * self.delta, self.delta

    @staticmethod
    def _start(strength: Array) -> tuple[Array, Array]:
        return 2 * (jnp.sqrt(strength) - 1), jnp.sqrt(strength)


class BB6(_TwoParameter):
    """φ = (−log(1 − (1 − t)^θ))^δ, for θ ≥ 1 and δ ≥ 1: Gumbel at θ = 1, and Joe at δ = 1.

    The upper tail coefficient is 2 − 2^(1/(θδ)). An exterior power: Nelsen (2006), Theorem 4.5.1.

    >>> round(float(jc.BB6(2.0, 1.0).cdf([0.5, 0.5])), 6)
    0.338562
    """

    theta = parameter(Interval(1))
    delta = parameter(Interval(1))

    def _generator(self) -> Generator:
        return Power(Distorted(JoeOdds(self.theta)), self.delta)

    def _pair_log_prob(self, u: Point) -> Array:
        return joe_distorted_log_prob(u, self.theta, beta=self.delta)

    def _tail_indices(self) -> TailIndices:
        return 0.0, self.theta * self.delta

    @staticmethod
    def _start(strength: Array) -> tuple[Array, Array]:
        return 1 + 1.8 * (jnp.sqrt(strength) - 1), jnp.sqrt(strength)


class BB7(_TwoParameter):
    """φ = (1 − (1 − t)^θ)^−δ − 1, for θ ≥ 1 and δ ≥ 0: Clayton at θ = 1, and Joe at δ = 0.

    The tail coefficients are 2^(−1/δ) and 2 − 2^(1/θ), so each has a parameter to itself.

    >>> round(float(jc.BB7(1.0, 2.0).cdf([0.5, 0.5])), 6)
    0.377964
    """

    theta = parameter(Interval(1))
    delta = parameter(Interval(0))

    def _generator(self) -> Generator:
        return Distorted(JoeOdds(self.theta), q=self.delta)

    def _log_scale(self) -> Array:
        return log_unless_zero(self.delta)

    def _pair_log_prob(self, u: Point) -> Array:
        return joe_distorted_log_prob(u, self.theta, c=self.delta)

    def _tail_indices(self) -> TailIndices:
        return self.delta, self.theta

    @staticmethod
    def _start(strength: Array) -> tuple[Array, Array]:
        return strength, 1.3 * (strength - 1)


class BB8(_TwoParameter):
    """φ = −log((1 − (1 − δt)^θ)/(1 − (1 − δ)^θ)), for θ ≥ 1 and 0 ≤ δ ≤ 1.

    It is Joe at δ = 1, its only member with tail dependence, and tends to Frank(θδ) as θ grows.

    >>> round(float(jc.BB8(2.0, 1.0).cdf([0.5, 0.5])), 6)
    0.338562
    """

    theta = parameter(Interval(1))
    delta = parameter(UNIT)

    def _generator(self) -> Generator:
        return Distorted(Odds(self.theta * self.delta, self.delta))

    def _pair_log_prob(self, u: Point) -> Array:
        return bb8_log_prob(u, self.theta, self.delta)

    def _tail_indices(self) -> TailIndices:
        return 0.0, jnp.where(self.delta == 1, self.theta, 1)

    @staticmethod
    def _start(strength: Array) -> tuple[Array, Array]:
        return 1 + 5 * (strength - 1), jnp.full_like(strength, 0.7)
