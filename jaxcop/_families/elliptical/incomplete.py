"""An elliptical row's likelihood, where which cells are missing or censored is data rather than a program."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxcop._core.derived.corners import corner_sum
from jaxcop._core.derived.incomplete_rows import ABOVE, BELOW, MISSING, integrate_density, log_width, unless_cancelled
from jaxcop._core.parameters.correlation import cholesky
from jaxcop._core.point import Point
from jaxcop._families.elliptical.bivariate import bivariate_cdf, bivariate_log_prob
from jaxcop._families.elliptical.boxes import log_mass_between
from jaxcop._families.elliptical.sequential import Link, pick
from jaxcop._families.elliptical.spherical import Law, Scaled
from jaxcop._numerics.arithmetic.logspace import largest, total


def _observe(law: Law, factor: Array, x: Scaled, present: Array) -> tuple[Array, Link, Array]:
    """The log-density of the leading coordinates; then the others' laws given them, and their correlation."""
    count, zero = len(present), jnp.zeros((), factor.dtype)
    spreads = jnp.sqrt(total(factor[count:, count:] ** 2))
    residuals = factor[count:, count:] / spreads[:, None]
    correlation = total(residuals[:, None] * residuals[None])
    if not count:
        return zero, Link(law, 0 * spreads, spreads, zero), correlation
    x = Scaled(*(jnp.where(present, part, 0) for part in x))
    absent, exponent = total((~present).astype(factor.dtype)), lax.stop_gradient(largest(x.exponent))
    z = solve_triangular(factor[:count, :count], x.mantissa * jnp.exp(x.exponent - exponent), lower=True)
    joint = law.log_spherical(count, total(z * z), exponent, absent)
    density = joint - total(law.log_margin(x) + jnp.log(jnp.diag(factor)[:count]))
    widening, (later, scale) = law.exponent_after(total(z * z), exponent), law.after(count - absent)
    means = total(factor[count:, :count] * z[None]) * jnp.exp(exponent - widening)
    return density, Link(later, means, spreads * scale, widening), correlation


def _log_rectangle(law: Law, rho: Array, lower: Point, upper: Point, careful: bool) -> Array:
    """Each axis is reflected so that its interval lies low, where the corners' masses cancel least."""
    high = lower.value > upper.complement
    lower, upper = Point.where(high, upper.flip(), lower), Point.where(high, lower.flip(), upper)
    rho = jnp.where(high[0] == high[1], rho, -rho)
    mass = corner_sum(lambda low: bivariate_cdf(law, rho, Point.where(low, lower, upper)), 2, (0, 1))

    def integral() -> Array:
        return integrate_density(lambda u: bivariate_log_prob(law, rho, u), lower, upper, ("interval",) * 2)

    return unless_cancelled(mass, integral if careful else None, jnp.zeros_like(mass))


def coded_log_mass(
    law: Law, matrix: Array, lower: Point, upper: Point, codes: Array, hidden: int, careful: bool
) -> Array:
    """A missing coordinate is cut loose from the others, which leaves their margin."""
    count, present = len(matrix) - hidden, codes != MISSING
    factor = cholesky(jnp.where(present[:, None] & present[None], matrix, np.eye(len(matrix), dtype=matrix.dtype)))
    # One call for every end, so that the program holds the quantile function once.
    x = jax.vmap(law.quantile)(jax.tree.map(lambda a, b: jnp.concatenate([a, b[count:]]), upper, lower))
    density, links, correlation = _observe(law, factor, pick(x, slice(count)), present[:count])
    if not hidden:
        return density

    def standardized(mean: Array, scale: Array, end: Scaled, is_open: Array, sign: Array) -> Scaled:
        far, score = links.law.far_out(mean), links._replace(mean=mean, scale=scale).standardize(end)
        return jax.tree.map(partial(jnp.where, is_open), Scaled(sign * far.mantissa, far.exponent), score)

    is_open = jnp.concatenate([(codes[count:] == code) | ~present[count:] for code in (ABOVE, BELOW)])
    means, scales = jnp.tile(links.mean, 2), jnp.tile(links.scale, 2)
    signs = jnp.array([1] * hidden + [-1] * hidden, matrix.dtype)
    scores = jax.vmap(standardized)(means, scales, pick(x, slice(count, None)), is_open, signs)
    if hidden > 2:
        low, high = pick(scores, slice(hidden, None)), pick(scores, slice(hidden))
        return density + log_mass_between(links.law, correlation, low, high, careful)
    ends = jax.vmap(links.law.probability)(scores)
    if hidden == 1:
        return density + log_width(ends[1], ends[0], "interval")
    return density + _log_rectangle(links.law, correlation[0, 1], ends[hidden:], ends[:hidden], careful)
