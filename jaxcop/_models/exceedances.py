"""The small probabilities of three kinds of rare event, each to a share of its size. For one copula and one point."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc
from jax.tree_util import Partial

from jaxcop._archimedean.copula import Archimedean
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditional_draws import Cell
from jaxcop._core.derived.multivariate_integrals import has_costly_cdf, map_in_batches
from jaxcop._core.derived.ranges import draw_within
from jaxcop._core.derived.resampled import needs_resampling
from jaxcop._core.parameters.module import Module
from jaxcop._core.point import Point
from jaxcop._families.basic import Independence
from jaxcop._families.extreme_value.parametric import ExtremeValue
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import total
from jaxcop._numerics.autodiff.gradients import forbid_gradient, nan_unless
from jaxcop._numerics.calculus.quadrature import tanh_sinh
from jaxcop._numerics.calculus.roots import find_root
from jaxcop._numerics.calculus.small_integrals import integrate_positive

# A difference of fewer roundings than this has under two digits.
_FEW_ROUNDINGS = 100
_DRAWS, _DRAWS_FOR_A_COSTLY_CDF, _LEAST_COUNT = 2**14, 2**11, 100


def _overrides(c: Module, hook: str) -> bool:
    return getattr(type(c), hook) is not getattr(Copula, hook)


def _subtracts(c: Module) -> bool:
    """Whether its upper tail is known only as 1 less its cdf."""
    own = isinstance(c, Copula) and not (_overrides(c, "_orthant") or _overrides(c, "_cdf_complement"))
    return own or any(map(_subtracts, c._parts()))


def resolved(c: Copula, p: Array, scale: Array) -> Array:
    """NaN if p may be all rounding. It is a difference of terms no larger than `scale`, where c keeps its tail."""
    if _subtracts(c):
        return nan_unless(p > _FEW_ROUNDINGS * epsilon(p), p)
    return p if _overrides(c, "_orthant") else nan_unless(p > _FEW_ROUNDINGS * epsilon(p) * scale, p)


def all_exceed(c: Copula, u: Point) -> Array:
    return c._orthant(u, tuple(range(c.dim)))


def any_exceeds(c: Copula, u: Point) -> Array:
    """1 − C(u)."""
    if _overrides(c, "_cdf_complement") and not c._cdf_error and not any(isinstance(p, Copula) for p in c._parts()):
        return c._cdf_complement(u)
    if c.dim == 2:
        return total(u.complement) - all_exceed(c, u)
    firsts = (c.margin(range(k + 1))._orthant(u[: k + 1], (k,)) for k in range(1, c.dim))
    return sum(firsts, u.complement[0])


def falling_root(probability: Callable[[Array], Array], log_level: Array, low: Array, high: Array) -> Array:
    """The logit between `low` and `high` at which a falling probability has this log."""

    def gap(logit: Array) -> Array:
        return log_level - jnp.log(jnp.maximum(probability(logit), tiny(logit)))

    return find_root(gap, *jax.lax.stop_gradient((low, high, (low + high) / 2)), near=0.1, by_secants=True)


def level_of(exceedance: Array) -> Point:
    """1 less a probability."""
    return Point.of(exceedance).flip()


def _above_curve(c: Copula, level: Point, x: Array) -> Array:
    """P(C(U, V) > level | U), with U crowded toward the ends of its range as x nears ±1; times dU/dx."""
    reach = math.asinh(-math.log(epsilon(x)) / math.pi)
    share = math.pi * jnp.sinh(reach * x)
    rate = math.pi * reach * jnp.cosh(reach * x) * jax.nn.sigmoid(share) * jax.nn.sigmoid(-share)
    u = Point.of(level.complement * jax.nn.sigmoid(-share)).flip()
    spare = level_of(level.complement * jax.nn.sigmoid(share))

    def exceedance(logit: Array) -> Array:
        return any_exceeds(c, Point.stack([u, Point.from_logit(logit)]))

    v = falling_root(exceedance, level.log_complement, level.logit - 0.01, spare.logit + 0.01)
    return rate * c._hfunc_complement(Point.stack([u, Point.from_logit(v)]), (0,))


def _archimedean_beyond(c: Archimedean, level: Point) -> Array:
    """The integral of the density of C(U), which is |ψ⁽ᵈ⁾| φᵈ⁻¹ |φ′|/(d − 1)!."""
    laws, (nodes, _, weights) = c._laws(c.dim), tanh_sinh(121).cast(level.value.dtype)

    def log_density(t: Point) -> Array:
        return laws.log_derivative(t, c.dim) - laws.generator.log_reach(laws.generator.admit(t))

    logs = jax.vmap(log_density)(level_of(level.complement * nodes)) - math.lgamma(c.dim)
    return level.complement * jnp.sum(weights * jnp.exp(logs))


def _counted_beyond(c: Copula, level: Point) -> Array:
    """Among draws whose first coordinate exceeds the level, as it must."""
    reason = f"Above two dimensions {c._name}'s Kendall return period is found by counting, so it has no gradient."
    c, ends = forbid_gradient((c, Point.stack([level])), reason)
    count, cell = _DRAWS_FOR_A_COSTLY_CDF if has_costly_cdf(c) else _DRAWS, Cell(ends, ends, ("above",))
    u = draw_within(c, jax.random.key(0), (0,), cell, count, quasi=not needs_resampling(c, (0,))).u
    hits = jnp.sum(map_in_batches(lambda u: any_exceeds(c, Point.of(u)), u) < ends.complement[0], dtype=u.dtype)
    is_resolved = (hits >= _LEAST_COUNT) & (ends.complement[0] > _FEW_ROUNDINGS * epsilon(u))
    return nan_unless(is_resolved, ends.complement[0] * hits / count)


def beyond_level(c: Copula, level: Point) -> Array:
    """P(C(U) > level), which is 1 − K(level)."""
    dtype = level.value.dtype
    if isinstance(c, Independence):
        return gammainc(jnp.asarray(c.dim, dtype), -level.log)
    if isinstance(c, ExtremeValue):
        return beyond_level(Independence(), level) - c._kendall_tau() * level.value * level.log
    if isinstance(c, Archimedean) and c._has_density and not c._is_formula:
        return _archimedean_beyond(c, level)
    if c.dim == 2 and c._has_density and c._smooth_likelihood:
        return level.complement * integrate_positive(
            Partial(_above_curve, c, level), jnp.array([-1, 0, 1], dtype), 1e-8
        )
    if c.dim > 2 and not isinstance(c, Archimedean):
        return _counted_beyond(c, level)
    p = 1 - c._kendall_distribution(level)
    return nan_unless(p > _FEW_ROUNDINGS * epsilon(p), p)
