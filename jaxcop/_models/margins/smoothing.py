"""A binned kernel estimate of one variable's distribution, in NumPy.

The data are smoothed on the scale asinh((x − centre)/width), which ranges from the identity to a logarithm
of the distance from either extreme. Leave-one-out likelihood chooses the scale and the bandwidth together.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcop._numerics.lazy import fft, special

_CELLS = 512
_BANDWIDTHS = np.geomspace(1, 100, 16)  # in cells
_PADDING = 0.25  # of the data's range, on each side that no bound cuts short
_SUMMARY = 2048  # the points that stand for a larger sample while the scale is chosen


class _Sample(NamedTuple):
    """Sorted values, weights that sum to 1, and the sums of squared weights of the observations behind each."""

    x: np.ndarray
    weights: np.ndarray
    squares: np.ndarray


class _Grid(NamedTuple):
    """Equal cells on a transformed scale."""

    centre: float
    width: float
    start: float
    step: float

    def position(self, x: np.ndarray) -> np.ndarray:
        """In cells from the start."""
        return (np.arcsinh((x - self.centre) / self.width) - self.start) / self.step

    def value(self, position: np.ndarray) -> np.ndarray:
        return self.centre + self.width * np.sinh(self.start + self.step * position)

    def cells_per_unit(self, x: np.ndarray) -> np.ndarray:
        return 1 / (self.step * np.hypot(x - self.centre, self.width))


def _grid(x: np.ndarray, bounds: np.ndarray, centre: float, width: float, padding: float = _PADDING) -> _Grid:
    first, last, lower, upper = np.arcsinh((np.array([x[0], x[-1], *bounds]) - centre) / width)
    start, stop = max(first - padding * (last - first), lower), min(last + padding * (last - first), upper)
    return _Grid(centre, width, start, (stop - start) / _CELLS)


def _spread_ties(x: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Equal values are taken as rounded, and spread evenly. Left alone they would drive the bandwidth to zero."""
    starts = np.flatnonzero(np.diff(x, prepend=-np.inf))
    if len(starts) == len(x):
        return x
    values, counts = x[starts], np.diff(starts, append=len(x))
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    reach = np.where(counts > 1, np.minimum(gaps[:-1], gaps[1:]) / 2, 0)
    low, high = np.maximum(values - reach, bounds[0]), np.minimum(values + reach, bounds[1])
    places = np.arange(len(x)) + 0.5 - np.repeat(starts, counts)
    return np.repeat(low, counts) + places * np.repeat((high - low) / counts, counts)


