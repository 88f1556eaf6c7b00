"""A bivariate copula's conditional probabilities as logits, which hold both tails far beyond a float's reach."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array, lax

from jaxcop._core.derived.incomplete_rows import Kind, Kinds, integrate_density
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf
from jaxcop._numerics.branching import where_needed
from jaxcop._numerics.calculus.roots import find_root

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula


def beyond_support(like: Array) -> float:
    """The size of the logit that stands for a probability of exactly 0 or 1."""
    return -4 * math.log(tiny(like))


def from_tails(copula: Copula, u: Point, given: int, log_h: Array, rest: Array, least_rest: float) -> Array:
    """From log h and 1 − h. Where one has underflowed or cancelled, the density is integrated over that tail."""
    is_low, is_high = log_h == -jnp.inf, rest <= least_rest

    def integrated() -> Array:
        def mirrored(point: Point) -> Point:
            return point.flip(is_high & (jnp.arange(2) != given))

        tail: Kind = "below"
        kinds: Kinds = (tail, "observed") if given else ("observed", tail)
        log_mass = integrate_density(lambda point: copula._log_prob(mirrored(point)), mirrored(u), mirrored(u), kinds)
        log_mass = jnp.where(log_mass == -jnp.inf, -beyond_support(rest), log_mass)
        return jnp.where(is_high, -log_mass, log_mass)

    is_lost = is_low | is_high
    return where_needed(is_lost, integrated, jnp.where(is_lost, 0, log_h) - jnp.log(jnp.where(is_lost, 1, rest)))


def hfunc_logit(copula: Copula, u: Point, given: int, least_rest: float) -> Array:
    log_h = log_or_minus_inf(copula._hfunc(u, (given,)))
    return from_tails(copula, u, given, log_h, copula._hfunc_complement(u, (given,)), least_rest)


def solve_for_logit(logit_of: Callable[[Point], Array], u: Point, free: int) -> Array:
    """Of the coordinate at which an increasing function reaches the level that its slot holds."""
    level = u[free].logit
    reach = beyond_support(level) + lax.stop_gradient(jnp.abs(u.logit).sum())
    return find_root(lambda x: logit_of(u.set(free, Point.from_logit(x))) - level, -reach, reach, level, near=0.1)
