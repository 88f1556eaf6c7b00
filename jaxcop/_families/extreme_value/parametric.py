"""Bivariate extreme-value copulas, exp(−ℓ(x, y)) at x = −log u and y = −log v.

ℓ is homogeneous, so its slopes depend on log(x/y) alone, and by Euler's identity they give ℓ
itself. A family states just those slopes.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcop._archimedean.generators.base import log_depth_of
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.derived.incomplete_rows import Kinds
from jaxcop._core.derived.logits import from_tails
from jaxcop._core.derived.small_boxes import bivariate_box, cancellation_level
from jaxcop._core.one_parameter import OneParameter
from jaxcop._core.parameters.domains import UNIT, Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._core.quadrants import ExactQuadrants
from jaxcop._families.base_classes import Exchangeable
from jaxcop._families.shared_formulas import log_weighted_sum, max_stable_kendall_distribution, off_zero
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import expm1, log1mexp, log1p_ratio, log1pexp, log_expm1_ratio, product, total
from jaxcop._numerics.calculus.quadrature import unit_integral
from jaxcop._numerics.special.normal import normal_tail

# Below this θ, Galambos and Hüsler-Reiss and all their derivatives equal independence's to rounding.
_WEAKEST = 1e-3
_ROTATE = "For negative dependence use rotate(..., 90)."


class Slopes(NamedTuple):
    """log ∂ℓ/∂x and log ∂ℓ/∂y; and −y ∂²ℓ/∂x∂y as `bend` · exp(`log_bend`), since the factor can be 0."""

    logs: Array
    bend: Array
    log_bend: Array


class ExtremeValue(ExactQuadrants):
    _has_density: bool | None = True

    def _slopes(self, log_ratio: Array) -> Slopes:
        raise NotImplementedError

    def _stable_tail(self, x: Array) -> Array:
        """ℓ at a pair."""
        return total(x * jnp.exp(self._slopes_at(x).logs))

    def _slopes_at(self, x: Array) -> Slopes:
        return self._slopes(jnp.log(x[0]) - jnp.log(x[1]))

    def _pickands(self, t: Array) -> Array:
        """A(t) = ℓ(1 − t, t), for a scalar."""
        return self._stable_tail(jnp.stack([1 - t, t]))

    def _cdf(self, u: Point) -> Array:
        return jnp.exp(-self._stable_tail(-u.log))

    def _cdf_complement(self, u: Point) -> Array:
        return -expm1(-self._stable_tail(-u.log))

    def _log_prob(self, u: Point) -> Array:
        log_x = log_depth_of(u)
        logs, bend, log_bend = self._slopes(log_x[0] - log_x[1])
        return total(u.log * expm1(logs)) + log_weighted_sum(total(logs), bend, log_bend - log_x[1])

    def _log_slopes(self, u: Point) -> Array:
        log_x = log_depth_of(u)
        return self._slopes(log_x[0] - log_x[1]).logs

    def _log_share(self, u: Point, axis: int) -> Array:
        """log(C/u[axis])."""
        logs = self._log_slopes(u)
        return u.log[axis] * expm1(logs[axis]) + u.log[1 - axis] * jnp.exp(logs[1 - axis])

    def _above_both(self, u: Point) -> Array:
        lift = total(u.log * expm1(self._log_slopes(u)))  # log(C/uv)
        return product(u.complement) - jnp.exp(total(u.log) + lift) * expm1(-lift)

    def _below_only(self, u: Point, axis: int) -> Array:
        return -u.value[axis] * expm1(self._log_share(u, axis))

    def _log_hfunc(self, u: Point, given: Axes) -> Array:
        return self._log_slopes(u)[given[0]] + self._log_share(u, given[0])

    def _hfunc(self, u: Point, given: Axes) -> Array:
        return jnp.exp(self._log_hfunc(u, given))

    def _hfunc_complement(self, u: Point, given: Axes) -> Array:
        return -expm1(self._log_hfunc(u, given))

    def _hfunc_logit(self, u: Point, given: int) -> Array:
        log_h = self._log_hfunc(u, (given,))
        return from_tails(self, u, given, log_h, -expm1(log_h), tiny(log_h))

    def _cancellation_level(self, kinds: Kinds, dtype: np.dtype) -> float:
        return cancellation_level(kinds, dtype) if self._has_density and "interval" in kinds else 0.0

    def _small_box(self, lower: Point, upper: Point, kinds: Kinds) -> Array:
        return bivariate_box(self, lower, upper, kinds)

    def _kendall_tau(self) -> Array:
        """∫ t(1 − t)/A dA′, by parts: A″ is a spike when dependence is strong."""

        def integrand(t: Array) -> Array:
            along_x, along_y = jnp.exp(self._slopes_at(jnp.stack([1 - t, t])).logs)
            height = (1 - t) * along_x + t * along_y
            return t * (1 - t) * ((along_y - along_x) / height) ** 2 - 2 * jnp.log(height)

        return unit_integral(jax.vmap(integrand), self._dtype)

    def _spearman_rho(self) -> Array:
        return unit_integral(lambda t: 12 / (1 + jax.vmap(self._pickands)(t)) ** 2 - 3, self._dtype)

    def _tail_coefficient(self, corner: tuple[bool, ...]) -> Array:
        upper = 2 - 2 * self._pickands(jnp.full((), 0.5, self._dtype))
        if any(corner):
            return upper * int(all(corner))
        return (upper >= 1 - 4 * epsilon(upper)).astype(upper.dtype)

    def _kendall_distribution(self, t: Point) -> Array:
        return max_stable_kendall_distribution(self._kendall_tau(), t)


def _both_ways(z: Array) -> Array:
    return jnp.stack([z, -z])


def _log_softplus(z: Array) -> Array:
    """log log(1 + exp(z)), where the inner logarithm would underflow too."""
    negative = z < 0
    small = z + jnp.log(log1p_ratio(jnp.exp(jnp.where(negative, z, 0))))
    return jnp.where(negative, small, jnp.log(log1pexp(jnp.where(negative, 0, z))))


class Galambos(ExtremeValue, Exchangeable, OneParameter):
    """uv · exp((x^−θ + y^−θ)^(−1/θ)) at x = −log u and y = −log v, for θ ≥ 0.

    It runs from independence to M, with the upper tail coefficient 2^(−1/θ) (Galambos 1975).

    >>> round(float(jc.Galambos(1.0).cdf([0.25, 0.25])), 6)
    0.125
    """

    theta: Array = parameter(Interval(0), remedy=_ROTATE)

    def __init__(self, theta: ArrayLike) -> None:
        super().__init__(theta=theta)

    def _slopes(self, log_ratio: Array) -> Slopes:
        theta = jnp.maximum(self.theta, _WEAKEST)
        z = _both_ways(theta * log_ratio)
        # Each slope is 1 − exp(−depth).
        log_depth = jnp.log1p(1 / theta) + _log_softplus(z)
        depth = jnp.exp(log_depth)
        logs = jnp.where(depth > 1, log1mexp(-jnp.maximum(depth, 1)), log_depth + log_expm1_ratio(-depth))
        return Slopes(logs, 1 + theta, -depth[0] - log1pexp(z[1]))


class HuslerReiss(ExtremeValue, Exchangeable, OneParameter):
    """exp(−x Φ(1/θ + (θ/2) log(x/y)) − y Φ(1/θ + (θ/2) log(y/x))) at x = −log u and y = −log v, for θ ≥ 0.

    The limit of maxima of normal pairs. It runs from independence to M, with the upper tail
    coefficient 2Φ(−1/θ) (Hüsler and Reiss 1989, whose λ is 1/θ).

    >>> round(float(jc.HuslerReiss(1.0).cdf([0.5, 0.5])), 6)
    0.311501
    """

    theta: Array = parameter(Interval(0), remedy=_ROTATE)

    def __init__(self, theta: ArrayLike) -> None:
        super().__init__(theta=theta)

    def _slopes(self, log_ratio: Array) -> Slopes:
        theta = jnp.maximum(self.theta, _WEAKEST)
        z = 1 / theta + _both_ways(theta / 2 * log_ratio)
        tail, log_tail = normal_tail(jnp.where(z < 0, -z, z))
        return Slopes(jnp.where(z < 0, log_tail, jnp.log1p(-tail)), theta / math.sqrt(8 * math.pi), -(z[0] ** 2) / 2)


class Tawn(ExtremeValue):
    """The asymmetric logistic copula: ℓ = (1 − ψ₁)x + (1 − ψ₂)y + ((ψ₁x)^θ + (ψ₂y)^θ)^(1/θ).

    C = exp(−ℓ) at x = −log u and y = −log v, for θ ≥ 1 and ψ₁, ψ₂ in [0, 1]. It is Gumbel's at
    ψ₁ = ψ₂ = 1, and tends to `MarshallOlkin(psi1, psi2)` as θ grows (Tawn 1988).

    >>> round(float(jc.Tawn(2.0, 0.3, 0.4).cdf([0.5, 0.5])), 6)
    0.287175
    """

    theta: Array = parameter(Interval(1), remedy=_ROTATE)
    psi1: Array = parameter(UNIT)
    psi2: Array = parameter(UNIT)

    def __init__(self, theta: ArrayLike, psi1: ArrayLike, psi2: ArrayLike) -> None:
        super().__init__(theta=theta, psi1=psi1, psi2=psi2)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        rho = jnp.clip(spearman[0, 1], 0.1, 0.95)
        return cls(1 / (1 - 0.85 * rho), 0.6 + 0.35 * rho, 0.6 + 0.35 * rho)

    def _margin(self, indices: Axes) -> Copula:
        return self if indices == (0, 1) else self._replace(psi1=self.psi2, psi2=self.psi1)

    def _slopes(self, log_ratio: Array) -> Slopes:
        shares = jnp.stack([self.psi1, self.psi2])
        log_shares = jnp.log(off_zero(shares))
        log_weights = -log1pexp(-_both_ways(self.theta * (log_ratio + log_shares[0] - log_shares[1])))
        fall = (self.theta - 1) / self.theta * log_weights
        logistic, shortfall = log_shares + fall, shares * expm1(fall)
        logs = log_weighted_sum(logistic, 1 - shares, jnp.zeros_like(shares))
        logs = jnp.where(shortfall > -0.5, jnp.log1p(jnp.maximum(shortfall, -0.75)), logs)
        return Slopes(logs, self.theta - 1, logistic[0] + log_weights[1])
