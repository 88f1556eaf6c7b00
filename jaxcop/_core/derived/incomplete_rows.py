"""The likelihood of one row whose coordinates are observed, or known only to lie in intervals."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal, get_args

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.derived.conditionals import Axes, axis_mask, free_axes
from jaxcop._core.derived.corners import corner_sum
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.arithmetic.logspace import log1mexp, log1pexp, log_or_minus_inf, logaddexp, logsumexp, total
from jaxcop._numerics.calculus.quadrature import gauss_legendre

if TYPE_CHECKING:
    from jaxcop._core.copula import Copula

# What is known of a coordinate: U = lower = upper, lower < U ≤ upper, U > lower, U ≤ upper, or nothing.
Kind = Literal["observed", "interval", "above", "below", "missing"]
Kinds = tuple[Kind, ...]
# As data, a kind is its index here.
KINDS: Kinds = get_args(Kind)
OBSERVED, INTERVAL, ABOVE, BELOW, MISSING = range(len(KINDS))

# Nodes along each axis for integrating the density, by the number of axes.
_NODES = {1: 16, 2: 6, 3: 3, 4: 2}
# How much of a long interval matters, on the logit scale.
_LOGIT_SPAN = 12.0


def axes_of(kinds: Kinds, *wanted: Kind) -> Axes:
    return tuple(axis for axis, kind in enumerate(kinds) if kind in wanted)


def anchor(lower: Point, upper: Point, kinds: Kinds) -> Point:
    """The end of each coordinate that is sure to be meaningful."""
    return Point.where(axis_mask(len(kinds), axes_of(kinds, "above")), lower, upper)


def conditional_box(copula: Copula, lower: Point, upper: Point, kinds: Kinds) -> Array:
    """By inclusion and exclusion, at a cost of 2 for each coordinate that has a lower end."""
    given, above, between = (axes_of(kinds, kind) for kind in ("observed", "above", "interval"))
    u = anchor(lower, upper, kinds)
    if given and len(above) == 1 == copula.dim - len(given):
        return copula._hfunc_complement(u, given)
    if given:
        u = u.at_one(axis_mask(copula.dim, above))
        return corner_sum(lambda low: copula._hfunc(Point.where(low, lower, u), given), copula.dim, between + above)

    def orthant(low: Array) -> Array:
        corner = Point.where(low, lower, u)
        return copula._orthant(corner, above) if above else copula._cdf(corner)

    return corner_sum(orthant, copula.dim, between)


def log_width(lower: Point, upper: Point, kind: Kind) -> Array:
    if kind != "interval":
        return lower.log_complement if kind == "above" else upper.log
    left = lower.value < 0.5
    outer = jnp.where(left, upper.log, lower.log_complement)
    gap = jnp.where(left, lower.log, upper.log_complement) - outer
    return jnp.where(gap < 0, outer + log1mexp(jnp.where(gap < 0, gap, -1)), -jnp.inf)


def between(ends: Point, share: Array) -> Array:
    """The place that is a share of the way from one end to the other. It and the share are logits."""
    log_share, log_rest = -log1pexp(-share), -log1pexp(share)
    below, above = (logaddexp(log_rest + logs[0], log_share + logs[1]) for logs in (ends.log, ends.log_complement))
    return below - above


def _nodes(lower: Point, upper: Point, kind: Kind, count: int) -> tuple[Point, Array]:
    """Points in an interval, spaced on the logit scale, and log-weights that add up to its width."""
    low, high = lower.logit, upper.logit
    top, bottom = jnp.maximum(low, 0) + _LOGIT_SPAN, jnp.minimum(high, 0) - _LOGIT_SPAN
    start = bottom if kind == "below" else low if kind == "above" else jnp.maximum(low, bottom)
    end = top if kind == "above" else high if kind == "below" else jnp.minimum(high, top)
    fractions, _, weights = gauss_legendre(count).cast(low.dtype)
    points = Point.from_logit(start + (end - start) * fractions)
    log_weights = jnp.log(weights) + points.log + points.log_complement
    return points, log_weights - logsumexp(log_weights) + log_width(lower, upper, kind)


def integrate_density(log_prob: Callable[[Point], Array], lower: Point, upper: Point, kinds: Kinds) -> Array:
    hidden = free_axes(len(kinds), axes_of(kinds, "observed"))
    count = _NODES[len(hidden)]
    rules = [_nodes(lower[axis], upper[axis], kinds[axis], count) for axis in hidden]

    def term(choice: Array) -> Array:
        u = upper
        for k, (axis, (points, _)) in enumerate(zip(hidden, rules, strict=True)):
            u = u.set(axis, points[choice[k]])
        return log_prob(u) + total(jnp.stack([rule[1][choice[k]] for k, rule in enumerate(rules)]))

    return logsumexp(jax.vmap(term)(jnp.array(list(itertools.product(range(count), repeat=len(hidden))))))


def may_cancel(copula: Copula, kinds: Kinds) -> bool:
    """Whether a row's usual formula can lose its digits, and a costlier one can stand in."""
    hidden = len(axes_of(kinds, "interval", "above", "below"))
    if copula._reads_codes or copula._integrates_rows:
        return copula._reads_codes and hidden in (2, 3)
    has_others = len(kinds) - len(axes_of(kinds, "missing")) > 1
    return bool(copula._has_density and axes_of(kinds, "above", "interval") and hidden in _NODES and has_others)


