"""Where a box's mass lies. These choices set a cubature's error and not its limit, so they need no derivative."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcop._families.elliptical.radius import Box
from jaxcop._families.elliptical.truncated import Interval, histogram
from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arithmetic.logspace import expm1

_FACTOR_STEPS = 12
_NEWTON_STEPS = 48


def _times(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def common_factor(matrix: Array) -> Array:
    """Loadings v such that matrix − v vᵀ is positive definite, and nearly diagonal if one factor can make it so."""
    pairs = matrix - jnp.diag(jnp.diag(matrix))

    def refine(_: Array, v: Array) -> Array:
        """Half a step of alternating least squares, as whole ones oscillate."""
        return jnp.clip((v + _times(pairs, v) / (jnp.sum(v * v) - v * v + epsilon(v))) / 2, -1, 1)

    v = loops.fori_loop(0, _FACTOR_STEPS, refine, matrix[jnp.argmax(jnp.sum(pairs * pairs, 1))])
    left = pairs - jnp.outer(v, v) + jnp.diag(v * v)
    explained = jnp.maximum(1 - jnp.sum(left * left) / (jnp.sum(pairs * pairs) + tiny(v)), 0)
    # The share of the factor's variance that the coordinates reveal; and that share if it were their only link.
    revealed = jnp.sum(v * jnp.linalg.solve(matrix, v))
    allowed = 1 - 1 / (1 + jnp.sum(v * v / (1 - v * v + epsilon(v) ** 0.5)))
    scale = jnp.sqrt(jnp.minimum(jnp.minimum(allowed, explained**0.5) / (revealed + tiny(v)), 1))
    # A factor that explains little only adds noise.
    return jnp.where(explained > 0.5, scale * v, 0)


def tightest_first(covariance: Array, intervals: Interval) -> Array:
    """The order of Gibson, Glasbey and Elston: next is the least likely interval, given the means of those before."""

    def choose(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], Array]:
        covariance, means, taken = state
        spreads = jnp.sqrt(jnp.maximum(jnp.diag(covariance), epsilon(means)))
        laws = histogram(intervals.standardized(means, spreads), jnp.zeros_like(means))
        k = jnp.argmin(jnp.where(taken, jnp.inf, laws.log_mass))
        column = jnp.where(taken, 0, covariance[k] / spreads[k])
        taken = taken | (jnp.arange(len(means)) == k)
        return (covariance - jnp.outer(column, column), means + column * laws.mean[k], taken), k

    zeros = 0 * intervals.high * covariance[0]
    return loops.scan(choose, (covariance + zeros[None], zeros, zeros > 0), length=len(zeros))[1]


class Saddle(NamedTuple):
    """The uncorrelated coordinates' tilt. For t, also its slope in y, y's mode, and the curvature there."""

    tilt: Array
    drift: Array
    y: Array
    curvature: Array


class _Search(NamedTuple):
    centres: Array
    y: Array
    trials: Array
    found: Saddle


def saddle(factor: Array, box: Box, df: Array | None, y: Array | None) -> Saddle:
    """Botev's minimax tilt, by Newton's method; for t, at the mode of y, which is sought from the given one.

    With L the factor scaled to a unit diagonal, let Ψ(m) be how far truncation moves the mean of N(m, 1).
    The centres solve m = (L Lᵀ − I) Ψ(m), and the tilt is (L − I)ᵀ Ψ.
    Steps are whole: near a singular matrix the residual rises on the way, and a search that damps them stalls.
    """
    spreads, eye = jnp.diag(factor), jnp.eye(len(factor), dtype=factor.dtype)
    unit = factor / spreads[:, None]
    coupling = _times(unit, unit.T) - eye

    def advance(state: _Search) -> _Search:
        centres = state.centres
        laws = histogram(box.normal(None if df is None else state.y).standardized(0.0, spreads), centres)
        pull, variance = laws.mean - centres, laws.expect(laws.deviations**2)
        firmness, miss = 1 - variance, _times(coupling, pull) - centres
        jacobian = eye + coupling * firmness[None]
        if df is None:
            step = jnp.linalg.solve(jacobian, miss)
            drift = lead = state.found.drift
            curvature, move = state.found.curvature, state.y  # which stays 0
        else:
            # The derivatives in y are moments of x (x − m).
            product = variance + laws.mean * pull
            scatter = laws.deviations * (laws.deviations + (laws.mean + pull)[:, None]) - variance[:, None]
            rate = laws.mean - laws.expect(laws.deviations * scatter)
            step, lead = jnp.linalg.solve(jacobian, jnp.stack([miss, _times(coupling, rate)], 1)).T
            slope = jnp.sum(1 - product + rate * step) - df * expm1(2 * state.y)
            bend = jnp.sum(1 + variance + laws.mean**2 - laws.expect(scatter**2) - rate * lead)
            # In r the log-mass is concave, so Newton's method is taken there.
            curvature = df * (1 + jnp.exp(2 * state.y)) + jnp.maximum(bend, 0)
            move = jnp.sign(slope) * jnp.log1p(jnp.abs(slope) / curvature)
            drift = _times(rate - firmness * lead, unit - eye)
        distance = jnp.sum(_times(firmness * step, unit) ** 2)
        settled = distance + move * move * (1 + curvature) < 1e-4
        move = jnp.where(distance < 1, move, 0)
        found = Saddle(_times(pull - jnp.where(settled, firmness * step, 0), unit - eye), drift, state.y, curvature)
        trials = jnp.where(settled, _NEWTON_STEPS, state.trials + 1)
        return _Search(centres + step + lead * expm1(move), state.y + move, trials, found)

    zeros = 0 * spreads * box.normal(y).high
    zero = zeros[0]
    start = zero if y is None else zero + y
    first = _Search(zeros, start, zero, Saddle(zeros, zeros, start, zero + 1))
    return loops.while_loop(lambda state: state.trials < _NEWTON_STEPS, advance, first).found
