"""What each estimator minimises.

A criterion does its work on the data once, and returns the loss as a function of the model. The
loss is a smooth function of the rows' weights too, which is where standard errors come from.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop._core.copula import Copula
from jaxcop._core.derived.incomplete_rows import log_width
from jaxcop._core.evaluate import cdf_at
from jaxcop._core.point import Point
from jaxcop._inference.data.observations import Observations
from jaxcop._inference.data.patterns import ABOVE, BELOW, INTERVAL, MISSING, OBSERVED
from jaxcop._inference.data.ranks import weight_in_order
from jaxcop._inference.estimation.likelihood import row_log_mass
from jaxcop._numerics.autodiff.gradients import nan_unless
from jaxcop._numerics.calculus.quadrature import sobol_points
from jaxcop._numerics.cpu_loops import staged
from jaxcop._numerics.sorting.dominance import dominated_weight, sample_tau

Loss = Callable[[Any], Array]

_DESIGN_POINTS = 1024
# Squared errors of a cdf are small; this gives them about a log-likelihood's curvature.
_LEAST_SQUARES_SCALE = 1e3


def copula_of(model: Any) -> Copula:
    return model if isinstance(model, Copula) else model.copula


def _shares_of_mean(values: Array, data: Observations) -> Array:
    if data.weights is None:
        return values / len(values)
    return data.weights / jnp.sum(data.weights) * jnp.where(data.weights == 0, 0, values)


def _through_margin(margin: Any, lower: Array, upper: Array, code: Array) -> tuple[Point, Point, Array]:
    """One entry on the copula's scale, and the log-density that goes with it."""
    high = margin._point(upper)
    if margin._is_discrete:
        return Point.where(code == OBSERVED, margin._point_before(lower), margin._point(lower)), high, 0 * lower
    return margin._point(lower), high, jnp.where(code == OBSERVED, margin._log_prob(lower), 0)


def _entries(data: Observations) -> tuple[Array, Array, Array]:
    codes = jnp.full_like(data.lower, OBSERVED, jnp.int32) if data.codes is None else data.codes
    return data.lower, data.lower if data.upper is None else data.upper, codes


def row_losses(data: Observations) -> Loss:
    """Terms that add up to the negative mean log-likelihood."""
    lower, upper, codes = _entries(data)
    patterns = data.patterns
    assert patterns is not None

    def joint_row(model: Any, kinds: Any, order: Any, *row: Array) -> Array:
        entries = [_through_margin(margin, *(part[k] for part in row)) for k, margin in enumerate(model.margins)]
        lows, highs, densities = zip(*entries, strict=True)
        return row_log_mass(model.copula, kinds, order, Point.stack(lows), Point.stack(highs)) + sum(densities)

    def copula_row(copula: Copula, kinds: Any, order: Any, low: Array, high: Array) -> Array:
        return row_log_mass(copula, kinds, order, Point.of(low), Point.of(high))

    def loss(model: Any) -> Array:
        if isinstance(model, Copula):
            return -_shares_of_mean(patterns.map_rows(partial(copula_row, model), lower, upper), data)
        if hasattr(model, "margins"):
            return -_shares_of_mean(patterns.map_rows(partial(joint_row, model), lower, upper, codes), data)
        return -model.log_prob(jnp.append(lower[:, 0], lower[-1, 1])) / len(lower)  # a chain's lagged pairs

    return loss


def likelihood(data: Observations) -> Loss:
    terms = row_losses(data)
    return lambda model: jnp.sum(terms(model))


def margin_loss(margin: Any, data: Observations, column: int) -> Array:
    def entry(lower: Array, upper: Array, code: Array) -> Array:
        if data.codes is None:
            return margin._log_prob(lower)
        low, high, _ = _through_margin(margin, lower, upper, code)
        choices = [margin._log_prob(lower), log_width(low, high, "interval"), low.log_complement, high.log, 0 * lower]
        return jnp.select([code == kind for kind in (OBSERVED, INTERVAL, ABOVE, BELOW, MISSING)], choices)

    return -jnp.sum(_shares_of_mean(jax.vmap(entry)(*(part[:, column] for part in _entries(data))), data))


def margins(data: Observations) -> Loss:
    """The likelihood of a `Joint`'s margins alone."""
    return lambda model: jnp.sum(jnp.stack([margin_loss(m, data, k) for k, m in enumerate(model.margins)]))


