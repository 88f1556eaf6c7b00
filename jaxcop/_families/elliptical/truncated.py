"""The standard normal law on an interval, however far out or narrow. Functions act entry by entry."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcop._numerics.arithmetic.boxcox import magnitude
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.calculus.quadrature import gauss_legendre
from jaxcop._numerics.special.normal import LOG_ROOT_TWO_PI, normal_quantile, normal_tail

# Where the density varies by less than this across an interval, its value in the middle gives the mass.
_NARROW = 0.02
# The log of the factor by which the density has fallen where `histogram` ends.
_DROP = 18.0


class Interval(NamedTuple):
    """`width` keeps the digits that high − low would lose. It is None, with `low`, if that is −∞."""

    low: Array | None
    high: Array
    width: Array | None

    def standardized(self, mean: Array | float, spread: Array | float = 1.0) -> "Interval":
        if self.low is None or self.width is None:
            return Interval(None, (self.high - mean) / spread, None)
        return Interval((self.low - mean) / spread, (self.high - mean) / spread, self.width / spread)


def _log_cdf(x: Array) -> Array:
    tail, log = normal_tail(magnitude(x))
    return jnp.where(x < 0, log, jnp.log1p(-tail))


def _quantile(log: Array) -> Array:
    u = jnp.exp(log)
    return normal_quantile(u, jnp.where(u < 0.5, log, jnp.log1p(-u)))


def log_mass_and_draw(interval: Interval, w: Array) -> tuple[Array, Array]:
    """The log of the interval's mass, and the quantile a fraction w through it."""
    low, high, width = interval
    if low is None or width is None:
        top = _log_cdf(high)
        return top, _quantile(top + jnp.log(w))
    # An interval that lies high is mirrored, so that its mass does not cancel.
    middle = (low + high) / 2
    mirrored, narrow = middle > 0, width * (1 + jnp.abs(middle)) < _NARROW
    bottom, top = _log_cdf(jnp.where(mirrored, -high, low)), _log_cdf(jnp.where(mirrored, -low, high))
    ratio, w = jnp.exp(jnp.minimum(bottom - top, 0)), jnp.where(mirrored, 1 - w, w)
    # Only rounding, at ends so far out that they have no mass, takes a wide interval's ratio up to this bound.
    share = jnp.where(narrow, width + tiny(width), 1 - jnp.minimum(ratio, 1 - _NARROW / 4))
    log_mass = jnp.log(share) + jnp.where(narrow, -middle * middle / 2 - LOG_ROOT_TWO_PI, top)
    draw = _quantile(top + jnp.log(ratio + w * (1 - ratio)))
    return log_mass, jnp.where(mirrored, -draw, draw)


class Histogram(NamedTuple):
    """A law as its mean, with deviations from it and their probabilities along the last axis."""

    log_mass: Array
    mean: Array
    deviations: Array
    probabilities: Array

    def expect(self, values: Array) -> Array:
        return jnp.sum(self.probabilities * values, -1)


def histogram(interval: Interval, centre: Array) -> Histogram:
    """N(centre, 1) on the interval, to about six digits. Closed forms of its moments cancel in the tails."""
    low, high, width = interval
    peak = jnp.clip(centre, low, high)
    slope = peak - centre
    reach = 2 * _DROP / (jnp.sqrt(slope * slope + 2 * _DROP) + jnp.abs(slope))
    start = -reach if low is None else jnp.maximum(low - peak, -reach)
    span = jnp.minimum(high - peak, reach) - start
    if width is not None:
        span = jnp.where(width < reach, width, span)
    nodes, _, weights = (part[None] for part in gauss_legendre(24).cast(high.dtype))
    offsets = start[:, None] + span[:, None] * nodes
    masses = weights * jnp.exp(-offsets * (slope[:, None] + offsets / 2))
    whole = jnp.sum(masses, -1)
    shift = jnp.sum(masses * offsets, -1) / whole
    log_mass = jnp.log(whole * span + tiny(span)) - slope * slope / 2 - LOG_ROOT_TWO_PI
    return Histogram(log_mass, peak + shift, offsets - shift[:, None], masses / whole[:, None])
