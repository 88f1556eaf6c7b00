"""The Archimedean copulas that are rational functions off their zero set."""

import math
from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcop._archimedean.copula import Archimedean, TailIndices
from jaxcop._archimedean.generators.base import Bivariate, Generator, point_at_zero, point_from_logs
from jaxcop._archimedean.one_parameter import tau_from_spearman
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import log_largest
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.arithmetic.logspace import expm1, polynomial, with_series
from jaxcop._numerics.arithmetic.scaled import Scaled

_ARTANH_RATIO = [1 / (2 * k + 1) for k in range(17)]
_COSH, _SINH_RATIO = ([1 / math.factorial(2 * k + odd) for k in range(13)] for odd in (0, 1))


@dataclass(frozen=True)
class Rational(Bivariate):
    """−1/φ′ = αt² + bt + β, with b = 1 − α − β.

    φ is a logarithm, a fraction or an arctangent as the discriminant is positive, zero or
    negative. All three are one analytic function of it, and are written as one.
    """

    alpha: Array
    beta: Array

    @property
    def _linear(self) -> Array:
        return 1 - self.alpha - self.beta

    @property
    def _discriminant(self) -> Array:
        return self._linear**2 - 4 * self.alpha * self.beta

    def _denominator(self, t: Point) -> Array:
        return 1 - self.alpha + self.beta + (1 + self.alpha - self.beta) * t.value

    def _log_quadratic(self, t: Point) -> Array:
        unit = lax.stop_gradient(self._denominator(t))
        value = t.value / unit * ((self._linear + self.alpha * t.value) / unit) + self.beta / unit / unit
        return jnp.log(jnp.maximum(value, tiny(value))) + 2 * jnp.log(unit)

    def log_phi(self, t: Point) -> Array:
        denominator = self._denominator(t)
        log_rest = math.log(4) + self._log_quadratic(t) - 2 * jnp.log(denominator)  # log(1 − square)

        def closed_form(square: Array) -> Array:
            root = jnp.sqrt(jnp.abs(square))
            return jnp.where(square > 0, jnp.log1p(root) - log_rest / 2, jnp.arctan(root)) / root

        x = t.complement / denominator
        ratio = with_series(self._discriminant * x * x, _ARTANH_RATIO, closed_form)
        return t.log_complement + jnp.log(ratio) - jnp.log(denominator / 2)

    def log_reach(self, t: Point) -> Array:
        return self.log_phi(t) + self._log_quadratic(t)

    def curvature(self, t: Point) -> Scaled:
        return Scaled.of(self._linear + 2 * self.alpha * t.value).times_exp(-self._log_quadratic(t))

    def _flow(self, start: Point, log_time: Array) -> Point:
        """The flow of dt/ds = 1/φ′(t), which is the map (shrink·t − β·lapse)/(shrink + (b + αt)·lapse)."""
        alpha, beta, b, t = self.alpha, self.beta, self._linear, start.value
        time = jnp.exp(jnp.minimum(log_time, log_largest(t) - 1))
        square = lax.stop_gradient(self._discriminant * time * time / 4)
        is_long, overshoots = square > 1, square < -((math.pi / 2) ** 2)
        short = jnp.where(is_long | overshoots, 0, time)
        square = self._discriminant * short * short / 4
        even, odd = polynomial(square, _COSH), short * polynomial(square, _SINH_RATIO)
        # Over a long time the two exponentials in cosh and sinh are kept apart.
        rate = jnp.sqrt(jnp.where(is_long, self._discriminant, 1))
        decay = jnp.exp(-jnp.minimum(rate * time, -math.log(4 * tiny(t))))
        lapse = jnp.where(is_long, -expm1(-rate * time) / rate, odd)
        shrink = jnp.where(is_long, decay - 2 * alpha * beta / (rate + b) * lapse, even - b * odd / 2)
        denominator = shrink + (b + alpha * t) * lapse
        is_zero = overshoots | ((beta > 0) & (shrink * t <= beta * lapse))
        ratio = shrink - jnp.where(is_zero, 0, beta * lapse) / t  # on the zero curve this can round to 0
        complement = start.complement * shrink + (1 - alpha * start.complement) * lapse
        log_ratio, log_complement, log_denominator = (
            jnp.log(jnp.where(is_zero, 1, jnp.maximum(x, tiny(t)))) for x in (ratio, complement, denominator)
        )
        log = start.log + log_ratio
        point = point_from_logs(jnp.where(is_zero, -1, log - log_denominator), log_complement - log_denominator)
        return Point.where(is_zero, point_at_zero(t), point)

    def psi(self, log_s: Array) -> Point:
        return self._flow(Point(jnp.ones_like(log_s), *[jnp.zeros_like(log_s)] * 3), log_s)

    def advance(self, anchor: Point, log_gain: Array) -> Point:
        return self._flow(anchor, self.log_phi(anchor) + log_gain)


class RationalArchimedean(Archimedean):
    """C(u, v) = max(uv − β(1 − u)(1 − v), 0)/(1 − α(1 − u)(1 − v)), for 0 ≤ β ≤ 1 − |α|.

    It is `AliMikhailHaq(α)` at β = 0, and has mass on its zero curve otherwise. Nelsen (2006),
    Theorem 4.5.7.

    >>> round(float(jc.RationalArchimedean(0.25, 0.25).cdf([0.5, 0.5])), 6)
    0.2
    """

    alpha: Array = parameter(Interval(-1, 1))
    beta: Array = parameter(lambda c: Interval(0, 1 - jnp.abs(c.alpha)), remedy="The bound is 1 - |alpha|.")
    _has_density = False

    def __init__(self, alpha: ArrayLike, beta: ArrayLike) -> None:
        super().__init__(alpha=alpha, beta=beta)

    @classmethod
    def _guess(cls, spearman: Array) -> Self:
        beta = jnp.clip(-tau_from_spearman(spearman), 0.1, 0.8)
        return cls(jnp.full_like(beta, 0.1), beta)

    def _generator(self) -> Generator:
        return Rational(self.alpha, self.beta)

    def _tail_indices(self) -> TailIndices:
        return jnp.where(self.alpha == 1, 1, 0), 1.0