def unless_cancelled(mass: Array, log_integral: Callable[[], Array] | None, log_factor: Array) -> Array:
    """log(factor · mass), unless the mass is a difference so small that it has lost most of its digits.

    That happens far in a tail. The integral then takes its place, or +inf if there is none.
    """
    cancelled = mass < epsilon(mass) ** (2 / 3)
    integrated = jnp.inf if log_integral is None else log_integral()
    return jnp.where(cancelled, integrated, log_factor + jnp.log(jnp.where(cancelled, 1, mass)))


def log_mass(
    copula: Copula, lower: Point, upper: Point, kinds: Kinds, codes: Array | None = None, careful: bool = True
) -> Array:
    """The log of the observed coordinates' density, times the probability of the rest given them.

    With `codes`, those are the row's kinds, and `kinds` only counts the unobserved ones that come last. A
    program that is not `careful` is smaller, and gives +inf for the rare row that needs the care.
    """
    if copula._integrates_rows:
        return copula._row_log_mass(lower, upper, kinds if codes is None or set(kinds) == {"observed"} else codes)
    if codes is not None:
        return copula._coded_log_mass(lower, upper, codes, len(axes_of(kinds, "interval")), careful)
    kept = free_axes(copula.dim, axes_of(kinds, "missing"))
    zero = jnp.zeros((), upper.value.dtype)
    if len(kept) < 2:
        return sum((log_width(lower[k], upper[k], kinds[k]) for k in kept if kinds[k] != "observed"), zero)
    given = axes_of(kinds, "observed")
    if len(given) == copula.dim:
        return copula._log_prob(upper)
    if len(kept) < copula.dim:
        return log_mass(copula._margin(kept), lower[kept], upper[kept], tuple(kinds[k] for k in kept), None, careful)
    if copula._reads_codes:
        order = given + free_axes(copula.dim, given)
        codes = jnp.array([KINDS.index(kinds[axis]) for axis in order])
        return copula._margin(order)._coded_log_mass(
            lower[order], upper[order], codes, len(order) - len(given), careful
        )
    density = copula._margin(given)._log_prob(upper[given]) if len(given) > 1 else zero
    mass = copula._conditional_box(lower, upper, kinds)
    if not may_cancel(copula, kinds):
        return density + log_or_minus_inf(mass)
    return unless_cancelled(
        mass, partial(integrate_density, copula._log_prob, lower, upper, kinds) if careful else None, density
    )
