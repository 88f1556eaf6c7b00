"""The BB families' bivariate log-densities as short programs, on scalars, which XLA vectorises along the rows."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxcop._archimedean.generators.base import log_depth_of
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import Rate, grow, log_grow, log_shrink, shrink_quotient
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log1mexp


def _log_sum(a: Array, b: Array, log_x: Array) -> Array:
    """log(a + b/x) for b ≥ 0, with its derivative in b at 0."""
    shift = jnp.where(log_x < 0, log_x, 0)
    floor = math.log(4 * tiny(log_x))
    shift = jnp.where((b == 0) & (shift < floor), floor, shift)
    return jnp.log(a * jnp.exp(shift) + b * jnp.exp(jnp.where(log_x < 0, 0, -log_x))) - shift


def _log_complement(log_depth: Array) -> Array:
    """log(1 − t) from log(−log t)."""
    near_one = log_depth < math.log(epsilon(log_depth))
    return jnp.where(near_one, log_depth, log1mexp(-jnp.exp(jnp.where(near_one, 0, log_depth))))


def _bb1_terms(
    logs: Sequence[Array], log_depths: Sequence[Array], c: Rate, beta: Array | None
) -> tuple[Array, Array, Array]:
    """For φ = y^beta, with y Clayton's generator of parameter c: log(h₀h₁/C), log y(C) and log(−log C)."""
    y = [log_grow(c, log_depth) for log_depth in log_depths]
    first, power = y[0] > y[1], 1 if beta is None else beta
    gap = jnp.where(first, y[1] - y[0], y[0] - y[1])
    excess = jnp.log1p(jnp.exp(power * gap)) / power
    log_y = jnp.where(first, y[0], y[1]) + excess
    log_depth = log_shrink(c, log_y)
    return (power - 1) * (gap - 2 * excess) - (1 + c) * sum(logs) - (1 + 2 * c) * jnp.exp(log_depth), log_y, log_depth


def bb1_log_prob(u: Point, theta: Array, delta: Array) -> Array:
    slopes, log_y, _ = _bb1_terms([v.log for v in u], list(map(log_depth_of, u)), theta, delta)
    return slopes + _log_sum(1 + theta * delta, delta - 1, log_y)


def joe_distorted_log_prob(u: Point, theta: Array, c: Rate = 0, beta: Array | None = None) -> Array:
    """Gumbel's copula of parameter beta, or Clayton's of parameter c, applied to F(u) = 1 − (1 − u)^θ."""

    def distorted(v: Point) -> tuple[Array, Array]:
        """log F and log(−log F)."""
        log_rest = theta * v.log_complement
        near_zero, near_one = v.log < 2 * math.log(epsilon(theta)), log_rest < math.log(epsilon(theta))
        log_f = jnp.where(near_zero, jnp.log(theta) + v.log, log1mexp(jnp.where(near_zero, -1, log_rest)))
        return log_f, jnp.where(near_one, log_rest, jnp.log(jnp.where(near_one, 1, -log_f)))

    logs, log_depths = zip(*map(distorted, u), strict=True)
    slopes, log_y, log_depth = _bb1_terms(logs, log_depths, c, beta)
    log_complement, bend = _log_complement(log_depth), (theta - 1) / theta
    pole = bend * jnp.exp(-jnp.exp(log_depth))
    if beta is not None:
        pole += (beta - 1) * jnp.exp(log_complement - log_y)
    distortion = jnp.log(theta) + (theta - 1) * sum(v.log_complement for v in u) - bend * log_complement
    return slopes + distortion + _log_sum(jnp.asarray(1 + c, theta.dtype), pole, log_complement)


def bb8_log_prob(u: Point, theta: Array, delta: Array) -> Array:
    """In the hazards w = −log(1 − δu)/δ it is Frank's density, and stays smooth as δ → 0."""
    first, rate, slack = u.value[0] < u.value[1], theta * delta, 1 - delta
    slack += (slack == 0).astype(slack.dtype) * epsilon(slack) ** 2
    low, high = Point.where(first, u[0], u[1]), Point.where(first, u[1], u[0])
    left, one = slack + delta * high.complement, jnp.ones_like(delta)
    quotients = (
        (low.value, one, slack + delta * low.complement),
        (high.value, one, left),
        (high.complement, left, slack / left),
    )
    w_low, w_high, w_beyond = (shrink_quotient(-delta, *quotient, 0 * one) for quotient in quotients)
    below, beyond, whole = (grow(-rate, w) for w in (w_high, w_beyond, w_high + w_beyond))
    spread = (below + jnp.exp(rate * (w_low - w_high)) * beyond) / whole
    last = jnp.log((theta - 1 + jnp.exp(-rate * w_low) * spread) / (theta * whole))
    return (rate - delta) * (w_low - w_high) + delta * w_low + (1 / theta - 2) * jnp.log(spread) + last
