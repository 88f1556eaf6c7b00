"""Generators whose inverse is a power series in exp(−s): those with a frailty on the integers.

With F a distribution function on [0, 1], φ = −log F(t), or Clayton's generator of F(t). All are
written through the odds (1 − F)/F, which are accurate at both ends.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from jaxcop._archimedean.generators.base import (
    FIRST_NOISY_ORDER,
    Derivatives,
    Generator,
    Order,
    lost_if,
    point_from_logs,
)
from jaxcop._archimedean.generators.composed import Bend, BoxCox
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import Rate, capped_exp, log_grow, log_shrink
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import log1pexp, logaddexp
from jaxcop._numerics.arithmetic.scaled import Scaled, rising_products, stirling_table
from jaxcop._numerics.arrays import as_factor


class PowerSeries(Bend):
    """|ψ⁽ⁿ⁾| = |ψ′| unitⁿ⁻¹ Σₖ S[n, k] first (first + step) ⋯ xᵏ⁻¹, with k − 1 rising factors."""

    def rates(self) -> tuple[Rate, Rate, Rate, Rate]:
        """The two rates of the Stirling numbers, then `first` and `step`."""
        raise NotImplementedError

    def log_argument(self, t: Point) -> Array:
        raise NotImplementedError

    def summed(self, terms: Scaled, n: Order) -> Scaled:
        return terms.sum()

    power_derivatives = Generator.power_derivatives

    def derivatives(self, top: int, like: Array) -> Derivatives:
        a, b, first, step = (jnp.asarray(rate, like.dtype) for rate in self.rates())
        table, rising = stirling_table(a, b, top), rising_products(first, step, top - 1)
        k = jnp.arange(top, dtype=like.dtype)

        def evaluate(t: Point, n: Order) -> Scaled:
            terms = table.pick(n).pick(slice(1, None)).times(rising).times_exp(k * self.log_argument(t))
            log_unit = self.log_reach(t) + as_factor(n - 1, t.log) * self.log_scales(t)[0]
            derivative = self.summed(terms, n).times_exp(log_unit)
            return Scaled.where(n == 0, Scaled.from_log(t.log), derivative)

        return evaluate


class Geometric(PowerSeries):
    """φ = log(1 + (1 − θ)(1/t − 1))/(1 − θ), which Ali, Mikhail and Haq's family has up to θ = 1."""

    theta: Array

    def __init__(self, theta: Array) -> None:
        super().__init__(BoxCox(1), p=1 - theta)
        self.theta = theta

    def rates(self) -> tuple[Rate, Rate, Rate, Rate]:
        return 0, self.p, 2 * self.theta, self.theta

    def log_argument(self, t: Point) -> Array:
        return t.log


@dataclass(frozen=True)
class Odds(Generator):
    """The odds of F(t) ∝ 1 − (1 − δt)^(rate/δ), which is 1 − exp(−rate·t) at δ = 0.

    The hazard w = −log(1 − δt)/δ makes that F ∝ grow(−rate, w).
    """

    rate: Array
    delta: Rate

    def log_hazard(self, t: Point) -> Array:
        return log_shrink(-self.delta, t.log)

    def _log_slack(self) -> Array:
        """log(1 − δ); at δ = 1, so little that no plain float can tell."""
        slack = jnp.asarray(1 - self.delta, self.rate.dtype)
        return jnp.log(slack + (slack == 0).astype(slack.dtype) * epsilon(slack) ** 2)

    def _log_hazard_left(self, log_complement: Array | float) -> Array:
        return log_shrink(self.delta, log_complement - self._log_slack())

    def log_phi(self, t: Point) -> Array:
        return log_grow(-self.rate, self._log_hazard_left(t.log_complement)) - log_grow(self.rate, self.log_hazard(t))

    def log_reach(self, t: Point) -> Array:
        log_hazard = self.log_hazard(t)
        return log_grow(self.rate, log_hazard) - log1pexp(-self.log_phi(t)) - self.delta * jnp.exp(log_hazard)

    def psi(self, log_s: Array) -> Point:
        log_f, log_rest, log_whole = -log1pexp(log_s), -log1pexp(-log_s), self._log_hazard_left(0.0)
        log_hazard = _log_blend(-self.rate, log_whole, log_f, log_rest)
        log_left = _log_blend(self.rate, log_whole, log_rest, log_f)
        return point_from_logs(log_grow(-self.delta, log_hazard), self._log_slack() + log_grow(self.delta, log_left))

    def flattening(self, anchor: Point, log_gain: Array) -> Array:
        """|ψ′| is F² over F's density, which is exp((δ − rate) w)."""
        log_gain -= log1pexp(-self.log_phi(anchor))  # now that of 1/F
        log_step = log_shrink(self.rate, log_grow(self.rate, self.log_hazard(anchor)) - log1pexp(-log_gain))
        return 2 * log1pexp(log_gain) + (self.rate - self.delta) * capped_exp(log_step)


