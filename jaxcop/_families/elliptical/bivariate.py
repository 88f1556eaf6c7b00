"""Bivariate elliptical copulas, written on scalars, since XLA does not vectorise over an axis of two.

The cdf is a fixed quadrature. In uncorrelated coordinates a quadrant is a sum of two wedges, each
bounded by a ray from the origin and a line. A wedge's probability is a one-dimensional integral of
a positive function, so small probabilities keep their relative accuracy.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcop._core.point import Point
from jaxcop._families.elliptical.sequential import Link
from jaxcop._families.elliptical.spherical import Law, NormalLaw, Scaled, StudentLaw, common_scale, log_tail
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.autodiff.slopes import in_forward_mode, value_and_slope
from jaxcop._numerics.branching import where_needed
from jaxcop._numerics.calculus.quadrature import Rule, accumulate, gauss_legendre
from jaxcop._numerics.cpu_loops import staged

# Between 0 and this correlation, and above this score, the normal cdf is a short smooth integral from independence.
_MODERATE, _SHALLOW = 0.925, -7.5


@jax.jit
def _wedge(law: Law, x: Scaled, slope: Array) -> Array:
    """P(X > |x|, Y > slope · X) for uncorrelated X and Y, and slope ≥ 0.

    It is ∫ kernel(x² cosh² τ)/(2π cosh τ) dτ from asinh(slope) up to where the integrand is negligible.
    """
    dtype, square = slope.dtype, x.mantissa**2
    double = dtype == jnp.float64
    drop = 28.0 if double else 17.0
    count = (56 if isinstance(law, StudentLaw) else 44) if double else 24
    growth = law.kernel_growth(square * slope**2, drop) / jnp.maximum(square, epsilon(slope) ** 2)
    # exp(τ) at both ends.
    start, end = (s + jnp.sqrt(1 + s * s) for s in (slope, jnp.sqrt(slope**2 + growth)))
    width = lax.stop_gradient(jnp.minimum(jnp.log(end / start), drop))
    middle = start * jnp.exp(width / 2)
    up, down = staged(middle / 2), staged(0.5 / middle)

    def mirrored_pair(node: Array) -> Array:
        """The integrand at a node and at its mirror image, which share an exponential and a division."""
        rising = staged(jnp.exp(width * (node - 0.5)))
        ends = [(up * a, down * b) for a, b in itertools.permutations((rising, 1 / rising))]
        near, far = (jnp.exp(staged(law.log_kernel_ratio(square * (a - b) ** 2))) for a, b in ends)
        near_cosh, far_cosh = (a + b for a, b in ends)
        return (near * far_cosh + far * near_cosh) / (near_cosh * far_cosh)

    half_rule = Rule(*(part[: count // 2] for part in gauss_legendre(count)))
    nearest = jnp.exp(law.log_kernel(square, x.exponent))
    return nearest * width * accumulate(mirrored_pair, half_rule, dtype) / (2 * math.pi)


def _squared_radius(rho: Array, x: Scaled, y: Scaled) -> tuple[Array, Array]:
    """The squared length of the uncorrelated pair, over exp(2 · exponent), and that exponent."""
    a, b, exponent = common_scale(x, y)
    return a * a + (b - rho * a) ** 2 * (1 / ((1 - rho) * (1 + rho))), exponent


def bivariate_log_prob(law: Law, rho: Array, u: Point) -> Array:
    if isinstance(law, NormalLaw):
        return _log_density(law, rho, *map(law.quantile, u))
    return _student_log_prob(law.df, rho, *(v.value < 0.5 for v in u), *map(log_tail, u))


@in_forward_mode
def _student_log_prob(df: Array, rho: Array, low_u: Array, low_v: Array, tail_u: Array, tail_v: Array) -> Array:
    law = StudentLaw(df)
    return _log_density(law, rho, law.tail_quantile(low_u, tail_u), law.tail_quantile(low_v, tail_v))


def _log_density(law: Law, rho: Array, x: Scaled, y: Scaled) -> Array:
    margins = law.log_margin(x) + law.log_margin(y)
    return law.log_spherical(2, *_squared_radius(rho, x, y)) - margins - jnp.log((1 - rho) * (1 + rho)) / 2


def _by_wedges(law: Law, rho: Array, u: Sequence[Point], x: Sequence[Scaled]) -> Array:
    upper, eps = [v.value > 0.5 for v in u], epsilon(rho)
    # A coordinate at the median is moved off it by less than rounding, to give its wedge a direction.
    sizes = [jnp.maximum(jnp.abs(z), eps / 1024) for z in common_scale(*x)[:2]]
    z = [jnp.where(above, size, -size) for above, size in zip(upper, sizes, strict=True)]

    def piece(k: int) -> Array:
        slope = (rho * z[k] - z[1 - k]) / (sizes[k] * jnp.sqrt((1 - rho) * (1 + rho)))
        steep = jnp.abs(slope) > 1 / eps
        wedge = jnp.where(steep, 0, _wedge(law, x[k], jnp.where(steep, 0, jnp.abs(slope))))
        mass = jnp.where(slope < 0, jnp.where(upper[k], u[k].complement, u[k].value) - wedge, wedge)
        return jnp.where(upper[k], -mass, mass)

    return (upper[0] & upper[1]).astype(rho.dtype) + piece(0) + piece(1)


def _from_independence(law: NormalLaw, rho: Array, u: Sequence[Point], scores: Sequence[Scaled]) -> Array:
    """Plackett's identity, integrated over asin ρ."""
    x, y = (score.mantissa for score in scores)
    nodes, _, weights = gauss_legendre(20 if rho.dtype == jnp.float64 else 12).cast(rho.dtype)
    angle = jnp.arcsin(rho)
    sines, secants = jnp.sin(angle * nodes), jnp.cos(angle * nodes) ** -2
    cross, mean_square = x * y, (x * x + y * y) / 2
    terms = (weights[k] * jnp.exp((sines[k] * cross - mean_square) * secants[k]) for k in range(len(nodes)))
    return u[0].value * u[1].value + angle / (2 * math.pi) * sum(terms)


