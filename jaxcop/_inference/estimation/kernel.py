"""The kernel estimate of a bivariate copula's density, on normal scores.

At each knot a normal density is fitted to the rows under the kernel (Geenens, Charpentier and Paindaveine, 2017), so
the widest kernel gives the Gaussian copula. The estimate mixes several widths and independence, in the shares that
best predict rows left out one at a time.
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
# The kernels' variances, where the data's is 1.
_WIDTHS = (30, 3, 1.2, 0.6, 0.3, 0.15, 0.07, 0.03)
# A local spread is drawn toward that of normal data, as if by so many rows.
_DOUBT = 2.0
# Independence is credited with so many rows, which guards the empty corners.
_GUARD = 0.5
_MIXING_STEPS = 100
# Beyond so many rows, those in one small square of scores are merged.
_MOST_ROWS, _SQUARE = 4096, 0.07


def _merged(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, their weights, and how much of each to leave out: a row with all its copies, or it predicts itself."""
    points, index = np.unique(scores[0] + 1j * scores[1], return_inverse=True)
    scores, weights = np.stack([points.real, points.imag]), np.bincount(index, weights)
    if len(weights) <= _MOST_ROWS:
        return scores, weights, weights
    squares = np.rint(scores / _SQUARE).astype(np.int64)
    index = np.unique(squares[0] * 2**20 + squares[1], return_inverse=True)[1]
    masses, *sums, squared = (np.bincount(index, weights * factor) for factor in (1, *scores, weights))
    return np.stack(sums) / masses, masses, squared / masses


def _local_log_density(moments: np.ndarray, places: np.ndarray, width: float) -> np.ndarray:
    """Up to a constant, from the sums of 1, x, y, x², y² and xy under the kernel at each place."""
    mass, usual = np.maximum(moments[0], 0) + 1e-10, width / (1 + width)
    x, y, xx, yy, xy = moments[1:] / mass
    trust = mass / (mass + _DOUBT)
    a, b = (trust * np.maximum(square - mean**2, 0) + (1 - trust) * usual for mean, square in ((x, xx), (y, yy)))
    c, dx, dy = trust * (xy - x * y), x - places[0], y - places[1]
    area = a * b - c**2
    return np.log(mass) - np.log(area) / 2 - (b * dx**2 - 2 * c * dx * dy + a * dy**2) / (2 * area)


def kernel_estimate(logits: np.ndarray, weights: np.ndarray, count: int = KNOTS) -> tuple[Kernel, float]:
    """From rows `[2, n]`, on a grid of `count` knots; and its log-likelihood. A row of no weight is ignored."""
    from scipy.special import ndtr, ndtri_exp  # slow to import

    logits, weights = logits[:, weights > 0].astype(float), weights[weights > 0].astype(float)
    scores = np.clip(np.sign(logits) * -ndtri_exp(-np.logaddexp(0, abs(logits))), -5, 5)
    (scores, weights, own_weights), whole = _merged(scores, weights), weights.sum()
    moments = (scores * weights) @ scores.T
    rho = float(np.clip(moments[0, 1] / math.sqrt(moments[0, 0] * moments[1, 1] + 1e-300), -0.995, 0.995))
    grid = np.stack(np.meshgrid(*[knot_scores(count)] * 2, indexing="ij")).reshape(2, -1)
    places, points = (np.stack([z[0], (z[1] - rho * z[0]) / math.sqrt(1 - rho**2)]) for z in (grid, scores))
    distances = (places**2).sum(0)[:, None] - 2 * places.T @ points + (points**2).sum(0)
    powers = np.stack([np.ones_like(weights), *points, *points**2, points.prod(0)])
    (rows, down), (columns, across) = (cell_of(ndtr(z), count) for z in scores)
    corners = np.stack([(rows + i) * count + columns + j for i in (0, 1) for j in (0, 1)])
    shares = np.stack([a * b for a in (1 - down, down) for b in (1 - across, across)])

    def smoothed(width: float) -> tuple[np.ndarray, np.ndarray]:
        """The grid, and its density at each row without that row."""
        kernels = np.exp(np.maximum(distances / (-2 * width), -300))
        moments = (powers * weights) @ kernels.T
        logs = _local_log_density(moments, places, width)
        ratios = np.exp(logs + (grid**2).sum(0) / 2)
        densities = balanced((ratios / ratios.mean() + 1e-12).reshape(count, count)).ravel()
        others = moments[:, corners] - powers[:, None] * np.take_along_axis(kernels, corners, 0) * own_weights
        falls = np.exp(_local_log_density(others, places[:, corners], width) - logs[corners])
        return densities, (shares * densities[corners] * falls).sum(0) * whole / np.maximum(whole - own_weights, 1)

    independence = np.ones(count**2), np.ones_like(weights)
    grids, left_out = map(np.stack, zip(independence, *map(smoothed, _WIDTHS), strict=True))
    mixing = np.full(len(grids), 1 / len(grids))
    for _ in range(_MIXING_STEPS):  # of expectation and maximisation
        credits = mixing * (left_out @ (weights / (mixing @ left_out)))
        mixing = np.append(credits[0] + _GUARD, credits[1:]) / (whole + _GUARD)
    densities = mixing @ grids
    fitted = np.log((shares * densities[corners]).sum(0)) @ weights
    size = max(fitted - np.log(mixing @ left_out) @ weights, 1)  # a parameter flatters a likelihood by about 1
    return Kernel(densities.reshape(count, count), effective_parameters=size), float(fitted)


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
