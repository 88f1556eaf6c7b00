"""An elliptical row's likelihood, where which cells are missing or censored is data rather than a program."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop._core.derived.corners import corner_sum
from jaxcop._core.derived.incomplete_rows import ABOVE, BELOW, MISSING, integrate_density, log_width, unless_cancelled
from jaxcop._core.point import Point
from jaxcop._families.elliptical.bivariate import bivariate_cdf, bivariate_log_prob
from jaxcop._families.elliptical.boxes import log_mass_between
from jaxcop._families.elliptical.sequential import Link, common_exponent, pick
from jaxcop._families.elliptical.spherical import Law, Scaled
from jaxcop._families.elliptical.structures.base import Structure, cut_loose, only
from jaxcop._numerics.arithmetic.logspace import total


def given_leading(law: Law, structure: Structure, x: Scaled, present: Array) -> tuple[Array, Link, Array]:
    """The log-density of the leading coordinates x; then the others' laws given them, and their correlation."""
    count, zero = len(x.mantissa), jnp.zeros((), x.mantissa.dtype)
    if not count:
        matrix = cut_loose(structure._entries(*[jnp.arange(structure.dim)] * 2), present)
        return zero, Link(law, jnp.zeros_like(matrix[0]), jnp.ones_like(matrix[0]), zero), matrix
    x, absent = Scaled(*(only(part, present[:count]) for part in x)), total((~present[:count]).astype(zero.dtype))
    scores, exponent = common_exponent(x)
    square, log_det, means, covariance = structure._conditional(scores, present)
    density = law.log_spherical(count, square, exponent, absent) - total(law.log_margin(x)) - log_det / 2
    widening, (later, scale) = law.exponent_after(square, exponent), law.after(count - absent)
    spreads = jnp.sqrt(jnp.diag(covariance))
    links = Link(later, means * jnp.exp(exponent - widening), spreads * scale, widening)
    return density, links, covariance / jnp.outer(spreads, spreads)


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
    law: Law, structure: Structure, lower: Point, upper: Point, codes: Array, hidden: int, careful: bool
) -> Array:
    count, present = structure.dim - hidden, codes != MISSING
    # One call for every end, so that the program holds the quantile function once.
    x = jax.vmap(law.quantile)(jax.tree.map(lambda a, b: jnp.concatenate([a, b[count:]]), upper, lower))
    density, links, correlation = given_leading(law, structure, pick(x, slice(count)), present)
    if not hidden:
        return density

    def standardized(mean: Array, scale: Array, end: Scaled, is_open: Array, sign: Array) -> Scaled:
        far, score = links.law.far_out(mean), links._replace(mean=mean, scale=scale).standardize(end)
        return jax.tree.map(partial(jnp.where, is_open), Scaled(sign * far.mantissa, far.exponent), score)

    is_open = jnp.concatenate([(codes[count:] == code) | ~present[count:] for code in (ABOVE, BELOW)])
    means, scales = jnp.tile(links.mean, 2), jnp.tile(links.scale, 2)
    signs = jnp.array([1] * hidden + [-1] * hidden, means.dtype)
    scores = jax.vmap(standardized)(means, scales, pick(x, slice(count, None)), is_open, signs)
    if hidden > 2:
        low, high = pick(scores, slice(hidden, None)), pick(scores, slice(hidden))
        return density + log_mass_between(links.law, correlation, low, high, careful)
    ends = jax.vmap(links.law.probability)(scores)
    if hidden == 1:
        return density + log_width(ends[1], ends[0], "interval")
    return density + _log_rectangle(links.law, correlation[0, 1], ends[hidden:], ends[:hidden], careful)