def _log_blend(a: Array, log_x: Array, log_weight: Array, log_rest: Array) -> Array:
    """log shrink(a, weight · grow(a, x)), where weight + rest = 1."""
    ax = a * jnp.exp(log_x)
    log_mean = logaddexp(log_rest, log_weight + ax)
    cancels = log_mean < -math.log(2)
    direct = jnp.log(jnp.where(cancels, log_mean, 1) / jnp.where(cancels, a, 1))
    return jnp.where(cancels, direct, log_shrink(a, log_weight + log_grow(a, log_x)))


class JoeOdds(Odds):
    """F(t) = 1 − (1 − t)^θ: the case δ = 1, where the hazard has no end."""

    def __init__(self, theta: Array) -> None:
        super().__init__(theta, 1)

    def log_hazard(self, t: Point) -> Array:
        is_deep = t.log < 2 * math.log(epsilon(t.log))
        return jnp.where(is_deep, t.log, jnp.log(jnp.where(is_deep, 1, -t.log_complement)))

    def log_phi(self, t: Point) -> Array:
        return -log_grow(1, jnp.log(self.rate) + self.log_hazard(t))

    def log_reach(self, t: Point) -> Array:
        return log_grow(-self.rate, self.log_hazard(t)) + t.log_complement

    def psi(self, log_s: Array) -> Point:
        log_hazard = log_shrink(1, -log_s) - jnp.log(self.rate)
        return point_from_logs(log_grow(-1, log_hazard), -capped_exp(log_hazard))


class Distorted(PowerSeries):
    """φ = (F(t)^−q − 1)/q, from the odds of F."""

    inner: Odds

    def __init__(self, odds: Odds, q: Rate = 0) -> None:
        super().__init__(odds, p=1, q=q)

    def rates(self) -> tuple[Rate, Rate, Rate, Rate]:
        return self.q, 1 + self.q, self.inner.rate - self.inner.delta, self.inner.rate

    def log_argument(self, t: Point) -> Array:
        return log_grow(self.inner.rate, self.inner.log_hazard(t))


class Binomial(Distorted):
    """ψ = (1 + (2^−θ − 1)e^−s)^(−1/θ) − 1. At θ < 0 its terms alternate, and cancel near t = 1 at high orders."""

    def __init__(self, theta: Array) -> None:
        super().__init__(Odds(theta, -1))

    def summed(self, terms: Scaled, n: Order) -> Scaled:
        """NaN once three quarters of the digits are lost."""
        total = terms.sum()
        if len(terms.mantissa) < FIRST_NOISY_ORDER:
            return total
        sizes, size = (Scaled(jnp.abs(x.mantissa), x.exponent) for x in lax.stop_gradient((terms, total)))
        growth = as_factor(n, size.exponent) * jnp.exp(sizes.sum().log() - size.log())
        noisy = (n >= FIRST_NOISY_ORDER) & (growth > epsilon(growth) ** -0.75)
        return lost_if(noisy, total)
