"""The bivariate elliptical cdf, by a fixed quadrature.

In uncorrelated coordinates a quadrant is a sum of two wedges, each bounded by a ray from the
origin and a line. A wedge's probability is a one-dimensional integral of a positive function, so
small probabilities keep their relative accuracy.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcop._core.point import Point
from jaxcop._families.elliptical.chain import Link, pick, quantiles
from jaxcop._families.elliptical.laws import Law, NormalLaw, Scaled, StudentLaw
from jaxcop._numerics.floats import epsilon
from jaxcop._numerics.logspace import total
from jaxcop._numerics.quadrature import accumulate, gauss_legendre

# Between 0 and this correlation, the normal cdf is a short smooth integral away from independence.
_MODERATE = 0.925


def _wedge(law: Law, x: Scaled, slope: Array) -> Array:
    """P(X > |x|, Y > slope · X) for uncorrelated X and Y, and slope ≥ 0.

    It is ∫ kernel(x² cosh² τ)/(2π cosh τ) dτ from asinh(slope) up to where the integrand is negligible.
    """
    dtype, square = slope.dtype, x.mantissa**2
    double = dtype == jnp.float64
    drop = 28.0 if double else 17.0
    count = (56 if isinstance(law, StudentLaw) else 44) if double else 24
    start = jnp.arcsinh(slope)
    growth = law.kernel_growth(square * slope**2, drop) / jnp.maximum(square, epsilon(slope) ** 2)
    width = lax.stop_gradient(jnp.minimum(jnp.arcsinh(jnp.sqrt(slope**2 + growth)) - start, drop))

    def integrand(node: Array) -> Array:
        rising = jnp.exp(start + width * node)
        sinh, cosh = (rising - 1 / rising) / 2, (rising + 1 / rising) / 2
        return jnp.exp(law.log_kernel_ratio(square * sinh**2)) / cosh

    nearest = jnp.exp(law.log_kernel(square, x.exponent))
    return nearest * width * accumulate(integrand, gauss_legendre(count), dtype) / (2 * math.pi)


def _common_scale(x: Scaled) -> tuple[Array, Array]:
    """Both coordinates divided by exp(exponent), and that exponent."""
    exponent = lax.stop_gradient(jnp.maximum(x.exponent[0], x.exponent[1]))
    return x.mantissa * jnp.exp(x.exponent - exponent), exponent


def _by_wedges(law: Law, rho: Array, u: Point) -> Array:
    x, eps = quantiles(law, u), epsilon(rho)
    z, _ = _common_scale(x)
    upper = u.value > 0.5
    # A coordinate at the median is moved off it by less than rounding, to give its wedge a direction.
    size = jnp.maximum(jnp.abs(z), eps / 1024)
    z = jnp.where(upper, size, -size)
    slope = (rho * z - z[::-1]) / (size * jnp.sqrt((1 - rho) * (1 + rho)))
    steep = jnp.abs(slope) > 1 / eps
    wedges = jnp.where(steep, 0, jax.vmap(_wedge, (None, 0, 0))(law, x, jnp.where(steep, 0, jnp.abs(slope))))
    pieces = jnp.where(slope < 0, jnp.where(upper, u.complement, u.value) - wedges, wedges)
    return (upper[0] & upper[1]).astype(rho.dtype) + total(jnp.where(upper, -pieces, pieces))


def _from_independence(law: NormalLaw, rho: Array, u: Point) -> Array:
    """Plackett's identity, integrated over asin ρ."""
    x, y = quantiles(law, u).mantissa
    nodes, _, weights = gauss_legendre(20 if rho.dtype == jnp.float64 else 12).cast(rho.dtype)
    angle = jnp.arcsin(rho)
    sines, secants = jnp.sin(angle * nodes), jnp.cos(angle * nodes) ** -2
    cross, mean_square = x * y, (x * x + y * y) / 2
    terms = (weights[k] * jnp.exp((sines[k] * cross - mean_square) * secants[k]) for k in range(len(nodes)))
    return u.value[0] * u.value[1] + angle / (2 * math.pi) * sum(terms)


def conditional(law: Law, rho: Array, x: Scaled) -> Link:
    """The other coordinate, given that one is x."""
    later, scale = law.after(1)
    return Link(later, rho * x.mantissa, scale * jnp.sqrt((1 - rho) * (1 + rho)), x.exponent)


@jax.custom_jvp
def bivariate_cdf(law: Law, rho: Array, u: Point) -> Array:
    if isinstance(law, StudentLaw):
        return _by_wedges(law, rho, u)
    # The wedges are far cheaper to skip than to mask, and `cond` skips them while ρ is not batched.
    branches: tuple[Callable[..., Array], ...] = (_from_independence, _by_wedges)
    return lax.cond((rho >= 0) & (rho <= _MODERATE), *branches, law, rho, u)


def _bivariate_cdf_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Closed forms for the point and the correlation; only df needs the quadrature."""
    (law, rho, u), (law_tangent, rho_tangent, u_tangent) = primals, tangents
    value, x = bivariate_cdf(law, rho, u), quantiles(law, u)
    change = jnp.zeros_like(value)
    if not isinstance(u_tangent.value, SymbolicZero):

        def h(given: Scaled, free: Scaled) -> Array:
            link = conditional(law, rho, given)
            return link.law.probability(link.standardize(free)).value

        change += total(jax.vmap(h)(x, pick(x, slice(None, None, -1))) * u_tangent.value)
    if not isinstance(rho_tangent, SymbolicZero):
        (a, b), exponent = _common_scale(x)
        residual = (1 - rho) * (1 + rho)
        kernel = jnp.exp(law.log_kernel(a * a + (b - rho * a) ** 2 / residual, exponent))
        change += kernel / (2 * math.pi * jnp.sqrt(residual)) * rho_tangent
    if isinstance(law, StudentLaw) and not isinstance(law_tangent.df, SymbolicZero):
        _, slope = jax.jvp(lambda df: _by_wedges(StudentLaw(df), rho, u), (law.df,), (jnp.ones_like(law.df),))
        change += slope * law_tangent.df
    return value, change


bivariate_cdf.defjvp(_bivariate_cdf_jvp, symbolic_zeros=True)
