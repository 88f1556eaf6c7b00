"""Box probabilities above two dimensions: which rule serves which request."""

import math

import jax.numpy as jnp
from jax import Array

from jaxcop._core.point import Point
from jaxcop._families.elliptical.cubature import plain_log_mass, tilted_log_mass
from jaxcop._families.elliptical.radius import Box
from jaxcop._families.elliptical.sequential import quantiles
from jaxcop._families.elliptical.spherical import Law, Scaled, StudentLaw, common_scale
from jaxcop._families.elliptical.trivariate import narrowest_first, product_rule
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import log_or_minus_inf
from jaxcop._numerics.branching import where_needed

_POINTS = 2**13
# Below this df the integrand is so like a step that the product rule is the worse of the two.
_STEPPED_DF = 1.0


def absolute_error(dim: int) -> float:
    """A bound on the errors measured against independent integration, for correlations up to 0.9."""
    return 0.0 if dim == 2 else 1e-6 if dim == 3 else 3e-4


def _point_count(law: Law, dim: int) -> int:
    """Enough for 1% up to 100 dimensions; t's radius takes twice as many. Far above that, time comes first."""
    if dim <= 8 or dim > 128:
        return _POINTS
    return _POINTS * 2 ** ((dim > 16) + (dim > 32) + (dim > 64) + isinstance(law, StudentLaw))


def _difference(low: Scaled, high: Scaled) -> Scaled:
    a, b, exponent = common_scale(low, high)
    return Scaled(b - a, exponent)


def _width(law: Law, lower: Point, upper: Point, low: Scaled, high: Scaled) -> Scaled:
    """high − low. Where that cancels, it is the probability between them over the density."""
    below = upper.value < 0.5
    tail = jnp.where(below, upper.value, lower.complement)
    share = (tail - jnp.where(below, lower.value, upper.complement)) / tail
    rough = _difference(low, high)
    close = (share < 0.01) & (jnp.abs(high.exponent - low.exponent) < 0.01)
    log_density = law.log_peak() + (law.log_margin(low) + law.log_margin(high)) / 2
    ratio = jnp.exp(
        jnp.where(close, jnp.where(below, upper.log, lower.log_complement) - log_density - rough.exponent, 0)
    )
    return Scaled(jnp.where(close, share * ratio, rough.mantissa), rough.exponent)


def _with_exact_ones(u: Point) -> Point:
    """A point holds 1 as the float below it, and the sliver between can hold most of a small box's mass."""
    if u._floats is None:
        return u
    gap = jnp.full_like(u.value, tiny(u.value))
    return Point.where(u._floats >= 1, Point(u.value, gap, -gap, jnp.log(gap)), u)


def _tilted(law: Law, correlation: Array, box: Box) -> Array:
    mass = jnp.exp(tilted_log_mass(law, correlation, box, _point_count(law, len(correlation))))
    return mass if box.width is None else jnp.where(jnp.any(box.width.mantissa <= 0), 0, mass)


def _in_three_dimensions(law: Law, correlation: Array, box: Box) -> Array:
    """The product rule has many more digits, unless it misses the peak, underflows or cancels."""
    correlation, box = narrowest_first(law, correlation, box)
    product, sound = product_rule(law, correlation, box)
    sound &= product > 1e12 * tiny(product)
    if box.width is not None:
        sound &= jnp.all(box.width.mantissa > 10 * math.sqrt(epsilon(product)))
    doubtful = ~sound & (product < 100 * absolute_error(3))
    if isinstance(law, StudentLaw):
        doubtful |= law.df < _STEPPED_DF
    return where_needed(doubtful, lambda: _tilted(law, correlation, box), product)


def box_probability(law: Law, correlation: Array, lower: Point | None, upper: Point) -> Array:
    """P(lower < U ≤ upper); no `lower` means 0."""
    lower, upper = None if lower is None else _with_exact_ones(lower), _with_exact_ones(upper)
    box = Box(None, quantiles(law, upper), None)
    if lower is not None:
        low = quantiles(law, lower)
        box = Box(low, box.high, _width(law, lower, upper, low, box.high))
    return (_in_three_dimensions if len(upper) == 3 else _tilted)(law, correlation, box)


def log_mass_between(law: Law, correlation: Array, low: Scaled, high: Scaled) -> Array:
    """For a fit, which needs a small program and a smooth value more than it needs the far tails."""
    correlation, box = narrowest_first(law, correlation, Box(low, high, _difference(low, high)))
    if len(correlation) == 3:
        return log_or_minus_inf(product_rule(law, correlation, box)[0])
    return plain_log_mass(law, correlation, box, _POINTS)
