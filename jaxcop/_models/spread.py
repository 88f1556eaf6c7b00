"""One margin's variance, and integrals over its values, however heavy its tails."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxcop._core.point import Point
from jaxcop._models.margins.base import Univariate, plain
from jaxcop._models.margins.ladders import DISCRETE_RUNGS, rungs, stops
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, interior
from jaxcop._numerics.calculus.stieltjes import Plan, integral

# The share of a variance, or of the product of two standard deviations, that may lie in tails that are out of reach.
NEGLIGIBLE = {"float32": 2e-3, "float64": 1e-4}
_SLOWEST_DECAY = 1e-4
_BLOCK = 16


class Ladder(NamedTuple):
    """A margin's sorted `values`; and, with no derivative, its median and the rough size of its standard deviation.

    `decay` is the power of the tail probability by which each tail's share of the variance falls.
    """

    values: Array
    centre: Array
    scale: Array
    decay: Array
    is_resolved: Array

    def standardized(self, x: Array) -> Array:
        return (x - self.centre) / self.scale


def tail_logs(margin: Univariate, x: Array, centre: Array) -> Array:
    """The log of the probability beyond each x, on the side away from the centre."""
    margin, x = lax.stop_gradient((margin, x))
    u = jax.vmap(lambda x: margin._point_before(x, x < centre))(x)
    return jnp.where(x < centre, u.log, u.log_complement)


def _decay(tails: Array, shares: Array) -> Array:
    """From logarithms that run outward. A quantile function may stall, so the reference is found by its tail."""
    before = jnp.argmin(jnp.where(tails > tails[-1] + 2, tails, jnp.inf))
    return jnp.fmax((shares[before] - shares[-1]) / (tails[before] - tails[-1]), _SLOWEST_DECAY)


def ladder_of(margin: Univariate, like: Array) -> Ladder:
    values = stops(margin, like) if margin._is_discrete else rungs(margin, like)
    x = lax.stop_gradient(values)
    half = Point.of(jnp.full_like(like, 0.5))
    centre = lax.stop_gradient(margin)._quantile(half) if margin._is_discrete else x[len(x) // 2]
    tails, distances = tail_logs(margin, x, centre), 2 * jnp.log(jnp.abs(x - centre))
    # By Chebyshev's inequality each of these is below the log of the mean square. An atom counts itself.
    shares = tails + distances
    size = jnp.max(jnp.maximum(shares, jax.vmap(margin._log_prob)(x) + distances) if margin._is_discrete else shares)
    size = lax.stop_gradient(jnp.where(size == -jnp.inf, 0, size))
    ends = jnp.array([0, -1])
    below, above = (jnp.where(side, tails, jnp.inf) for side in (x < centre, x >= centre))
    decay = jnp.stack([_decay(below[::-1].at[-1].set(tails[0]), shares[::-1]), _decay(above, shares)])
    is_bounded = jnp.isfinite(jnp.stack([jnp.asarray(end, like.dtype) for end in margin._extremes]))
    decay = jnp.where(is_bounded, 1, decay)
    is_resolved = jnp.all(is_bounded | (jnp.exp(shares[ends] - size) < NEGLIGIBLE[like.dtype.name] * decay))
    if not margin._is_discrete:
        values = trimmed(x, centre, shares - size > jnp.log(epsilon(x)), beyond=1)
    return Ladder(values, centre, jnp.exp(size / 2), decay, is_resolved)


def trimmed(values: Array, centre: Array, is_kept: Array, beyond: int = 0) -> Array:
    """Clipped to the outermost that are kept, or to those a number of places `beyond` them."""
    is_kept |= values == centre
    first, last = jnp.argmax(is_kept) - beyond, len(values) - 1 - jnp.argmax(is_kept[::-1]) + beyond
    return values[jnp.clip(jnp.arange(len(values)), first, last)]


def runs(margin: Univariate, ladder: Ladder) -> tuple[Array, Array, Array]:
    """Between each two values: the means of F and of 1 − F at the two ends, and the standardised width."""
    x = lax.stop_gradient(ladder.values)
    first, last = jax.vmap(margin._point)(x[:-1]), jax.vmap(margin._point_before)(x[1:])
    below, above = ((plain(first.flip(side)) + plain(last.flip(side))) / 2 for side in (False, True))
    return below, above, jnp.diff(ladder.values) / ladder.scale


def as_point(below: Array, above: Array) -> Point:
    return Point.from_logit(jnp.log(interior(below)) - jnp.log(interior(above)))


def _pooled(below: Array, above: Array, widths: Array) -> tuple[Array, Array, Array]:
    """Runs at nearly one level as one run, at their mean level."""
    bins = DISCRETE_RUNGS // 2
    places = jnp.clip((0.5 + jnp.arcsinh(jnp.log(below / above) / 2) / 6) * bins, 0, bins - 1).astype(jnp.int32)
    below, above, widths = (jax.ops.segment_sum(widths * part, places, bins) for part in (below, above, 1))
    divisors = jnp.where(widths > 0, widths, 1)
    return below / divisors, above / divisors, widths


class Atoms(NamedTuple):
    """A discrete margin's runs in blocks, with the empty ones last."""

    levels: Point
    widths: Array

    @staticmethod
    def of(margin: Univariate, ladder: Ladder) -> "Atoms":
        parts = runs(margin, ladder)
        parts = _pooled(*parts) if len(parts[0]) > DISCRETE_RUNGS + _BLOCK else parts
        order = jnp.argsort(parts[2] == 0)
        below, above, widths = (jnp.pad(part[order], (0, -len(order) % _BLOCK)).reshape(-1, _BLOCK) for part in parts)
        return Atoms(as_point(*(jnp.where(widths > 0, side, 0.5) for side in (below, above))), widths)

    def integrate(self, fn: Partial, plan: Plan, ridge: Point | None = None) -> Array:
        """∫ fn(F(x)) dx, in standardised units."""
        zero = jnp.zeros((), self.widths.dtype)

        @jax.checkpoint
        def block_sum(block: Atoms) -> Array:
            return loops.cond(
                block.widths[0] > 0, lambda: jnp.sum(jax.vmap(fn)(block.levels) * block.widths), lambda: zero
            )

        return lax.map(block_sum, self).sum()


