"""The kernel estimate of a bivariate copula's density, on normal scores.

The data is shrunk so that smoothing keeps its variance, which makes the widest kernel give the Gaussian copula. A share
of independence guards the empty corners. Both are chosen by the likelihood of rows left out one at a time.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop._constructions.grids.kernel import Kernel, balanced, cell_of, knot_scores
from jaxcop._core.parameters.module import Module
from jaxcop._inference.estimation.estimate import Outcome, estimate
from jaxcop._inference.estimation.planning import Problem
from jaxcop._numerics.arrays import is_concrete

KNOTS = 30
# The kernel's share of the whole variance, widest first.
_SMOOTHINGS = (1.0, 0.8, 0.6, 0.45, 0.33, 0.24, 0.17, 0.12, 0.08, 0.055, 0.035, 0.022, 0.013)
# In rows' worth of weight.
_GUARDS = np.array([0.1, 0.3, 1, 3, 10, 30, 100])
# Beyond so many rows, those in one small square of scores are merged.
_MOST_ROWS, _SQUARE = 4096, 0.07


def _merged(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(weights) <= _MOST_ROWS:
        return scores, weights
    squares = np.rint(scores / _SQUARE).astype(np.int64)
    index = np.unique(squares[0] * 2**20 + squares[1], return_inverse=True)[1]
    masses = np.bincount(index, weights)
    return np.stack([np.bincount(index, weights * z) for z in scores]) / masses, masses


def kernel_estimate(logits: np.ndarray, weights: np.ndarray, count: int = KNOTS) -> tuple[Kernel, float]:
    """From rows `[2, n]`, on a grid of `count` knots; and its log-likelihood. A row of no weight is ignored."""
    from scipy.special import ndtr, ndtri_exp  # slow to import

    logits, weights = logits[:, weights > 0].astype(float), weights[weights > 0].astype(float)
    scores = np.clip(np.sign(logits) * -ndtri_exp(-np.logaddexp(0, abs(logits))), -5, 5)
    (scores, weights), whole = _merged(scores, weights), weights.sum()
    moments = (scores * weights) @ scores.T
    rho = float(np.clip(moments[0, 1] / math.sqrt(moments[0, 0] * moments[1, 1] + 1e-300), -0.995, 0.995))
    grid = np.stack(np.meshgrid(*[knot_scores(count)] * 2, indexing="ij")).reshape(2, -1)
    places, points = (np.stack([z[0], (z[1] - rho * z[0]) / math.sqrt(1 - rho**2)]) for z in (grid, scores))
    features = np.stack([*places, (places**2).sum(0), (grid**2).sum(0), np.ones(count**2)], 1)
    (rows, down), (columns, across) = (cell_of(ndtr(z), count) for z in scores)
    corners = np.stack([(rows + i) * count + columns + j for i in (0, 1) for j in (0, 1)])
    shares = np.stack([a * b for a in (1 - down, down) for b in (1 - across, across)])
    guards, own_weights = _GUARDS[:, None] / (whole + _GUARDS[:, None]), np.minimum(weights, 1)

    def attempt(smoothing: float) -> tuple[float, float, np.ndarray]:
        """The best score of rows left out, the score of the same estimate with them in, and its grid."""
        centres, ones = math.sqrt(1 - smoothing) * points / smoothing, np.ones_like(weights)
        factors = [*centres, -ones / (2 * smoothing), ones / 2, -smoothing * (centres**2).sum(0) / 2]
        kernels = np.exp(np.maximum(features @ np.stack(factors), -300))
        sums = kernels @ weights
        densities = balanced((sums / sums.mean() + 1e-12).reshape(count, count)).ravel()
        own = np.take_along_axis(kernels, corners, 0) * own_weights / sums[corners]
        inside = shares * densities[corners]
        outside = (inside * np.maximum(1 - own, 0)).sum(0) * whole / (whole - own_weights)
        left_out = np.log((1 - guards) * outside + guards) @ weights
        guard = guards[left_out.argmax(), 0]
        fitted = np.log((1 - guard) * inside.sum(0) + guard) @ weights
        return left_out.max(), fitted, ((1 - guard) * densities + guard).reshape(count, count)

    attempts: list[tuple[float, float, np.ndarray]] = []
    for smoothing in _SMOOTHINGS:
        attempts.append(attempt(smoothing))
        if len(attempts) > 5 and attempts[-1][0] < attempts[-2][0] < attempts[-3][0]:
            break
    left_out, fitted, densities = max(attempts, key=lambda found: found[0])
    # The correlation, which no row was left out of, is one parameter more.
    return Kernel(densities, effective_parameters=1 + max(fitted - left_out, 0)), float(fitted)


def effective_parameters(model: Module) -> float:
    """Of all the kernel estimates that a model holds."""
    if isinstance(model, Kernel):
        return float(np.sum(model.effective_parameters)) if is_concrete(model.effective_parameters) else 0
    return sum(map(effective_parameters, model._parts()))


def by_kernel(problem: Problem) -> Outcome:
    data, count = problem.data, KNOTS if problem.subject is Kernel else problem.subject.densities.shape[-1]
    weights = data.row_weights if data.codes is None else data.row_weights * ~data.codes.any(1)
    kernel, log_likelihood = kernel_estimate(np.log(data.lower.T) - np.log1p(-data.lower.T), weights, count)
    kernel = jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf, data.lower.dtype)), kernel)
    found = estimate(*problem[:3])._replace(model=kernel, log_likelihood=data.lower.dtype.type(log_likelihood))
    return Outcome(found, effective_parameters(kernel))