def _summary(sample: _Sample) -> _Sample:
    """Runs of neighbours, which shrink to single values in the tails."""
    count = len(sample.x)
    if count <= _SUMMARY:
        return sample
    edges = np.unique(np.rint(count * np.sin(np.linspace(0, math.pi / 2, _SUMMARY)) ** 2).astype(int))
    edges = np.union1d(edges, [1, count - 1])
    sums = (np.add.reduceat(values, edges[:-1]) for values in sample[1:])
    return _Sample(sample.x[(edges[:-1] + edges[1:]) // 2], *sums)


def _candidates(sample: _Sample, bounds: np.ndarray) -> Iterator[_Grid]:
    x, levels = sample.x, np.cumsum(sample.weights) - sample.weights / 2
    low, median, high = np.interp([0.25, 0.5, 0.75], levels, x)
    shares = np.maximum([0.02, 0.2, 0.7], min(3 / len(x), 0.5))
    scales = [(median, width) for width in (10 * (x[-1] - x[0]), 2 * (high - low), (high - low) / 2, (high - low) / 8)]
    scales += [(x[0], near - x[0]) for near in np.interp(shares, levels, x)]
    scales += [(x[-1], x[-1] - near) for near in np.interp(1 - shares, levels, x)]
    return (_grid(x, bounds, centre, width) for centre, width in scales if width > 0)


def _binned(positions: np.ndarray, *weights: np.ndarray) -> list[np.ndarray]:
    """Each weight is shared between the two nearest centres of cells."""
    offsets = np.clip(positions - 0.5, 0, _CELLS - 1)
    left = np.minimum(offsets.astype(np.intp), _CELLS - 2)
    share = offsets - left
    return [np.bincount(left, w * (1 - share), _CELLS) + np.bincount(left + 1, w * share, _CELLS) for w in weights]


def _damping(bandwidths: np.ndarray) -> np.ndarray:
    """A normal kernel's effect on each cosine. Smoothing cosines reflects the kernel at the grid's ends."""
    return np.exp(-((bandwidths[..., None] * np.arange(_CELLS) * math.pi / _CELLS) ** 2) / 2)


_DAMPINGS = _damping(_BANDWIDTHS)
_TO_MIRROR = 2 * np.minimum(np.arange(_CELLS), np.arange(_CELLS)[::-1]) + 1
# The share of a cell's weight that smoothing leaves in it, for each bandwidth.
_KEPT = (1 + np.exp(-((_TO_MIRROR / _BANDWIDTHS[:, None]) ** 2) / 2)) / (math.sqrt(2 * math.pi) * _BANDWIDTHS[:, None])


def _backstop(masses: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """A logistic law as wide as the data: its mass below the grid, in each cell, and above."""
    centres = np.arange(_CELLS) + 0.5
    mean = masses @ centres
    scale = max(math.sqrt(3 * masses @ (centres - mean) ** 2) / math.pi, _CELLS / 40)
    z = (np.concatenate([ends[:1], np.clip(np.arange(_CELLS + 1), *ends), ends[1:]]) - mean) / scale
    pieces = np.where(z[1:] < 0, np.diff(special.expit(z)), -np.diff(special.expit(-z)))
    return pieces / pieces.sum()


def _scores(sample: _Sample, grid: _Grid, bounds: np.ndarray) -> np.ndarray:
    """The leave-one-out log-likelihood of each bandwidth."""
    masses, squares = _binned(grid.position(sample.x), sample.weights, sample.squares)
    held = masses > 0
    smooth = fft.idct(fft.dct(masses) * _DAMPINGS)[:, held]
    others = np.maximum(smooth - _KEPT[:, held] * (squares[held] / masses[held]), 0)
    floor = squares.sum() * _backstop(masses, grid.position(bounds))[1:-1][held]
    return np.log(others + floor) @ masses[held] + sample.weights @ np.log(grid.cells_per_unit(sample.x))


def _chosen(sample: _Sample, bounds: np.ndarray) -> tuple[_Grid, float]:
    summary = _summary(sample)
    grids = list(_candidates(summary, bounds))
    scores = np.array([_scores(summary, grid, bounds) for grid in grids])
    scale, bandwidth = np.unravel_index(scores.argmax(), scores.shape)
    return grids[scale], _BANDWIDTHS[bandwidth]


def _as_given(x: np.ndarray, bounds: np.ndarray, bandwidth: float) -> tuple[_Grid, float]:
    span = x[-1] - x[0]
    grid = _grid(x, bounds, x[0], 1e6 * (span + bandwidth), 6 * bandwidth / span)
    cells = bandwidth * float(grid.cells_per_unit(x[0]))
    if cells < 1:
        raise ValueError(
            f"A bandwidth of {bandwidth:g} is too narrow for values that span {span:g}. "
            f"Use at least {span / (_CELLS - 16):.3g}, or leave it out, so that the scale adapts to the data."
        )
    return grid, cells


def smoothed_logits(
    x: np.ndarray, weights: np.ndarray, bounds: np.ndarray, bandwidth: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A fixed number of knots, and the value and slope of logit F at each, from sorted x with positive weights.

    A wide law gets the weight of one more observation, so that the density is positive in gaps and beyond the data.
    """
    weights = weights / weights.sum()
    sample = _Sample(_spread_ties(x, bounds) if bandwidth is None else x, weights, weights**2)
    grid, cells = _chosen(sample, bounds) if bandwidth is None else _as_given(x, bounds, bandwidth)
    (masses,) = _binned(grid.position(sample.x), weights)
    smooth = np.maximum(fft.idct(fft.dct(masses) * _damping(np.asarray(cells))), 0)
    pieces = np.pad(smooth, 1) + sample.squares.sum() * _backstop(masses, grid.position(bounds))
    pieces /= pieces.sum()
    below, above = np.cumsum(pieces)[1:-2], np.cumsum(pieces[::-1])[::-1][2:-1]
    knots = grid.value(np.arange(1, _CELLS))
    density = np.sqrt(pieces[1:-2] * pieces[2:-1]) * grid.cells_per_unit(knots)
    return knots, np.log(below / above), density / (below * above)