def _stretched(ladder: Ladder, low: Array, high: Array, s: Array) -> tuple[Array, Array]:
    """A value between two, for s in [0, 1], and its standardised slope. Even a power's tail dies out quickly in s."""
    start, end = (jnp.arcsinh(jnp.arcsinh(ladder.standardized(x))) for x in (low, high))
    t = jnp.sinh(w := start + (end - start) * s)
    return jnp.clip(ladder.centre + ladder.scale * jnp.sinh(t), low, high), jnp.cosh(t) * jnp.cosh(w) * (end - start)


class Continuum(NamedTuple):
    """Any other margin, with the logits of its ladder's levels."""

    margin: Univariate
    ladder: Ladder
    logits: Array

    @staticmethod
    def of(margin: Univariate, ladder: Ladder) -> "Continuum":
        ladder = lax.stop_gradient(ladder)
        return Continuum(margin, ladder, jax.vmap(lax.stop_gradient(margin)._point)(ladder.values).logit)

    def integrate(self, fn: Partial, plan: Plan, ridge: Point | None = None) -> Array:
        """Panels also end near the level of a `ridge` and of its mirror image, which far out would be missed."""
        edges = self.ladder.values[jnp.array([0, -1])]
        if ridge is not None:
            sizes = jnp.arcsinh(self.ladder.standardized(self.ladder.values))
            between = jnp.interp(
                jnp.abs(lax.stop_gradient(ridge).logit) * jnp.array([-1, 1], sizes.dtype), self.logits, sizes
            )
            between = jnp.clip(self.ladder.centre + self.ladder.scale * jnp.sinh(between), *edges)
            edges = jnp.concatenate([edges[:1], between, edges[1:]])

        def at(margin: Univariate, ladder: Ladder, edges: Array, fn: Partial, s: Array) -> Array:
            x, slopes = _stretched(ladder, edges[:-1], edges[1:], s)
            return jnp.sum(jax.vmap(lambda x: fn(margin._point(x)))(x) * slopes)

        return integral(plan, Partial(at, self.margin, _still(self.ladder), edges, fn))


def _still(ladder: Ladder) -> Ladder:
    return lax.stop_gradient(ladder._replace(values=ladder.values[jnp.array([0, -1])]))


def _moment(power: int, margin: Univariate, ladder: Ladder, s: Array) -> Array:
    """The integrand of E Zᵖ = ∫ p zᵖ⁻¹ P(Z > z) dz − ∫ p zᵖ⁻¹ P(Z ≤ z) dz, on both sides of the centre at once."""
    x, slopes = jax.vmap(_stretched, (None, 0, 0, 0))(
        ladder,
        jnp.minimum(ladder.values, ladder.centre),
        jnp.maximum(ladder.values, ladder.centre),
        jnp.stack([1 - s, s]),
    )
    u = jax.vmap(margin._point)(x)
    return jnp.sum(jnp.stack([-u.value[0], u.complement[1]]) * slopes * power * ladder.standardized(x) ** (power - 1))


def variance(margin: Univariate, ladder: Ladder) -> Array:
    if margin._is_discrete:
        below, above, widths = runs(margin, ladder)
        z = ladder.standardized((ladder.values[:-1] + ladder.values[1:]) / 2)
        masses = jnp.where(z < 0, -below, above) * widths
        # This is 0, with the derivative of the median.
        start = ladder.standardized(ladder.values[0]) + jnp.sum(jnp.where(z < 0, widths, 0))
        mean, square = start + masses.sum(), 2 * jnp.sum(masses * z)
    else:
        plan = Plan(ladder.scale.dtype)
        mean, square = (integral(plan, Partial(partial(_moment, p), margin, _still(ladder))) for p in (1, 2))
    return (square - mean**2) * ladder.scale**2