def least_squares(data: Observations) -> Loss:
    """The squared distance to the empirical copula, where that is known exactly.

    At fixed thresholds, the share of rows below all of them estimates C at the shares below each.
    That holds with ties too, and keeps clear of the creases on which a singular sample lies.
    """
    dim, shares = data.lower.shape[1], data.row_weights / jnp.sum(data.row_weights)
    design = jnp.asarray(sobol_points(_DESIGN_POINTS, dim) ** (2 / dim), shares.dtype)

    @jax.checkpoint
    def shares_below(thresholds: Array) -> tuple[Array, Array]:
        below = lax.stop_gradient(data.lower) <= thresholds[None]
        return jnp.sum(shares[:, None] * below, 0), jnp.sum(shares * below.all(-1))

    points, targets = lax.map(shares_below, design, batch_size=max(1, 2**22 // data.lower.size))
    targets = nan_unless(~jnp.isnan(data.lower).any(), targets)
    return lambda c: _LEAST_SQUARES_SCALE * jnp.mean((jax.vmap(partial(cdf_at, c))(points) - targets) ** 2)


def weighted_correlation(u: Array, weights: Array | None) -> Array:
    mean = partial(jnp.average, axis=-1, weights=weights)
    if u.shape[1] == 2:  # XLA's product of such thin matrices copies them several times
        pair = [column - mean(column) for column in map(staged, u.T)]
        covariance = jnp.array([[mean(a * b) for a in pair] for b in pair])
    else:
        centred = u.T - mean(u.T)[:, None]
        covariance = jnp.matmul(centred if weights is None else centred * weights[None], centred.T, precision="highest")
    return covariance / jnp.sqrt(jnp.outer(jnp.diag(covariance), jnp.diag(covariance)))


def _weighted_tau(pair: Array, weights: Array) -> Array:
    """Tau-b of repeated rows. The concordance is quadratic in the weights, so its slope needs no second pass."""
    fixed = lax.stop_gradient(weights)
    signs = jnp.array([[1, 1], [-1, -1], [1, -1], [-1, 1]], pair.dtype)
    quadrants = lax.map(lambda s: dominated_weight(pair * s[None], weights=fixed), signs)
    agreement = quadrants[0] + quadrants[1] - quadrants[2] - quadrants[3]
    tied = jax.vmap(lambda below: weight_in_order(weights, below)[1], 1)(pair)
    untied = jnp.sum(weights[None] * (jnp.sum(weights) - tied), 1)
    return jnp.sum((2 * weights - fixed) * agreement) / (jnp.sqrt(untied[0]) * jnp.sqrt(untied[1]))


def sample_measure(name: str, data: Observations) -> Array:
    """Tau, rho or beta of each pair of columns, in the order of `triu_indices`."""
    u, weights, pairs = data.lower, data.row_weights, np.triu_indices(data.lower.shape[1], 1)
    if name == "rho":
        return weighted_correlation(u, weights)[pairs]
    if name == "beta":
        side = jnp.sign(lax.stop_gradient(u) - 0.5)
        agreement = jnp.einsum("n,ni,nj->ij", weights, side, side, precision="highest")
        return (agreement / jnp.einsum("n,ni,nj->ij", weights, side**2, side**2, precision="highest"))[pairs]

    def tau(columns: Array) -> Array:
        pair = data.below[:, columns]
        return sample_tau(*pair.T).astype(u.dtype) if data.weights is None else _weighted_tau(pair, weights)

    return nan_unless(~jnp.isnan(u).any(), lax.map(tau, jnp.asarray(np.stack(pairs, -1))))


def _over_pairs(fn: Callable[[Copula, Array], Array], c: Copula) -> Array:
    """`fn(margin, columns)` for each pair of coordinates."""
    pairs = np.stack(np.triu_indices(c.dim, 1), -1)
    if c.dim == 2 or c._reordered(jnp.arange(c.dim)) is None:
        return jnp.stack([fn(c.margin(pair), pair) for pair in pairs])

    def of_pair(pair: Array) -> Array:
        reordered: Any = c._reordered(jnp.concatenate([pair, jnp.zeros(c.dim - 2, pair.dtype)]))
        return fn(reordered._margin((0, 1)), pair)

    return jax.vmap(of_pair)(jnp.asarray(pairs))


def inversion(name: str, data: Observations) -> Loss:
    """The squared differences between the model's and the sample's measure, over the pairs."""
    targets, weights = sample_measure(name, data), data.row_weights
    # Zero, but it carries the effect of the weights on which rows lie below the medians.
    shares = jnp.sum(weights[:, None] * (data.lower <= 0.5), 0) / jnp.sum(weights)
    drift = shares - lax.stop_gradient(shares)

    def measure(pair: Copula, columns: Array) -> Array:
        if name == "beta":
            return 4 * cdf_at(pair, 0.5 + drift[columns]) - 1 - 2 * jnp.sum(drift[columns])
        return pair._kendall_tau() if name == "tau" else pair._spearman_rho()

    return lambda c: jnp.mean((_over_pairs(measure, c) - targets) ** 2)


CRITERIA: dict[str, Callable[[Observations], Loss]] = {
    "mle": likelihood,
    "margins": margins,
    "least_squares": least_squares,
    **{name: partial(inversion, name) for name in ("tau", "rho", "beta")},
}
