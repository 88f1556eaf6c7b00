"""Gumbel's family."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.domains import Interval, Shape
from jaxcop._core.module import parameter
from jaxcop._core.point import Point
from jaxcop._families.archimedean.generators import Generator, NegativeLog, Power
from jaxcop._families.archimedean.tuned import Tuned, solve_convex
from jaxcop._numerics.floats import tiny
from jaxcop._numerics.logspace import expm1
from jaxcop._numerics.variates import exponential, uniform


class Gumbel(Tuned):
    """C(u) = exp(−(Σ (−log uᵢ)^θ)^(1/θ)), for θ ≥ 1: dependence in the upper tail.

    It is independence at θ = 1, and the only Archimedean extreme-value family. Row 4 of Nelsen
    (2006), Table 4.1.

    >>> round(float(jc.Gumbel(2.0).cdf([0.5, 0.5])), 6)
    0.375214
    """

    theta = parameter(Interval(1), remedy="For negative dependence use rotate(Gumbel(...), 90).")

    def _generator(self) -> Generator:
        return Power(NegativeLog(), self.theta)

    def _tail_indices(self) -> tuple[Array | float, Array | float]:
        return 0.0, self.theta

    def _kendall_tau(self) -> Array:
        return (self.theta - 1) / self.theta if self.dim == 2 else super()._kendall_tau()

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array:
        return 1 / (1 - tau)

    def _norm(self, u: Point, v: Point) -> tuple[Array, Array, Array, Array]:
        """With x ≥ y the two of −log u and −log v: x, y, log(y/x) and log(−log C/x)."""
        first = u.log < v.log
        x, y = -jnp.where(first, u.log, v.log), -jnp.where(first, v.log, u.log)
        # The factor keeps a ratio of 1e-308 to 700 from being flushed to zero.
        lift = jnp.where(y < 2.0**20 * tiny(y), jnp.full_like(y, 20), 0)
        log_ratio = jnp.log(y * jnp.where(lift > 0, 2**20, 1) / x) - lift * math.log(2)
        return x, y, log_ratio, jnp.log1p(jnp.exp(self.theta * log_ratio)) / self.theta

    def _pair_cdf(self, u: Point, v: Point) -> Array:
        x, _, _, excess = self._norm(u, v)
        return jnp.exp(-x * jnp.exp(excess))

    def _pair_log_prob(self, u: Point, v: Point) -> Array:
        x, y, log_ratio, excess = self._norm(u, v)
        rise, power = x * expm1(excess), self.theta - 1
        # Scaled so that the quotient cannot overflow.
        last = jnp.log((x + rise + power) / ((x + rise) * (1 + power))) + jnp.log1p(power)
        return y - rise + power * (log_ratio - 2 * excess) + last

    def _pair_hfunc(self, given: Point, v: Point) -> Array:
        x, y, log_ratio, excess = self._norm(given, v)
        power = self.theta - 1
        behind = jnp.where(given.log < v.log, 0, y - x + power * log_ratio)
        return jnp.exp(behind - x * expm1(excess) - power * excess)

    def _pair_hinv(self, given: Point, level: Point) -> Array:
        """Solves for z = log(log C/log u), in which −log h = x(eᶻ − 1) + (θ − 1)z."""
        x, target, power = jnp.maximum(-given.log, 4096 * tiny(given.log)), -level.log, self.theta - 1

        def equation(z: Array) -> tuple[Array, Array, Array]:
            rise = x * expm1(z)
            return rise + power * z - target, x + rise + power, x + rise

        z = solve_convex(equation, jnp.minimum(target / (x + power), jnp.log1p(target / x)), steps=5)
        return jnp.exp(-x * jnp.exp(z + jnp.log(jnp.maximum(-expm1(-self.theta * z), tiny(z))) / self.theta))

    def _pair_sample(self, key: Array, shape: Shape) -> Array:
        """The level C(U) is a uniform, times another with probability 1/θ; the shares are uniform."""
        first, second, share = uniform(key, (3, *shape), self._dtype)
        log_level = jnp.log(first * jnp.minimum(self.theta * second, 1))
        return jnp.stack([jnp.exp(log_level * jnp.exp(jnp.log(s) / self.theta)) for s in (share, 1 - share)], -1)

    def _log_frailty(self, key: Array, shape: Shape) -> Array:
        """Kanter's formula for a positive stable variate of index 1/θ."""
        angle_key, key = jax.random.split(key)
        turn, alpha = uniform(angle_key, shape, self._dtype), 1 / self.theta

        def sine(x: Array) -> Array:
            return jnp.sin(jnp.pi * jnp.minimum(x, 1 - x))

        whole, power = sine(turn), self.theta - 1
        rest = jnp.maximum(sine(power * alpha * turn), tiny(turn)) / (whole * exponential(key, shape, self._dtype))
        return jnp.log(sine(alpha * turn) / whole) + power * jnp.log(jnp.maximum(rest, tiny(turn)))