def conditional(law: Law, rho: Array, x: Scaled) -> Link:
    """The other coordinate, given that one is x."""
    later, scale = law.after(1)
    return Link(later, rho * x.mantissa, scale * jnp.sqrt((1 - rho) * (1 + rho)), x.exponent)


def bivariate_cdf(law: Law, rho: Array, u: Point) -> Array:
    scores = lax.stop_gradient([law.quantile(v) for v in u])
    return _cdf(law, rho, list(u), scores)


@jax.custom_jvp
def _cdf(law: Law, rho: Array, u: Sequence[Point], scores: Sequence[Scaled]) -> Array:
    if isinstance(law, StudentLaw):
        return _by_wedges(law, rho, u, scores)
    easy = (rho >= 0) & (rho <= _MODERATE) & (jnp.minimum(scores[0].mantissa, scores[1].mantissa) > _SHALLOW)
    value = where_needed(easy, lambda: _from_independence(law, rho, u, scores), 0 * rho * u[0].value * u[1].value)
    return where_needed(~easy, lambda: _by_wedges(law, rho, u, scores), value)


def _cdf_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Closed forms for the point and the correlation; only df needs the quadrature."""
    (law, rho, u, _), (law_tangent, rho_tangent, u_tangent, _) = primals, tangents
    value, (x, y) = _cdf(*primals), map(law.quantile, u)
    change = jnp.zeros_like(value)
    for given, free, moved in ((x, y, u_tangent[0].value), (y, x, u_tangent[1].value)):
        if not isinstance(moved, SymbolicZero):
            link = conditional(law, rho, given)
            change += link.law.probability(link.standardize(free)).value * moved
    if not isinstance(rho_tangent, SymbolicZero):
        kernel = jnp.exp(law.log_kernel(*_squared_radius(rho, x, y)))
        change += kernel / (2 * math.pi * jnp.sqrt((1 - rho) * (1 + rho))) * rho_tangent
    if isinstance(law, StudentLaw) and not isinstance(law_tangent.df, SymbolicZero):

        def at(df: Array) -> Array:
            law = StudentLaw(df)
            return _by_wedges(law, rho, u, [law.quantile(v) for v in u])

        change += value_and_slope(at, law.df)[1] * law_tangent.df
    return value, change


_cdf.defjvp(_cdf_jvp, symbolic_zeros=True)
