"""Box probabilities above two dimensions: which rule serves which request."""

import math
from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxcop._core.derived.small_boxes import Span
from jaxcop._core.point import Point
from jaxcop._families.elliptical.cubature import Effort, tilted_log_mass
from jaxcop._families.elliptical.octant import by_corners
from jaxcop._families.elliptical.radius import Box
from jaxcop._families.elliptical.sequential import quantiles
from jaxcop._families.elliptical.spherical import Law, Scaled, StudentLaw, common_scale
from jaxcop._families.elliptical.trivariate import narrowest_first, product_rule
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.branching import where_needed

_POINTS, _ROUNDS = 2**13, 8
# Below this df the integrand is so like a step that the product rule is the worse of the two.
_STEPPED_DF = 1.0
# Below this share of its terms, a sum over corners may have fewer than four digits.
_CANCELLED = 1e-5


def absolute_error(dim: int) -> float:
    """A bound on the errors measured against independent integration; above three, for correlations up to 0.9."""
    return 0.0 if dim == 2 else 1e-6 if dim == 3 else 3e-4


def _effort(law: Law, dim: int) -> Effort:
    """Enough for 1% up to 100 dimensions; t's radius takes twice the points. Far above that, time comes first."""
    if dim <= 8 or dim > 128:
        return Effort(_POINTS, arranges=dim > 3)  # in three, that is not worth its time to compile
    count = _POINTS * 2 ** ((dim > 16) + (dim > 32) + (dim > 64) + isinstance(law, StudentLaw))
    return Effort(count, _ROUNDS, arranges=True)


def _difference(low: Scaled, high: Scaled) -> Scaled:
    a, b, exponent = common_scale(low, high)
    return Scaled(b - a, exponent)


def _width(law: Law, lower: Point, upper: Point, low: Scaled, high: Scaled) -> Scaled:
    """high − low. Where that cancels, it is the probability between them over the density."""
    tail = Point.where(upper.value < 0.5, upper, lower.flip())
    share, rough = Span.of(lower, upper, "interval").width / tail.value, _difference(low, high)
    close = (share < 0.01) & (jnp.abs(high.exponent - low.exponent) < 0.01)
    log_density = law.log_peak() + (law.log_margin(low) + law.log_margin(high)) / 2
    ratio = jnp.exp(jnp.where(close, tail.log - log_density - rough.exponent, 0))
    return Scaled(jnp.where(close, share * ratio, rough.mantissa), rough.exponent)


def _tilted(law: Law, correlation: Array, box: Box) -> Array:
    return jnp.exp(tilted_log_mass(law, correlation, box, _effort(law, len(correlation))))


def _by_product_rule(law: Law, correlation: Array, box: Box) -> tuple[Array, Array]:
    """It has many more digits than the tilted rule, unless it misses the peak, underflows or cancels."""
    product, sound = product_rule(law, correlation, box)
    sound &= product > 1e12 * tiny(product)
    if box.width is not None:
        sound &= jnp.all(box.width.mantissa > 10 * math.sqrt(epsilon(product)))
    if isinstance(law, StudentLaw):
        # The tilts grow as the matrix nears a singular one, until rounding swamps their weights.
        sound &= (law.df >= _STEPPED_DF) | (jnp.linalg.det(correlation) < 100 * epsilon(product))
    return product, sound


def _identity_unless(needed: Array, correlation: Array) -> Array:
    """A row that only runs beside those that need the tilted rule must not overflow, or its gradient would be NaN."""
    return jnp.where(needed, correlation, jnp.eye(len(correlation), dtype=correlation.dtype))


def _small_in_three_dimensions(law: Law, correlation: Array, box: Box, needed: Array) -> Array:
    correlation, box = narrowest_first(law, correlation, box)
    product, sound = _by_product_rule(law, correlation, box)
    needed &= ~sound
    return where_needed(needed, lambda: _tilted(law, _identity_unless(needed, correlation), box), product)


def box_probability(law: Law, correlation: Array, lower: Point | None, upper: Point) -> Array:
    """P(lower < U ≤ upper); no `lower` means 0."""
    ends = [end._with_exact_ones() for end in (lower, upper) if end is not None]
    scores = [quantiles(law, end) for end in ends]
    box = Box(None, scores[0], None)
    if lower is not None:
        box = Box(scores[0], scores[1], _width(law, ends[0], ends[1], *scores))
    if len(upper) > 3:
        return _tilted(law, correlation, box)
    mass, size = by_corners(law, correlation, ends, scores)
    cancelled = mass < max(_CANCELLED, 1e4 * epsilon(mass)) * size + 1e12 * tiny(mass)
    return where_needed(cancelled, lambda: _small_in_three_dimensions(law, correlation, box, cancelled), mass)


def log_mass_between(law: Law, correlation: Array, low: Scaled, high: Scaled, careful: bool) -> Array:
    """For a likelihood, which must be smooth: the order and the points do not depend on the correlations.

    A program that is not `careful` is smaller, and gives +inf for a row that needs the care.
    """
    correlation, box = narrowest_first(law, correlation, Box(low, high, _difference(low, high)))
    tilted = partial(tilted_log_mass, law, box=box, effort=Effort(_POINTS))
    if len(correlation) > 3:
        return tilted(correlation)
    product, sound = _by_product_rule(law, correlation, box)
    log_mass = jnp.where(sound, jnp.log(jnp.where(sound, product, 1)), jnp.inf)
    return (
        where_needed(~sound, lambda: tilted(_identity_unless(~sound, correlation)), log_mass) if careful else log_mass
    )
