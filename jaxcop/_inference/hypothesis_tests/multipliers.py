"""The multiplier bootstrap, in NumPy.

To first order, a statistic's miss at each of some points is a sum of the rows' influences. A replicate gives each row's
influence a standard normal weight, so nothing is drawn from a model and nothing is fitted again.
"""

from collections.abc import Callable

import numpy as np

from jaxcop._core.execution.progress import with_progress

_ENTRIES_PER_BLOCK = 2**21


def _row_blocks(rows: int, entries_per_row: int) -> list[slice]:
    size = max(1, _ENTRIES_PER_BLOCK // entries_per_row)
    return [slice(start, start + size) for start in range(0, rows, size)]


def _sides(u: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`[d, rows, points]`: whether a row is at most a point in a coordinate."""
    return np.ascontiguousarray(u.T)[:, :, None] <= np.ascontiguousarray(points.T)[:, None]


def empirical_copula(u: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.sum([_sides(u[rows], points).all(0).sum(0) for rows in _row_blocks(len(u), points.size)], 0) / len(u)


def empirical_slopes(u: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`[points, d]`: among the rows within 1/√n of a point in one coordinate, the share below it in the others."""
    reach, (near, below) = len(u) ** -0.5, np.zeros((2, *points.T.shape))
    for rows in _row_blocks(len(u), points.size):
        are_above = ~_sides(u[rows], points)
        are_near = _sides(u[rows], points + reach) & ~_sides(u[rows], points - reach)
        near += are_near.sum(1)
        below += (are_near & (are_above.sum(0, dtype=np.int16) == are_above)).sum(1)
    return (below / np.maximum(near, 1)).T


def copula_influence(u: np.ndarray, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """`[rows, points]`: n times the rows' pull on the empirical copula, ranking included, up to a constant."""
    sides = _sides(u, points)
    influence = np.array(sides.all(0), np.float32)
    for side, slope in zip(sides, slopes.T.astype(np.float32), strict=True):
        influence -= side * slope
    return influence


def replicated_misses(
    rng: np.random.Generator, influence: Callable[[slice], np.ndarray], shape: tuple[int, int], replicates: int
) -> np.ndarray:
    """`[replicates, points]`. `influence` gives some rows of a table of that `shape`, which is never held whole."""
    (rows, points), sums = shape, np.zeros((replicates, shape[1]))
    column_totals, weight_totals = np.zeros(points), np.zeros(replicates)
    for block in with_progress(_row_blocks(rows, max(points, replicates)), "multipliers"):
        own = influence(block).astype(np.float32, copy=False)
        weights = rng.standard_normal((replicates, len(own)), np.float32)
        sums += weights @ own
        column_totals += own.sum(0, dtype=float)
        weight_totals += weights.sum(1, dtype=float)
    return (sums - np.outer(weight_totals, column_totals / rows)) / rows
