"""One coordinate given some others: the extended skew t law.

It is that of Y given Z > k, for a correlated t pair. Its odds are the ratio of two quadrants, which are sums of the
same two wedges. They are taken in logarithms, since the condition itself can be too rare for a float.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcop._families.elliptical.bivariate import conditional
from jaxcop._families.elliptical.sequential import Link
from jaxcop._families.elliptical.spherical import Scaled, StudentLaw, common_scale
from jaxcop._families.skew_t.scores import chance_below, from_score, log_score_density, origin, to_score
from jaxcop._numerics.arithmetic.floats import epsilon
from jaxcop._numerics.autodiff.slopes import slope
from jaxcop._numerics.calculus.roots import find_root
from jaxcop._numerics.special.student import tail_factor
from jaxcop._numerics.special.wedge import wedge_factor


def _corner(df: Array, rho: Array, y: Array, k: Array) -> tuple[Array, Array, Array, Array]:
    """The two coordinates and the squared radius of the quadrants' corner, at a scale; and that scale's exponent."""
    a, b, exponent = common_scale(from_score(df, y), from_score(df, k))
    return a, b, a * a + (b - rho * a) ** 2 / ((1 - rho) * (1 + rho)), exponent


def _log_sum(terms: list[tuple[Array, Array, Array]]) -> Array:
    """log Σ factor · exp(exponent), over the (counts, factor, exponent) that count."""
    exponents = [jnp.where(counts, exponent, -jnp.inf) for counts, _, exponent in terms]
    shift = lax.stop_gradient(jnp.max(jnp.stack(exponents)))
    return shift + jnp.log(sum(term[1] * jnp.exp(e - shift) for term, e in zip(terms, exponents, strict=True)))


def _by_wedges(df: Array, rho: Array, y: Array, k: Array) -> tuple[Array, Array]:
    a, b, square, exponent = _corner(df, rho, y, k)
    radius, one = jnp.sqrt(square), jnp.ones_like(square)
    apex = to_score(StudentLaw(df).scaled(radius, exponent))

    def side(score: Array, own: Array, other: Array) -> tuple[Array, Array, Array, Array]:
        """Signed as the coordinate is: its tail, and its wedge, which a negative angle takes away from the tail."""
        sine = (other - rho * own) / (radius * jnp.sqrt((1 - rho) * (1 + rho)))
        sign, turn = jnp.where(score < 0, -one, one), jnp.where(sine < 0, -one, one)
        wedge = turn * own / radius * wedge_factor(df, turn * sine, apex) / (2 * math.pi)
        return sine < 0, sign * tail_factor(df, sign * score) / 2, -score * score / 2, wedge

    (y_wide, y_tail, y_log, y_wedge), (k_wide, k_tail, k_log, k_wedge) = side(y, a, b), side(k, b, a)
    wedges, apex_log, always = y_wedge + k_wedge, -apex * apex / 2, jnp.bool_(True)
    below = [((y >= 0) & (k < 0), one, 0 * one), (y_wide, -y_tail, y_log), (~k_wide, k_tail, k_log)]
    above = [((y < 0) & (k < 0), one, 0 * one), (y_wide, y_tail, y_log), (k_wide, k_tail, k_log)]
    return _log_sum([*below, (always, -wedges, apex_log)]), _log_sum([*above, (always, wedges, apex_log)])


@jax.jit
def _plain_log_quadrants(df: Array, rho: Array, y: Array, k: Array) -> tuple[Array, Array]:
    """At the origin the wedges have no direction, so beside it the masses are taken as linear."""
    near = (y * y + (k - rho * y) ** 2 / ((1 - rho) * (1 + rho))) * (1 + 1 / df) < epsilon(y) ** 0.85
    rate = jnp.where(near, jnp.exp(StudentLaw(df).log_peak()) / 2, 0)
    below, above = (
        jnp.where(near, jnp.log(jnp.arccos(sign * rho) / (2 * math.pi) + rate * (sign * y - k)), log_mass)
        for sign, log_mass in zip((1, -1), _by_wedges(df, rho, jnp.where(near, 1, y), k), strict=True)
    )
    return below, above


@jax.custom_jvp
def _log_quadrants(df: Array, rho: Array, y: Array, k: Array) -> tuple[Array, Array]:
    """log P(Y ≤ y, Z > k) and log P(Y > y, Z > k), for scores y and k."""
    return _plain_log_quadrants(df, rho, y, k)


@partial(_log_quadrants.defjvp, symbolic_zeros=True)
def _log_quadrants_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    """Only df has no closed form."""
    (df, rho, y, k), law = primals, StudentLaw(primals[0])
    below, above = _log_quadrants(*primals)

    def edge(at: Array, other: Array) -> tuple[Array, Array]:
        """The log-densities along an edge, below the corner and above it."""
        split = chance_below(conditional(law, rho, from_score(df, at)), from_score(df, other))
        return log_score_density(df, at) + split.log, log_score_density(df, at) + split.log_complement

    def in_df() -> Any:
        return slope(lambda df: _plain_log_quadrants(df, rho, y, k))(df)

    def in_rho() -> tuple[Array, Array]:
        flow = law.log_kernel(*_corner(*primals)[2:]) - jnp.log(2 * math.pi * jnp.sqrt((1 - rho) * (1 + rho)))
        return -jnp.exp(flow - below), jnp.exp(flow - above)

    def in_y() -> tuple[Array, Array]:
        flow = edge(y, k)[1]
        return jnp.exp(flow - below), -jnp.exp(flow - above)

    def in_k() -> tuple[Array, Array]:
        low, high = edge(k, y)
        return -jnp.exp(low - below), -jnp.exp(high - above)

    changes = [jnp.zeros_like(below), jnp.zeros_like(above)]
    for rates, move in zip((in_df, in_rho, in_y, in_k), tangents, strict=True):
        if not isinstance(move, SymbolicZero):
            changes = [change + rate * move for change, rate in zip(changes, rates(), strict=True)]
    return (below, above), tuple(changes)


def _straightened(logit: Array) -> Array:
    """Nearly linear in the score."""
    return logit * (4 + logit * logit / 4) ** -0.25


class Conditional(NamedTuple):
    """The t laws of a coordinate and of the latent one, given the same others, and the correlation that is left."""

    link: Link
    latent: Link
    rho: Array

    @property
    def _threshold(self) -> Array:
        return to_score(self.latent.standardize(origin(self.rho)))

    def _logit(self, threshold: Array, y: Array) -> Array:
        assert isinstance(self.link.law, StudentLaw)
        below, above = _log_quadrants(self.link.law.df, self.rho, y, threshold)
        return below - above

    def logit(self, t: Scaled) -> Array:
        """Of the cdf, at a coordinate that `link` has standardised."""
        return self._logit(self._threshold, to_score(t))

    def quantile(self, logit: Array) -> Scaled:
        """The inverse of `logit`."""
        assert isinstance(self.link.law, StudentLaw)
        k, level = self._threshold, _straightened(logit)
        rarity = jnp.maximum(k, 0)
        # A tail is at most Student's, over the chance of the condition.
        reach = lax.stop_gradient(4 + jnp.sqrt(2 * jnp.abs(logit) + (rarity + 1) ** 2))
        guess = lax.stop_gradient(level + self.rho * rarity)
        y = find_root(lambda y: _straightened(self._logit(k, y)) - level, -reach, reach, guess, by_secants=True)
        return from_score(self.link.law.df, y)
