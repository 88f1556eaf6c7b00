"""Gumbel's family."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._archimedean.closed_forms import ClosedFormFamily, solve_convex
from jaxcop._archimedean.conditional_laws import precedes
from jaxcop._archimedean.copula import TailIndices
from jaxcop._archimedean.depths import Depth, solvable_depth
from jaxcop._archimedean.frailty_boxes import TOLERANCE, Box
from jaxcop._archimedean.generators.base import Generator, is_near_one, log_depth_of
from jaxcop._archimedean.generators.composed import NegativeLog, Power
from jaxcop._core.parameters.domains import Interval
from jaxcop._core.parameters.module import parameter
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import capped_exp
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.arithmetic.logspace import expm1, expm1_ratio
from jaxcop._numerics.arithmetic.scaled import Scaled, stirling_table
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.calculus.small_integrals import integrate_log_concave, integrate_positive, peak_of
from jaxcop._numerics.cpu_loops import max_pieces, pieces, staged, sum_pieces
from jaxcop._numerics.random.threefry import split, uniform
from jaxcop._numerics.random.variates import exponential


class Gumbel(ClosedFormFamily):
    """C(u) = exp(−(Σ (−log uᵢ)^θ)^(1/θ)), for θ ≥ 1: dependence in the upper tail.

    It is independence at θ = 1, and the only Archimedean extreme-value family. Row 4 of Nelsen
    (2006), Table 4.1.

    >>> round(float(jc.Gumbel(2.0).cdf([0.5, 0.5])), 6)
    0.375214
    """

    theta = parameter(Interval(1), remedy="For negative dependence use rotate(Gumbel(...), 90).")

    def _generator(self) -> Generator:
        return Power(NegativeLog(), self.theta)

    def _tail_indices(self) -> TailIndices:
        return 0.0, self.theta

    def _kendall_tau(self) -> Array:
        return (self.theta - 1) / self.theta if self.dim == 2 else super()._kendall_tau()

    @classmethod
    def _theta_from_tau(cls, tau: Array) -> Array:
        return 1 / (1 - tau)

    def _log_prob(self, u: Point) -> Array:
        if self.dim == 2:
            return super()._log_prob(u)
        theta, parts = self.theta, pieces(u)
        log_depths = [log_depth_of(part) for part in parts]
        deepest = lax.stop_gradient(max_pieces(log_depths))
        excess = jnp.log(sum_pieces(jnp.exp(theta * (x - deepest)) for x in log_depths)) / theta
        slopes = sum_pieces(
            (theta - 1) * (x - deepest - excess) - part.log for x, part in zip(log_depths, parts, strict=True)
        )
        row = stirling_table(jnp.ones_like(theta), (theta - 1) / theta, self.dim).pick(self.dim)
        log_base = jnp.log(theta) - deepest - excess
        orders = pieces(np.arange(1, self.dim + 1))
        terms = [row.pick(k).times_exp(jnp.asarray(self.dim - k, theta.dtype) * log_base) for k in orders]
        return slopes - jnp.exp(deepest + excess) + Scaled.sum_of(terms).log()

    def _norm(self, u: Point, v: Point) -> tuple[Array, Point, Point, Array, Array]:
        """Whether u ≤ v; the two in order; and with x ≥ y their −log, log(y/x) and log(−log C/x)."""
        first = precedes(u, v)
        low, high = Point.where(first, u, v), Point.where(first, v, u)
        (x, x_shift), (y, y_shift) = map(Depth.of, (low, high))
        log_ratio = jnp.log(y / x) + (y_shift - x_shift)
        return first, low, high, log_ratio, jnp.log1p(jnp.exp(self.theta * log_ratio)) / self.theta

    def _pair_cdf(self, u: Point, v: Point) -> Array:
        _, low, _, _, excess = self._norm(u, v)
        return jnp.exp(low.log * jnp.exp(excess))

    def _above_both(self, u: Point) -> Array:
        _, low, high, log_ratio, excess = self._norm(*u)
        power = self.theta - 1
        lift = low.log * expm1(-power * excess) + high.log * expm1(power * (log_ratio - excess))  # log(C/uv)
        return low.complement * high.complement - self._pair_cdf(*u) * expm1(-lift)

    def _below_only(self, u: Point, axis: int) -> Array:
        first, low, high, _, excess = self._norm(u[axis], u[1 - axis])
        return -u[axis].value * expm1(jnp.where(first, 0, low.log - high.log) + low.log * expm1(excess))

    def _pair_log_prob(self, u: Point, v: Point) -> Array:
        _, low, high, log_ratio, excess = self._norm(u, v)
        growth, power = expm1(excess), self.theta - 1
        x, shift = Depth.of(low, is_near_one(low) & (power > 0))
        last = jnp.log((power / (1 + growth) - low.log) / x) - shift  # log(1 + (θ − 1)/−log C)
        return low.log * growth - high.log + power * (log_ratio - 2 * excess) + last

    def _pair_log_hfunc(self, given: Point, v: Point) -> Array:
        first, low, high, log_ratio, excess = self._norm(given, v)
        power = self.theta - 1
        behind = jnp.where(first, 0, low.log - high.log + power * log_ratio)
        return behind + low.log * expm1(excess) - power * excess

    def _pair_hfunc(self, given: Point, v: Point) -> Array:
        return jnp.exp(self._pair_log_hfunc(given, v))

    def _pair_hfunc_complement(self, given: Point, v: Point) -> Array:
        return -expm1(self._pair_log_hfunc(given, v))

    def _hfunc_logit(self, u: Point, given: int) -> Array:
        """With x = −log u and z = log(log C/log u), −log h = x(eᶻ − 1) + (θ − 1)z."""
        log_x, log_y = log_depth_of(u[given]), log_depth_of(u[1 - given])
        z = Depth.log1pexp(self.theta * (log_y - log_x)).times(1 / self.theta)
        return z.times(jnp.exp(log_x + z.value) * expm1_ratio(-z.value) + (self.theta - 1) + tiny(log_x)).logit

    def _log_stretch(self, x: Array, target: Array, head_start: Array | float = 0.0) -> Array:
        """log(log v/log u) at which −log h is the target, less a head start that z, x and the target have had."""
        power, x = self.theta - 1, jnp.maximum(x, 4096 * tiny(x))

        def equation(z: Array) -> tuple[Array, Array, Array]:
            rise = x * expm1(z)
            return rise + power * z - target, x + rise + power, x + rise

        z = solve_convex(equation, jnp.minimum(target / (x + power), jnp.log1p(target / x)), steps=5)
        return z + jnp.log(jnp.maximum(-expm1(-self.theta * (z + head_start)), tiny(z))) / self.theta

    def _pair_hinv(self, given: Point, level: Point) -> Array:
        x = jnp.maximum(-given.log, 4096 * tiny(given.log))
        return jnp.exp(-x * jnp.exp(self._log_stretch(x, -level.log)))

    def _hinv_logit(self, u: Point, given: int) -> Array:
        (x, x_lift), (target, lift) = solvable_depth(u[given]), solvable_depth(u[1 - given])
        power = self.theta - 1
        ahead = lax.stop_gradient(jnp.clip(target / (power + tiny(x)) - 1, 0, -x_lift))
        log_factor = self._log_stretch(x * jnp.exp(x_lift + ahead), target - power * ahead, ahead)
        log_factor += x_lift + ahead + lift / self.theta
        shift = jnp.where(log_factor < 0, log_factor, 0)
        return Depth(x * jnp.exp(log_factor - shift), shift).logit

    def _pair_sample(self, key: Array, shape: Shape) -> Array:
        """The level C(U) is a uniform, times another with probability 1/θ; the shares are uniform."""
        first, second, share = uniform(key, (3, *shape), self._dtype)
        log_level = jnp.log(first * jnp.minimum(self.theta * second, 1))
        columns = (jnp.exp(log_level * jnp.exp(jnp.log(s) / self.theta)) for s in (share, 1 - share))
        return jnp.stack([*map(staged, columns)], -1)

    def _log_frailty(self, key: Array, shape: Shape) -> Array:
        return log_stable(key, self.theta, shape)

    def _frailty_mean(self, box: Box, observed: int) -> Array:
        """Kanter's formula again, integrated over its angle's logit and the logarithm of its exponential."""
        power = self.theta - 1 + (self.theta == 1).astype(self.theta.dtype) * tiny(self.theta) ** 0.45
        # The frailty's heavy tail makes a second peak, at the angle that gives the frailty which the box favours.
        favoured = peak_of(Partial(lambda box, theta, x: box.log_mass(x) - x / theta, box, self.theta), power)
        tail = favoured / self.theta - jnp.log(jnp.sin(jnp.pi * jnp.minimum(power, 1) / self.theta) / jnp.pi)
        deepest = -0.99 * math.log(tiny(power))
        edges = jnp.stack([0 * power - 30, 0 * power, jnp.clip(tail, 1, deepest - 1), 0 * power + deepest])
        return integrate_positive(Partial(_mean_at_angle, box, power), edges, TOLERANCE)


def log_stable(key: Array, theta: Array, shape: Shape) -> Array:
    """Kanter's formula for the logarithms of positive stable variates of index 1/θ."""
    angle_key, key = split(key)
    turn, alpha = uniform(angle_key, shape, theta.dtype), 1 / theta

    def sine(x: Array) -> Array:
        return jnp.sin(jnp.pi * jnp.minimum(x, 1 - x))

    whole, power = sine(turn), theta - 1
    rest = jnp.maximum(sine(power * alpha * turn), tiny(turn)) / (whole * exponential(key, shape, theta.dtype))
    return jnp.log(sine(alpha * turn) / whole) + power * jnp.log(jnp.maximum(rest, tiny(turn)))


def _mean_at_angle(box: Box, power: Array, logit: Array) -> Array:
    turn, alpha, beta = Point.from_logit(logit), 1 / (1 + power), power / (1 + power)

    def log_sine(share: Array | float, rest: Array | float) -> Array:
        """log sin(π · share · turn), where share + rest = 1."""
        near, far = share * turn.value, rest + share * turn.complement
        return jnp.log(jnp.sin(jnp.pi * jnp.where(near < far, near, far)))

    def log_integrand(box: Box, centre: Array, power: Array, z: Array) -> Array:
        return z - capped_exp(z) + box.log_mass(centre - power * z)

    centre = log_sine(alpha, beta) + power * log_sine(beta, alpha) - (1 + power) * log_sine(1.0, 0.0)
    mean = integrate_log_concave(Partial(log_integrand, box, centre, power), power, TOLERANCE / 10)
    return turn.value * turn.complement * mean
