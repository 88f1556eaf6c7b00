"""The mass of a box in any dimension, as a mean over the frailty of terms that are all positive.

Given the frailty V the coordinates are independent, so the mass is E[exp(−sV) Π (1 − exp(−δⱼV))], where s adds up
φ at the upper ends and δⱼ is the rise of φ across an interval. Each observed coordinate brings a factor V.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr
from jax.tree_util import Partial

from jaxcop._archimedean.conditional_laws import Laws, pool
from jaxcop._archimedean.generators.base import Generator
from jaxcop._core.derived.incomplete_rows import Kinds, axes_of
from jaxcop._core.derived.small_boxes import Span
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.boxcox import capped_exp, log_grow
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import log1mexp, logsumexp
from jaxcop._numerics.arithmetic.scaled import Scaled
from jaxcop._numerics.calculus.small_integrals import integrate_log_concave

TOLERANCE = 1e-7
# A sum over the counts turns into an integral, so smoothly that the two agree to rounding.
COUNTS, _CROSSOVER, _CROSSOVER_WIDTH = 64, 32.0, 0.1
_LOG_NOTHING = -1e30


class Box(NamedTuple):
    """A box on the generator's scale. `observed` counts the coordinates whose density is exp(`log_divisor`)."""

    log_start: Array
    log_rises: Array
    observed: Array
    log_divisor: Array

    @staticmethod
    def of(generator: Generator, lower: Point, upper: Point, kinds: Kinds) -> "Box":
        zero, given = jnp.zeros_like(upper.value[0]), axes_of(kinds, "observed")
        tops, above, between = (
            axes_of(kinds, *wanted) for wanted in (("observed", "below", "interval"), ("above",), ("interval",))
        )
        log_start = logsumexp(jax.vmap(generator.log_phi)(upper[tops])) if tops else zero + _LOG_NOTHING
        rises = [jax.vmap(generator.log_phi)(lower[above])] if above else []
        rises += [jax.vmap(partial(log_rise, generator))(lower[between], upper[between])] if between else []
        log_divisor = zero
        if given:
            t = pool(generator, upper[given])[0]
            log_divisor = Laws(generator, len(given), zero).log_derivative(t, len(given))
            log_divisor -= len(given) * generator.log_phi(t)
        return Box(log_start, jnp.concatenate(rises), zero + len(given), log_divisor)

    def log_mass(self, log_frailty: Array) -> Array:
        """Given the frailty. It is concave."""
        sides = jnp.sum(log_grow(-1, self.log_rises + log_frailty))
        return self.observed * log_frailty - capped_exp(self.log_start + log_frailty) + sides - self.log_divisor


def log_rise(generator: Generator, lower: Point, upper: Point) -> Array:
    """log(φ(lower) − φ(upper)), from the slope if the two are close."""
    span, top = Span.of(lower, upper, "interval"), generator.log_phi(lower)
    gap, middle = generator.log_phi(upper) - top, span.at(*[jnp.full_like(top, 0.5)] * 2)
    close = gap > -(epsilon(gap) ** (1 / 3))
    by_slope = jnp.log(span.width) + generator.log_phi(middle) - generator.log_reach(middle)
    return jnp.where(close, by_slope, top + log1mexp(jnp.where(close, -1, gap)))


def mean_over_counts(box: Box, first: Array, ratios: Array, log_tail: Partial, tail_factor: Array) -> Array:
    """For a frailty on 1, 2, …, from its first probability and the ratios of each later one to the one before.

    At large counts k, k times the probability is `tail_factor` · exp(log_tail(log k)), with `log_tail` concave.
    """

    def crossed(log_count: Array) -> Array:
        return (log_count - math.log(_CROSSOVER)) / _CROSSOVER_WIDTH

    def log_integrand(box: Box, log_tail: Callable[[Array], Array], x: Array) -> Array:
        return box.log_mass(x) + log_tail(x) + log_ndtr(crossed(x))

    logs = jnp.log(jnp.arange(1, COUNTS + 1, dtype=first.dtype))
    probabilities = jnp.cumprod(jnp.concatenate([first[None], ratios]))
    head = Scaled(probabilities, jax.vmap(box.log_mass)(logs) + log_ndtr(-crossed(logs))).sum()
    tail = integrate_log_concave(Partial(log_integrand, box, log_tail), first, TOLERANCE)
    return head.mantissa * jnp.exp(head.exponent) + tail_factor * tail
